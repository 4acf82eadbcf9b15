"""A linear program as arrays."""

from collections.abc import Callable
from typing import TypeAlias

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Counts, Flags, Floats

# Coefficients are clipped to this, among others of order 1. Solvers drop rows with far larger ones.
LARGEST_ENTRY = 1e7

_Block: TypeAlias = csr_array | Floats | Counts | tuple[int, int]  # A shape stands for zeros.


def _by_rows(matrix: object) -> csr_array:
    return sparse.csr_array(matrix)


@attrs.frozen(eq=False)
class Program:
    """Maximise ``cost @ x`` within the bounds, with ``matrix @ x`` compared with ``rhs``."""

    cost: Floats
    matrix: csr_array = attrs.field(converter=_by_rows)
    rhs: Floats
    signs: Counts  # Per row: 1 for <=, 0 for ==, -1 for >=.
    lower: Floats = attrs.field()
    upper: Floats = attrs.field()

    @lower.default
    def _zeros(self) -> Floats:
        return np.zeros(len(self.cost))

    @upper.default
    def _unbounded(self) -> Floats:
        return np.full(len(self.cost), np.inf)

    def rows(self, keep: Flags) -> "Program":
        """The program with only some of its rows."""
        return attrs.evolve(
            self, matrix=self.matrix[keep], rhs=self.rhs[keep], signs=self.signs[keep]
        )

    def extended(
        self, cost: Floats, old: _Block, new: _Block, rhs: Floats, signs: Counts
    ) -> "Program":
        """Append non-negative columns, and rows with entries on the ``old`` and ``new`` ones."""
        on_old = sparse.csr_array(old, copy=True)
        on_old.resize((len(rhs), len(self.cost)))
        return Program(
            np.append(self.cost, cost),
            sparse.block_array([[self.matrix, None], [on_old, sparse.csr_array(new)]]),
            np.append(self.rhs, rhs),
            np.append(self.signs, signs),
        )

    def shifted(self, base: Floats) -> "Program":
        """The same program in the variables ``x - base``."""
        rhs = self.rhs - self.matrix @ base
        return attrs.evolve(self, rhs=rhs, lower=self.lower - base, upper=self.upper - base)

    def with_split(self, free: Counts) -> "Program":
        """Write each ``free`` column as the difference of two non-negative ones."""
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


def price_range(signs: Counts) -> tuple[Floats, Floats]:
    """The least and the greatest dual that rows of these signs can have."""
    return np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)


def violation(signs: Counts, excess: Floats) -> Floats:
    """The rows' violations, given their left side less their right; at most 0 where they hold."""
    return np.where(signs == 0, np.abs(excess), signs * excess)


def irreducible_conflict(candidates: Counts, can_hold: Callable[[Counts], bool]) -> Counts:
    """An irreducible infeasible subset of conditions that cannot all hold together.

    This is a deletion filter (Chinneck and Dravnieks, 1991). It deletes blocks of halving size, so
    a thousand candidates take a few dozen trials.
    """
    size = len(candidates)
    while size > 1:
        size = (size + 1) // 2
        for run in np.split(candidates, range(size, len(candidates), size)):
            others = np.setdiff1d(candidates, run)
            if not can_hold(others):
                candidates = others
    return candidates
