"""Solving any linear program, with any solver. Nothing here knows of MDPs."""

from wcmdp.solvers._highs import GrowingProgram, HighsSession, solve_whole
from wcmdp.solvers._naming import HIGHS, Solver, SolverLike, as_solver, backend, open_session
from wcmdp.solvers._program import Program, price_range, violation
from wcmdp.solvers._translation import compiled, relation, sums

__all__ = [
    "HIGHS",
    "GrowingProgram",
    "HighsSession",
    "Program",
    "Solver",
    "SolverLike",
    "as_solver",
    "backend",
    "compiled",
    "open_session",
    "price_range",
    "relation",
    "solve_whole",
    "sums",
    "violation",
]
