"""The back end for every solver that Pyomo can call."""

import threading
from typing import Any

import attrs
import numpy as np
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from wcmdp._arrays import Array
from wcmdp.solvers._highs import HighsSession
from wcmdp.solvers._program import Program, violation
from wcmdp.solvers._session import Session
from wcmdp.solvers._translation import to_pyomo

# Pyomo's output capture and temporary files are global: two threads in it hang.
PYOMO_LOCK = threading.RLock()
_MAYBE_INFEASIBLE = (
    TerminationCondition.infeasible,
    TerminationCondition.infeasibleOrUnbounded,
    TerminationCondition.other,  # GLPK's word for it.
    TerminationCondition.unbounded,
)


class PyomoSession(Session):
    """Builds one Pyomo model, and changes only its right-hand sides."""

    def __init__(self, program: Program, name: str, solver: Any) -> None:
        super().__init__(program, name)
        # CBC parks a free variable at 1e10, which drowns the others in its eight digits.
        self._free = np.flatnonzero(np.isinf(program.lower) & np.isinf(program.upper))
        self._solver, self._lp = solver, to_pyomo(program.with_split(self._free))
        self._empty = np.flatnonzero(abs(program.matrix).sum(axis=1) == 0)
        self._value = np.nan

    def set_rhs(self, rows: Array, values: Array) -> None:
        self.rhs[rows] = values
        self._lp.rhs.store_values(dict(zip(rows.tolist(), values.tolist(), strict=True)))

    def solve(self) -> Array | None:
        rhs, signs = self.rhs[self._empty], self.program.signs[self._empty]
        if (violation(signs, -rhs) > 1e-9).any():
            return None
        try:
            with PYOMO_LOCK, LoggingIntercept(module="pyomo"):
                condition = self._run()
        except Exception as error:
            raise self.failure(f"failed: {error}") from error
        if condition != TerminationCondition.optimal:
            # These words do not tell infeasibility from failure, so a second opinion does.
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

    def _run(self) -> Any:
        lp, solver = self._lp, self._solver
        for variable in lp.x.values():
            variable.value = None  # A failed solve would leave the last answer in place.
        if isinstance(solver, PersistentSolver):
            solver.set_instance(lp)  # These ignore a changed Param.
        results = solver.solve(lp, load_solutions=False)
        condition = results.solver.termination_condition
        if condition == TerminationCondition.optimal:
            if isinstance(solver, PersistentSolver):
                solver.load_vars()
            else:
                lp.solutions.load_from(results)
        return condition

    def _current(self) -> Program:
        return attrs.evolve(self.program, rhs=self.rhs)

    def duals(self) -> Array:
        # Some solvers give no duals, but all can solve the dual program.
        dual = self._current().dual()
        duals = PyomoSession(dual, self.name, self._solver).optimum("the duals")
        if (dual.rhs - dual.matrix @ duals).max() > 1e-2:  # However large they are.
            raise self.failure("gave duals with too few digits to be of use")
        if abs(duals @ self.rhs - self._value) > 1e-5 * (1 + np.abs(duals) @ np.abs(self.rhs)):
            raise self.failure("gave an optimum and duals of different values")
        return duals
