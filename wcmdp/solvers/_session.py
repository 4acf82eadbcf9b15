"""What the library asks of a solver back end."""

from abc import ABC, abstractmethod

import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import SolverError
from wcmdp.solvers._program import Program, violation

FEASIBLE = 1e-9  # A row of order 1 that is violated by less holds.
_RESIDUAL = 1e-6  # The violation allowed in a solver's answer; CBC reports only eight digits.


class Session(ABC):
    """One bounded program held by one solver, to be solved for changing right-hand sides."""

    def __init__(self, program: Program, name: str) -> None:
        self.program, self.name = program, name
        self.rhs = program.rhs.copy()

    @abstractmethod
    def set_rhs(self, rows: Counts, values: Floats) -> None:
        """Change some right-hand sides."""

    @abstractmethod
    def solve(self) -> Floats | None:
        """Return a checked optimum, or None if there is no feasible point. Raise otherwise."""

    @abstractmethod
    def duals(self) -> Floats:
        """Return d(objective)/d(rhs) at the last optimum."""

    def forget(self) -> None:  # noqa: B027
        """Drop any warm start, so that the next solve breaks ties as a first solve would."""

    def basis(self) -> tuple[Counts, Counts] | None:
        """The last optimum's basic columns and its rows that are not basic, if known."""
        return None

    def optimum(self, what: str) -> Floats:
        """Solve a program that is known to be feasible."""
        solution = self.solve()
        if solution is None:
            raise self.failure(f"called the feasible program for {what} infeasible")
        return solution

    def holds(self, solution: Floats) -> bool:
        """Whether a point meets the rows and bounds, whatever the solver says of it."""
        program = self.program
        broken = violation(program.signs, program.matrix @ solution - self.rhs)
        tolerance = _RESIDUAL * max(1.0, np.abs(solution).max())
        outside = np.maximum(program.lower - solution, solution - program.upper).max()
        if broken.max() > tolerance:  # Only then is it worth computing the rows' sizes.
            broken /= 1 + abs(program.matrix) @ np.abs(solution)
        return bool(np.isfinite(tolerance) and max(broken.max(), outside) <= tolerance)

    def failure(self, what: str) -> SolverError:
        """The error for a solve that gave no answer."""
        rows, columns = self.program.matrix.shape
        return SolverError(
            f"solver {self.name!r} {what} ({rows:,} rows, {columns:,} columns); "
            "check its options and limits, or try another solver"
        )
