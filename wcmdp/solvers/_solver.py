"""The public `Solver`, and the way from a ``solver=`` argument to a session."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import TypeAlias

import attrs
import numpy as np
import pyomo.environ as pyo

from wcmdp._util.errors import SolverError, suggestion
from wcmdp.solvers._highs import HighsSession, check_options
from wcmdp.solvers._interfaces import PyomoSolver, inside_pyomo, options_of, time_limit_of
from wcmdp.solvers._program import Program
from wcmdp.solvers._pyomo_session import PyomoSession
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
# Pyomo runs an executable under these names, and the solver's Python package under another.
_IN_PYTHON = {"cplex": "cplex_direct", "scip": "scip_direct"}


def _options(given: Mapping[str, object] | None) -> tuple[tuple[str, object], ...]:
    try:
        return tuple(dict(given or {}).items())
    except (TypeError, ValueError):
        raise SolverError(f"a solver's options must be a dict, not {given!r}") from None


@attrs.frozen
class Solver:
    """A solver's Pyomo name with its options. Unlike a Pyomo solver, it can be pickled.

    Every ``solver=`` argument takes one of these, a name, or a configured Pyomo solver,
    from ``SolverFactory``, ``contrib.appsi`` or ``contrib.solver``.
    ``"highs"`` is embedded and much the quickest to re-solve.

    Examples
    --------
    >>> import wcmdp
    >>> solver = wcmdp.Solver("highs", {"time_limit": 10})
    >>> round(wcmdp.relax(wcmdp.problem("rmab/hong"), solver=solver).gain, 6)
    0.0125
    """

    name: str
    options: tuple[tuple[str, object], ...] = attrs.field(default=None, converter=_options)
    _configured: PyomoSolver = attrs.field(default=None, kw_only=True, repr=False, eq=id)
    _time_limit: float | None = attrs.field(default=None, kw_only=True, repr=False)

    def __reduce__(self) -> tuple[object, ...]:
        return partial(Solver, time_limit=self._time_limit), (self.name, self.options)

    @staticmethod
    def installed() -> list[str]:
        """The names of the common LP solvers that work on this machine."""
        return [name for name in _COMMON if _solves(name)]


SolverLike: TypeAlias = str | Solver | PyomoSolver
HIGHS = Solver("highs")


def as_solver(given: SolverLike) -> Solver:
    """Read a ``solver=`` argument."""
    if isinstance(given, Solver):
        return given
    if isinstance(given, str):
        return Solver(given)
    if not callable(getattr(given, "solve", None)):
        raise SolverError(f"solver must be a name, a wcmdp.Solver or a Pyomo solver, not {given!r}")
    name, options, limit = _name_of(given), options_of(given), time_limit_of(given)
    if name == "highs" and "solve" not in vars(given):
        if limit is not None:
            options["time_limit"] = limit
        if getattr(given.config, "threads", None):
            options["threads"] = given.config.threads
        return Solver(name, options)
    return Solver(name, options, configured=given, time_limit=limit)


def _name_of(solver: PyomoSolver) -> str:
    """Its name in ``SolverFactory``, which wraps the newer interfaces in a subclass."""
    classes = {name: pyo.SolverFactory.get_class(name) for name in pyo.SolverFactory}
    for name, registered in classes.items():
        if registered is type(solver):
            return name
    for name, registered in classes.items():
        if type(solver) in getattr(registered, "__bases__", ()):
            return name
    return getattr(solver, "name", None) or type(solver).__name__


def _create(name: str) -> PyomoSolver:
    with inside_pyomo():
        try:
            solver = pyo.SolverFactory(name)
            return solver if solver.available(exception_flag=False) else None
        except Exception:  # Interfaces fail in many ways where their solver is absent.
            return None


def _solves(name: str) -> bool:
    """Some solvers call themselves available without a licence, so each gets a trial."""
    created = _create(name)
    if created is None:
        return False
    trial = Program(np.ones(1), np.ones((1, 1)), np.ones(1), np.ones(1, dtype=int))
    try:
        return PyomoSession(trial, name, created).solve() is not None
    except SolverError:
        return False


def _missing(name: str) -> SolverError:
    have = ", ".join(Solver.installed())
    if name not in pyo.SolverFactory:
        return SolverError(
            f"unknown solver {name!r}; {suggestion(name, _COMMON)} (installed: {have})"
        )
    how = f" ({_COMMON[name]})" if name in _COMMON else ""
    if name in _IN_PYTHON:
        other = _IN_PYTHON[name]
        how = f" as a program; for the Python package ({_COMMON[other]}), name it {other!r}"
    return SolverError(f"solver {name!r} is not installed{how}; installed: {have}")


def is_embedded(solver: Solver) -> bool:
    """Whether it is HiGHS, called without Pyomo."""
    return solver.name == "highs" and solver._configured is None


def identity_of(solver: Solver) -> Hashable | None:
    """What tells solvers apart in a cache; None for an object, which its owner may change."""
    return None if solver._configured is not None else (solver.name, repr(solver.options))


def backend(solver: Solver) -> PyomoSolver:
    """The Pyomo solver, or None for the embedded one. Raises if it cannot be used."""
    if is_embedded(solver):
        if solver.options:
            check_options(dict(solver.options))
        return None
    if "highs" in solver.name:
        check_options(dict(solver.options))  # Pyomo would pass over a wrong one.
    if solver._configured is not None:
        return solver._configured
    created = _create(solver.name)
    if created is None:
        raise _missing(solver.name)
    for key, value in solver.options:
        created.options[key] = value
    if solver._time_limit is not None:
        created.config.time_limit = solver._time_limit
    return created


def open_session(solver: Solver, program: Program) -> Session:
    """Hand a program to a solver."""
    if is_embedded(solver):
        return HighsSession(program, dict(solver.options))
    return PyomoSession(program, solver.name, backend(solver))
