"""What the library asks of a solver back end."""

from abc import ABC, abstractmethod

import numpy as np

from wcmdp._arrays import Array
from wcmdp._errors import SolverError
from wcmdp.solvers._program import Program

_RESIDUAL = 1e-6  # CBC reports eight digits.


class Session(ABC):
    """One bounded program held by one solver, to be solved for changing right-hand sides."""

    def __init__(self, program: Program, name: str) -> None:
        self.program, self.name = program, name
        self.rhs = program.rhs.copy()
        self._capped, self._floored = program.signs >= 0, program.signs <= 0

    @abstractmethod
    def set_rhs(self, rows: Array, values: Array) -> None:
        """Change some right-hand sides."""

    @abstractmethod
    def solve(self) -> Array | None:
        """Return a checked optimum, or None if there is no feasible point. Raise otherwise."""

    @abstractmethod
    def duals(self) -> Array:
        """Return d(objective)/d(rhs) at the last optimum."""

    def basis(self) -> tuple[Array, Array] | None:
        """The last optimum's basic columns and its rows that are not basic, if known."""
        return None

    def optimum(self, what: str) -> Array:
        """Solve a program that is known to be feasible."""
        solution = self.solve()
        if solution is None:
            raise self.failure(f"called the feasible program for {what} infeasible")
        return solution

    def holds(self, solution: Array) -> bool:
        """Whether a point meets the rows and bounds, whatever the solver says of it."""
        program = self.program
        excess = program.matrix @ solution - self.rhs
        tolerance = _RESIDUAL * max(1.0, np.abs(solution).max())
        worst = max((excess * self._capped).max(), -(excess * self._floored).min())
        outside = np.maximum(program.lower - solution, solution - program.upper).max()
        if worst > tolerance:  # Rare, so the rows' sizes are not kept.
            broken = np.maximum(excess * self._capped, -excess * self._floored)
            worst = (broken / (1 + abs(program.matrix) @ np.abs(solution))).max()
        return bool(np.isfinite(tolerance) and worst <= tolerance and outside <= tolerance)

    def failure(self, what: str) -> SolverError:
        """The error for a solve that gave no answer."""
        rows, columns = self.program.matrix.shape
        return SolverError(
            f"solver {self.name!r} {what} ({rows:,} rows, {columns:,} columns); "
            "check its options and limits, or try another solver"
        )
