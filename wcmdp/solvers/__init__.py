"""Solving any linear program, with any solver. Nothing here knows of MDPs."""

from wcmdp.solvers._highs import MAX_NODES, HighsSession, bound_integer
from wcmdp.solvers._integers import solve_integer
from wcmdp.solvers._program import (
    LARGEST_ENTRY,
    Program,
    irreducible_conflict,
    price_range,
    violation,
)
from wcmdp.solvers._session import FEASIBLE
from wcmdp.solvers._solver import (
    HIGHS,
    Solver,
    SolverLike,
    as_solver,
    backend,
    identity_of,
    is_embedded,
    open_session,
)
from wcmdp.solvers._translation import compiled, relation, sums

__all__ = [
    "FEASIBLE",
    "HIGHS",
    "LARGEST_ENTRY",
    "MAX_NODES",
    "HighsSession",
    "Program",
    "Solver",
    "SolverLike",
    "as_solver",
    "backend",
    "bound_integer",
    "compiled",
    "identity_of",
    "irreducible_conflict",
    "is_embedded",
    "open_session",
    "price_range",
    "relation",
    "solve_integer",
    "sums",
    "violation",
]
