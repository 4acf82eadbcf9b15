"""A linear program as arrays."""

from typing import Any

import attrs
import numpy as np
from scipy import sparse

from wcmdp._arrays import Array


def _by_rows(matrix: Any) -> Any:
    return sparse.csr_array(matrix)


@attrs.frozen(eq=False)
class Program:
    """Maximise ``cost @ x`` within the bounds, with ``matrix @ x`` compared with ``rhs``."""

    cost: Array
    matrix: Any = attrs.field(converter=_by_rows)
    rhs: Array
    signs: Array  # Per row: 1 for <=, 0 for ==, -1 for >=.
    lower: Array = attrs.field()
    upper: Array = attrs.field()

    @lower.default
    def _zeros(self) -> Array:
        return np.zeros(len(self.cost))

    @upper.default
    def _unbounded(self) -> Array:
        return np.full(len(self.cost), np.inf)

    def rows(self, keep: Array) -> "Program":
        """The program with only some of its rows."""
        return attrs.evolve(
            self, matrix=self.matrix[keep], rhs=self.rhs[keep], signs=self.signs[keep]
        )

    def with_split(self, free: Array) -> "Program":
        """Make ``free`` columns non-negative, and append one that is subtracted from each."""
        lower = np.append(self.lower, np.zeros(len(free)))
        lower[free] = 0
        return attrs.evolve(
            self,
            cost=np.append(self.cost, -self.cost[free]),
            matrix=sparse.hstack([self.matrix, -self.matrix[:, free]]),
            lower=lower,
            upper=np.append(self.upper, self.upper[free]),
        )

    def dual(self) -> "Program":
        """The dual of a program over x >= 0. Its variables are d(objective)/d(rhs)."""
        return Program(
            -self.rhs,
            self.matrix.T,
            self.cost,
            np.full(len(self.cost), -1),
            *price_range(self.signs),
        )


def price_range(signs: Array) -> tuple[Array, Array]:
    """The least and the greatest dual that rows of these signs can have."""
    return np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)


def violation(signs: Array, excess: Array) -> Array:
    """By how much rows are broken, given their left side less their right; at most 0 if kept."""
    return np.where(signs == 0, np.abs(excess), signs * excess)
