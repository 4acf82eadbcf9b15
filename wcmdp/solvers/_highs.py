"""The embedded back end: a compiled program, re-solved warm through highspy."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from wcmdp._arrays import Array
from wcmdp._errors import SolverError
from wcmdp.solvers._program import Program
from wcmdp.solvers._session import Session

_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
_DEFAULTS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
# Tried in turn, from cold, after any answer but a checked optimum.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"presolve": "off"},
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
    {"solver": "ipm", "small_matrix_value": 1e-9},
)


def _loaded(program: Program, rhs: Array, options: Mapping[str, Any], whole: Array) -> Any:
    highs = highspy.Highs()
    for key, value in {**_DEFAULTS, **options}.items():
        numeric = highs.getOptionType(key)[1] == highspy.HighsOptionType.kDouble
        value = float(value) if numeric and isinstance(value, int) else value
        if highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"solver 'highs' does not accept the option {key}={value!r}")
    matrix = sparse.csc_array(program.matrix)
    status = highs.passModel(
        *matrix.shape[::-1],
        matrix.nnz,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMaximize),
        0.0,
        program.cost,
        program.lower,
        program.upper,
        *_row_range(rhs, program.signs),
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        whole.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError("solver 'highs' refused the program; look for extreme coefficients")
    return highs


def _row_range(rhs: Array, signs: Array) -> tuple[Array, Array]:
    return np.where(signs > 0, -np.inf, rhs), np.where(signs < 0, np.inf, rhs)


class HighsSession(Session):
    """Keeps its basis from one solve to the next."""

    def __init__(self, program: Program, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(program, "highs")
        self._options = dict(options or {})
        # From cold, the simplex method takes ten times as long on a large program.
        self._interior = len(program.rhs) > 1000 and "solver" not in self._options
        self._highs = self._fresh({"solver": "ipm"} if self._interior else {})

    def _fresh(self, changes: Mapping[str, Any]) -> Any:
        whole = np.zeros(len(self.program.cost))
        return _loaded(self.program, self.rhs, {**changes, **self._options}, whole)

    def set_rhs(self, rows: Array, values: Array) -> None:
        self.rhs[rows] = values
        self._highs.changeRowsBounds(len(rows), rows, *_row_range(values, self.program.signs[rows]))

    def solve(self) -> Array | None:
        if "time_limit" in self._options:  # HiGHS counts all of an instance's runs together.
            limit = self._highs.getRunTime() + float(self._options["time_limit"])
            self._highs.setOptionValue("time_limit", limit)
        verdicts = 0
        for changes in (None, *_RETRIES):
            highs = self._highs if changes is None else self._fresh(changes)
            highs.run()
            status = highs.getModelStatus()
            if self._interior:
                self._interior = False
                highs.setOptionValue("solver", "choose")
            if status == _STATUS.kOptimal:
                solution = np.array(highs.getSolution().col_value)
                if self.holds(solution):
                    self._highs = highs
                    return solution
            verdicts += status in _INFEASIBLE
            if verdicts == 2:
                return None
            if status in (_STATUS.kTimeLimit, _STATUS.kIterationLimit):
                break
        if status in _INFEASIBLE:
            return None
        raise self.failure(f"gave no valid optimum: {highs.modelStatusToString(status).lower()}")

    def duals(self) -> Array:
        return np.array(self._highs.getSolution().row_dual)

    def basis(self) -> tuple[Array, Array] | None:
        if not self._highs.getInfo().basis_validity:
            return None
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        tight = np.ones(len(self.rhs), dtype=bool)
        tight[-1 - basic[basic < 0]] = False
        return basic[basic >= 0], np.flatnonzero(tight)


class GrowingProgram:
    """A master program: it gains columns and changes costs between warm solves."""

    def __init__(self, program: Program) -> None:
        options = {"simplex_strategy": 4, "presolve": "off"}  # New columns suit the primal simplex.
        self._highs = _loaded(program, program.rhs, options, np.zeros(len(program.cost)))

    def add(self, cost: Array, columns: Array) -> None:
        """Append non-negative variables, one per row of ``columns``."""
        (owners, rows), count = columns.nonzero(), len(cost)
        bounds, starts = (
            (np.zeros(count), np.full(count, np.inf)),
            owners.searchsorted(range(count)),
        )
        self._highs.addCols(count, cost, *bounds, len(rows), starts, rows, columns[owners, rows])

    def drop(self, columns: Array) -> None:
        """Remove variables that are not basic."""
        self._highs.deleteCols(len(columns), columns.astype(np.int32))

    def solve(self, first_costs: Array) -> tuple[Array, Array, Array]:
        """Set the costs of the first columns; return the optimum, duals and reduced costs."""
        highs, count = self._highs, len(first_costs)
        highs.changeColsCost(count, np.arange(count, dtype=np.int32), first_costs)
        for tolerance in (1e-9, 1e-8, 1e-7):
            highs.setOptionValue("primal_feasibility_tolerance", tolerance)
            highs.setOptionValue("dual_feasibility_tolerance", tolerance)
            highs.setOptionValue("simplex_strategy", 4 if tolerance == 1e-9 else 1)
            highs.run()
            status = highs.getModelStatus()
            if status == _STATUS.kOptimal:
                found = highs.getSolution()
                return np.array(found.col_value), np.array(found.row_dual), np.array(found.col_dual)
            highs.clearSolver()
        raise SolverError(
            f"the decomposition's master program failed ({highs.modelStatusToString(status)}); "
            "try method='flat'"
        )


def solve_whole(program: Program, whole: Array, gap: float) -> Array | None:
    """Solve with the columns marked ``whole`` as integers; None if that is infeasible."""
    options = {
        "mip_rel_gap": 0.0,
        "mip_abs_gap": gap,
        "mip_feasibility_tolerance": 1e-9,
        "mip_max_nodes": 50_000,  # A count and not a time, so that the answer is repeatable.
        "mip_heuristic_run_feasibility_jump": False,
    }
    for presolve in ("on", "off"):
        highs = _loaded(program, program.rhs, {**options, "presolve": presolve}, whole)
        highs.run()
        status, solution = highs.getModelStatus(), highs.getSolution()
        if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            return np.array(solution.col_value)
    if status in _INFEASIBLE:
        return None
    raise SolverError(
        "the search for a whole-arm action within the budgets ended undecided "
        f"({highs.modelStatusToString(status)}); an exact budget with irregular consumptions "
        "can rarely be met, so try '<='"
    )
