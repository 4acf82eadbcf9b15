"""The back end for every solver that Pyomo can call."""

from collections.abc import Sequence

import attrs
import numpy as np
import pyomo.environ as pyo

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import SolverError
from wcmdp.solvers._highs import HighsSession
from wcmdp.solvers._interfaces import OPTIMAL, PyomoSolver, inside_pyomo, solve_and_load
from wcmdp.solvers._program import Program, violation
from wcmdp.solvers._session import FEASIBLE, Session
from wcmdp.solvers._translation import to_pyomo

# "other" is GLPK's word for infeasible.
_MAYBE_INFEASIBLE = (
    "infeasible",
    "infeasibleOrUnbounded",
    "provenInfeasible",
    "other",
    "unbounded",
)
# A failed solve is retried with the variables this many times larger. That gains three digits on a
# solver's absolute tolerance, and keeps the numbers well inside its range.
_MAGNIFIED = 1000.0
_DUALITY_GAP = 1e-5  # The relative gap allowed between primal and dual; CBC reports eight digits.


class PyomoSession(Session):
    """Builds one Pyomo model, and changes only its right-hand sides."""

    def __init__(
        self, program: Program, name: str, solver: PyomoSolver, integers: Sequence[int] = ()
    ) -> None:
        """``integers`` are the columns that must be integers."""
        super().__init__(program, name)
        # Free variables are split: CBC may set one to 1e10, and reports only eight digits.
        self._free = np.flatnonzero(np.isinf(program.lower) & np.isinf(program.upper))
        self._solver, self._lp = solver, to_pyomo(program.with_split(self._free))
        self._has_integers = bool(integers)
        for column in integers:
            self._lp.x[column].domain = pyo.Integers
        self._empty = np.flatnonzero(abs(program.matrix).sum(axis=1) == 0)
        self._value, self._has_run = np.nan, False

    def set_rhs(self, rows: Counts, values: Floats) -> None:
        self.rhs[rows] = values
        self._lp.rhs.store_values(dict(zip(rows.tolist(), values.tolist(), strict=True)))

    def solve(self) -> Floats | None:
        try:
            return self._attempt()
        except SolverError as error:
            if self._has_integers:
                raise
            # Retry with the variables scaled up and in reverse order, which tightens the solver's
            # tolerance in effect and changes its pivots.
            old = self._current()
            new = Program(
                old.cost[::-1],
                old.matrix[:, ::-1],
                _MAGNIFIED * old.rhs,
                old.signs,
                *(_MAGNIFIED * bound[::-1] for bound in (old.lower, old.upper)),
            )
            try:
                found = PyomoSession(new, self.name, self._solver)._attempt()
            except SolverError:
                found = None
            if found is None or not self.holds(solution := found[::-1] / _MAGNIFIED):
                raise error from error.__cause__
            self._value = float(old.cost @ solution)
            return solution

    def _attempt(self) -> Floats | None:
        rhs, signs = self.rhs[self._empty], self.program.signs[self._empty]
        if (violation(signs, -rhs) > FEASIBLE).any():
            return None
        try:
            with inside_pyomo():
                condition = self._run()
        except Exception as error:
            raise self.failure(f"failed: {error}") from error
        if condition != OPTIMAL:
            # These statuses do not tell infeasibility from failure, so HiGHS decides.
            if condition in _MAYBE_INFEASIBLE and HighsSession(self._current()).solve() is None:
                return None
            raise self.failure(f"stopped without an optimum: {condition}")
        # A variable that appears nowhere comes back as None.
        idle = np.clip(0, self.program.lower, self.program.upper)
        found = np.array([variable.value for variable in self._lp.x.values()], dtype=float)
        solution = np.where(np.isnan(found[: len(idle)]), idle, found[: len(idle)])
        solution[self._free] -= np.nan_to_num(found[len(idle) :])
        if not self.holds(solution):
            raise self.failure("called a point optimal that breaks the constraints")
        self._value = float(self.program.cost @ solution)
        return solution

    def _run(self) -> str:
        lp, solver = self._lp, self._solver
        for variable in lp.x.values():
            variable.value = None  # A failed solve would leave the last answer in place.
        condition = solve_and_load(solver, lp)
        if condition == "maxTimeLimit" and self._has_run and hasattr(solver, "set_instance"):
            solver.set_instance(lp)  # HiGHS counts all runs of an instance against the limit.
            condition = solve_and_load(solver, lp)
        self._has_run = True
        return condition

    def _current(self) -> Program:
        return attrs.evolve(self.program, rhs=self.rhs)

    def duals(self) -> Floats:
        # Some solvers give no duals, but all can solve the dual program.
        dual = self._current().dual()
        duals = PyomoSession(dual, self.name, self._solver).optimum("the duals")
        if abs(duals @ self.rhs - self._value) > _DUALITY_GAP * (
            1 + np.abs(duals) @ np.abs(self.rhs)
        ):
            raise self.failure("gave an optimum and duals of different values")
        return duals
