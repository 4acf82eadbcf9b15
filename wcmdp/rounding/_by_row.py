"""The usual case of the general rounding, for one small plan, in plain Python.

A live controller rounds one plan at a time, and there the overhead of NumPy's calls is most of
the cost. The answer is that of the array code, which a property test holds it to.
"""

from collections.abc import Callable
from functools import lru_cache
from operator import add, le, mul, sub

import numpy as np

from wcmdp._arrays import Array
from wcmdp.model._population import Population
from wcmdp.rounding._moves import Moves

SNAP = 1e-6  # Arms. A plan this little under a whole number is one.
Option = tuple[list[int], list[float]]  # The leftover arms' pairs, and their use.


class ByRow:
    """``outcomes(cells)`` gives the actions, and the worth and use, of each combination."""

    def __init__(
        self,
        population: Population,
        moves: Moves,
        outcomes: Callable[[Array], tuple[Array, Array]],
        searched: int,
    ) -> None:
        flat = population.flat
        self._cells, self._searched, self._outcomes = flat.cells, searched, outcomes
        self._use = flat.use.reshape(-1, flat.allowed.size).T.copy()
        self._signs, self._snaps = flat.signs.tolist(), (SNAP * flat.use_units).tolist()
        old, new, cost = moves.upgrades
        self._upgrades = list(zip(old.tolist(), new.tolist(), cost.T.tolist(), strict=True))
        self._options = lru_cache(maxsize=256)(self._ranked)

    def _ranked(self, cells: tuple[int, ...]) -> list[Option]:
        """The allowed combinations for leftover arms in these cells, best first."""
        if not cells:
            return [([], [0.0] * len(self._signs))]
        choices, (outcomes,) = self._outcomes(np.array([cells]))
        order = np.argsort(-outcomes[0], kind="stable")[: (outcomes[0] > -1e5).sum()]
        pairs = choices[order] * self._cells + cells
        return list(zip(pairs.tolist(), outcomes[1:, order].T.tolist(), strict=True))

    def round(self, plan: Array, counts: Array, bounds: list[list[float]]) -> list[int] | None:
        """Whole arms by pair for ``plan[pair]``, or None where it takes the array code."""
        whole, size = (plan + SNAP).astype(np.int64), self._cells
        taken, left = whole.tolist(), counts.tolist()
        for first in range(0, len(taken), size):
            left = list(map(sub, left, taken[first : first + size]))
        if min(left) < 0 or min(taken) < 0 or sum(left) > self._searched:
            return None
        cells = tuple(cell for cell, arms in enumerate(left) if arms for _ in range(arms))
        used, (least, most, edge) = whole.dot(self._use).tolist(), bounds
        low, high = list(map(sub, least, used)), list(map(sub, most, used))
        for option in self._options(cells):
            if all(map(le, option[1], high)) and all(map(le, low, option[1])):
                break
        else:
            return None
        for pair in option[0]:
            taken[pair] += 1
        planned = map(mul, self._signs, plan.dot(self._use).tolist())
        spent = list(map(le, edge, map(add, planned, self._snaps)))
        now = map(mul, self._signs, map(add, used, option[1]))
        room = [max(amount, 0) for amount in map(sub, edge, now)]
        for _ in range(len(room) + 1):
            for old, new, cost in self._upgrades:
                if taken[old] and all(map(le, cost, room)) and max(map(mul, cost, spent)) > 0:
                    taken[old] -= 1
                    taken[new] += 1
                    room = list(map(sub, room, cost))
                    break
            else:
                break
        return taken
