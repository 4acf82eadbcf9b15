"""Naming a solver, and opening it."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import attrs
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from wcmdp._errors import SolverError, suggestion
from wcmdp.solvers._highs import HighsSession
from wcmdp.solvers._program import Program
from wcmdp.solvers._pyomo_session import PYOMO_LOCK, PyomoSession
from wcmdp.solvers._session import Session

_COMMON = {
    "highs": "pip install highspy",
    "appsi_highs": "pip install highspy",
    "glpk": "apt install glpk-utils, or conda install glpk",
    "cbc": "apt install coinor-cbc, or conda install coincbc",
    "scip_direct": "pip install pyscipopt",
    "gurobi": "pip install gurobipy",
    "gurobi_persistent": "pip install gurobipy",
    "cplex_direct": "pip install cplex",
    "xpress": "pip install xpress",
    "mosek": "pip install mosek",
}


def _options(given: Mapping[str, Any] | None) -> tuple[tuple[str, Any], ...]:
    try:
        return tuple(dict(given or {}).items())
    except (TypeError, ValueError):
        raise SolverError(f"a solver's options must be a dict, not {given!r}") from None


@attrs.frozen
class Solver:
    """A solver's Pyomo name with its options. Unlike a Pyomo solver, it can be pickled.

    Every ``solver=`` argument takes one of these, a name, or a configured Pyomo solver.
    ``"highs"`` is embedded and much the quickest to re-solve.

    Examples
    --------
    >>> import wcmdp
    >>> solver = wcmdp.Solver("highs", {"time_limit": 10})
    >>> round(wcmdp.relax(wcmdp.problem("rmab/hong"), solver=solver).gain, 6)
    0.0125
    """

    name: str
    options: tuple[tuple[str, Any], ...] = attrs.field(default=None, converter=_options)
    _configured: Any = attrs.field(default=None, kw_only=True, repr=False, eq=id)

    def __reduce__(self) -> tuple[Any, ...]:
        return Solver, (self.name, self.options)

    @staticmethod
    def installed() -> list[str]:
        """The names of the common LP solvers that work on this machine."""
        return [name for name in _COMMON if _create(name) is not None]


SolverLike: TypeAlias = str | Solver | Any
HIGHS = Solver("highs")


def as_solver(given: SolverLike) -> Solver:
    """Read a ``solver=`` argument."""
    if isinstance(given, Solver):
        return given
    if isinstance(given, str):
        return Solver(given)
    if not callable(getattr(given, "solve", None)):
        raise SolverError(f"solver must be a name, a wcmdp.Solver or a Pyomo solver, not {given!r}")
    classes = {pyo.SolverFactory.get_class(name): name for name in pyo.SolverFactory}
    name = classes.get(type(given)) or getattr(given, "name", None) or type(given).__name__
    options = dict(getattr(given, "options", None) or {})
    if classes.get(type(given)) == "highs" and "solve" not in vars(given):
        if given.config.time_limit is not None:
            options["time_limit"] = given.config.time_limit
        return Solver(name, options)
    return Solver(name, options, configured=given)


def _create(name: str) -> Any:
    with PYOMO_LOCK, LoggingIntercept(module="pyomo"):
        try:
            solver = pyo.SolverFactory(name)
            return solver if solver.available(exception_flag=False) else None
        except Exception:  # Interfaces fail in many ways where their solver is absent.
            return None


def backend(solver: Solver) -> Any:
    """The Pyomo solver, or None for the embedded one. Raises if it is not installed."""
    if solver._configured is not None:
        return solver._configured
    if solver.name == "highs":
        return None
    created = _create(solver.name)
    if created is None:
        have = ", ".join(Solver.installed())
        if solver.name not in pyo.SolverFactory:
            near = suggestion(solver.name, _COMMON)
            raise SolverError(f"unknown solver {solver.name!r}; {near} (installed: {have})")
        how = f" ({_COMMON[solver.name]})" if solver.name in _COMMON else ""
        raise SolverError(f"solver {solver.name!r} is not installed{how}; installed: {have}")
    for key, value in solver.options:
        created.options[key] = value
    return created


def open_session(solver: Solver, program: Program) -> Session:
    """Hand a program to a solver."""
    created = backend(solver)
    if created is None:
        return HighsSession(program, dict(solver.options))
    return PyomoSession(program, solver.name, created)
