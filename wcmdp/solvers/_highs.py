"""The embedded back end: a compiled program, re-solved warm through highspy."""

import os
from collections.abc import Mapping
from typing import cast

import highspy
import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Array, Counts, Flags, Floats
from wcmdp._util.errors import SolverError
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
# Options to try in turn, without a warm start, until an optimum passes `Session.holds`.
_RETRIES: tuple[dict[str, object], ...] = (
    {"presolve": "off"},
    {"primal_feasibility_tolerance": 1e-7, "dual_feasibility_tolerance": 1e-7},
    {"solver": "ipm", "small_matrix_value": 1e-9},
    {"simplex_scale_strategy": 0},
    {"solver": "ipm", "run_crossover": "off"},
)


# From this many rows, a first solve is by the interior-point method, since the simplex method from
# cold then takes ten times as long.
_LARGE = 1000
# The default limit on branch and bound, which trades optimality for time. It is a count and not a
# time, so that the answer is repeatable.
MAX_NODES = 50_000


def _reset_threads() -> None:
    highspy.Highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):
    # A forked child would inherit the scheduler without its threads, and wait for them for ever.
    os.register_at_fork(before=_reset_threads)


def _configured(options: Mapping[str, object]) -> highspy.Highs:
    highs = highspy.Highs()
    for key, value in {**_DEFAULTS, **options}.items():
        numeric = highs.getOptionType(key)[1] == highspy.HighsOptionType.kDouble
        value = float(value) if numeric and isinstance(value, int) else value
        if highs.setOptionValue(key, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"solver 'highs' does not accept the option {key}={value!r}")
    if options.get("threads"):
        _reset_threads()  # Or else the first run in the process has fixed their number.
    return highs


def check_options(options: Mapping[str, object]) -> None:
    """Raise for an option that HiGHS does not take."""
    _configured(options)


def _loaded(
    program: Program, rhs: Floats, options: Mapping[str, object], is_integer: Array
) -> highspy.Highs:
    highs, matrix = _configured(options), sparse.csc_array(program.matrix)
    status = highs.passModel(
        len(program.cost),
        len(rhs),
        len(matrix.data),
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
        is_integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise SolverError("solver 'highs' refused the program; look for extreme coefficients")
    return highs


def _row_range(rhs: Floats, signs: Counts) -> tuple[Floats, Floats]:
    return np.where(signs > 0, -np.inf, rhs), np.where(signs < 0, np.inf, rhs)


class HighsSession(Session):
    """Keeps its basis from one solve to the next."""

    _highs: highspy.Highs
    _interior: bool

    def __init__(self, program: Program, options: Mapping[str, object] | None = None) -> None:
        super().__init__(program, "highs")
        self._options = dict(options or {})
        self.forget()

    def _fresh(self, changes: Mapping[str, object]) -> highspy.Highs:
        is_integer = np.zeros(len(self.program.cost))
        return _loaded(self.program, self.rhs, {**changes, **self._options}, is_integer)

    def set_rhs(self, rows: Counts, values: Floats) -> None:
        self.rhs[rows] = values
        ranges = _row_range(values, self.program.signs[rows])
        self._highs.changeRowsBounds(len(rows), rows.astype(np.int32), *ranges)

    def solve(self, confirmations: int = 2) -> Floats | None:
        """As `Session.solve`. None takes this many verdicts of infeasibility, by varied options."""
        if (limit := self._options.get("time_limit")) is not None:
            # HiGHS counts all of an instance's runs together.
            spent = self._highs.getRunTime()
            self._highs.setOptionValue("time_limit", spent + float(cast(float, limit)))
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
            if status in _INFEASIBLE:
                verdicts += 1
            if verdicts == confirmations:  # A warm start or presolve can cause a false one.
                return None
            if status in (_STATUS.kTimeLimit, _STATUS.kIterationLimit):
                break
        if status in _INFEASIBLE:
            return None
        raise self.failure(f"gave no valid optimum: {highs.modelStatusToString(status).lower()}")

    def forget(self) -> None:
        self._interior = len(self.rhs) > _LARGE and "solver" not in self._options
        self._highs = self._fresh({"solver": "ipm"} if self._interior else {})

    def duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual)

    def basis(self) -> tuple[Counts, Counts] | None:
        if not self._highs.getInfo().basis_validity:
            return None
        status, basic = self._highs.getBasicVariables()
        if status != highspy.HighsStatus.kOk:
            return None
        tight = np.ones(len(self.rhs), dtype=bool)
        tight[-1 - basic[basic < 0]] = False
        return basic[basic >= 0], np.flatnonzero(tight)


def integer_by_highs(
    program: Program, is_integer: Flags, gap: float, nodes: int, user_options: Mapping[str, object]
) -> Floats | None:
    """See `solve_integer`. A search that ends with no point goes on, without the user's limits."""
    options = {
        "mip_rel_gap": 0.0,
        "mip_abs_gap": gap,
        "mip_feasibility_tolerance": 1e-9,
        "mip_heuristic_run_feasibility_jump": False,
    }
    # A choice of method for linear programs would make HiGHS ignore the integers.
    first = {"mip_max_nodes": nodes} | {
        key: user_options[key] for key in user_options if key != "solver"
    }
    for changes in (first, {"mip_max_nodes": MAX_NODES, "presolve": "off"}):
        highs = _loaded(program, program.rhs, options | changes, is_integer)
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


def bound_integer(
    program: Program, is_integer: Flags, nodes: int
) -> tuple[float, Floats | None, int]:
    """Return an upper bound on an integer program, its best point, and the simplex iterations.

    Branch and bound stops after ``nodes``. The bound is minus infinity if the program is
    infeasible, and infinity if no point was found.
    """
    options = {
        "mip_rel_gap": 0.0,
        "mip_abs_gap": 1e-7,
        "mip_max_nodes": nodes,
        # These take far longer than the search, and no count limits them.
        "mip_heuristic_run_feasibility_jump": False,
        "mip_heuristic_run_rins": False,
        "mip_heuristic_run_rens": False,
        "mip_heuristic_run_root_reduced_cost": False,
        "mip_pscost_minreliable": 0,
        "mip_allow_restart": False,
    }
    highs = _loaded(program, program.rhs, options, is_integer)
    highs.run()
    info = highs.getInfo()
    iterations = max(info.simplex_iteration_count, 0)
    if highs.getModelStatus() == _STATUS.kInfeasible:
        return -np.inf, None, iterations
    if info.primal_solution_status != highspy.kSolutionStatusFeasible:
        return np.inf, None, iterations
    best = max(info.mip_dual_bound, info.objective_function_value)
    return float(best), np.array(highs.getSolution().col_value), iterations
