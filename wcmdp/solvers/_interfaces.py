"""One way to call Pyomo's three generations of solver interfaces."""

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TypeAlias

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.appsi import base as appsi
from pyomo.contrib.solver.common import base as contrib
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

PyomoSolver: TypeAlias = Any  # Pyomo is untyped, and its interfaces share no base class.
OPTIMAL = "optimal"
# Pyomo's output capture and temporary files are global: two threads in it hang.
_LOCK = threading.RLock()


@contextmanager
def inside_pyomo() -> Iterator[None]:
    """Hold the lock on Pyomo, silence its log, and make sure that it has streams to capture."""
    with _LOCK, LoggingIntercept(module="pyomo"), ExitStack() as stack:
        if sys.stdout is None:  # As in a windowed program.
            stack.enter_context(redirect_stdout(io.StringIO()))
        if sys.stderr is None:
            stack.enter_context(redirect_stderr(io.StringIO()))
        yield


def _is_appsi(solver: PyomoSolver) -> bool:
    return isinstance(solver, appsi.Solver) and not isinstance(solver, appsi.LegacySolverInterface)


def _is_contrib(solver: PyomoSolver) -> bool:
    is_new = isinstance(solver, contrib.SolverBase)
    return is_new and not isinstance(solver, contrib.LegacySolverWrapper)


def options_of(solver: PyomoSolver) -> dict[str, object]:
    """The solver's options, wherever its interface keeps them."""
    if _is_contrib(solver):
        return dict(solver.config.solver_options.value())
    if _is_appsi(solver):
        return dict(getattr(solver, f"{type(solver).__name__.lower()}_options", {}))
    return dict(getattr(solver, "options", None) or {})


def time_limit_of(solver: PyomoSolver) -> float | None:
    """The limit that the newer interfaces keep apart from the options."""
    return getattr(getattr(solver, "config", None), "time_limit", None)


def solve_and_load(solver: PyomoSolver, lp: pyo.ConcreteModel) -> str:
    """Return `OPTIMAL`, with the variables loaded, or else the termination condition's name."""
    if _is_appsi(solver):
        loads, solver.config.load_solution = solver.config.load_solution, False
        try:
            results = solver.solve(lp)
        finally:
            solver.config.load_solution = loads
    elif _is_contrib(solver):
        results = solver.solve(lp, load_solutions=False, raise_exception_on_nonoptimal_result=False)
    else:
        return _solve_legacy(solver, lp)
    if results.termination_condition.name not in (OPTIMAL, "convergenceCriteriaSatisfied"):
        return results.termination_condition.name
    results.solution_loader.load_vars()
    return OPTIMAL


def _solve_legacy(solver: PyomoSolver, lp: pyo.ConcreteModel) -> str:
    if isinstance(solver, PersistentSolver):
        solver.set_instance(lp)  # These ignore a changed Param.
    limit = time_limit_of(solver)
    results = solver.solve(lp, load_solutions=False, **({"timelimit": limit} if limit else {}))
    condition = str(results.solver.termination_condition)
    if condition == "feasible" and any(variable.is_integer() for variable in lp.x.values()):
        condition = OPTIMAL  # GLPK's word for a search that has reached its gap.
    if condition == OPTIMAL and isinstance(solver, PersistentSolver):
        solver.load_vars()
    elif condition == OPTIMAL:
        lp.solutions.load_from(results)
    return condition
