"""The usual case of the general rounding, for one small plan, in plain Python.

A live controller rounds one plan at a time, and there the overhead of NumPy's calls is most of
the cost. The answer is that of the array code, which a property test holds it to.
"""

from collections.abc import Callable
from functools import lru_cache
from operator import add, le, mul, sub

import numpy as np

from wcmdp._arrays import Array
from wcmdp.layout import Population
from wcmdp.rounding._moves import Moves

SNAP = 1e-6  # Arms. A plan this little under a whole number is one.


class ByRow:
    """``outcomes(cells)`` gives the actions, and the worth and use, of each combination."""

    def __init__(
        self,
        population: Population,
        moves: Moves,
        outcomes: Callable[[Array], tuple[Array, Array]],
        searched: int,
        costly: Array,
    ) -> None:
        layout = population.layout
        self._cells, self._searched, self._outcomes = layout.cells, searched, outcomes
        self._use = layout.use.reshape(-1, layout.allowed.size).T.copy()
        self._signs, self._snaps = layout.signs.tolist(), (SNAP * layout.use_units).tolist()
        self._costly = [(pair, pair % layout.cells) for pair in np.flatnonzero(costly).tolist()]
        old, new, cost = moves.upgrades
        self._upgrades = list(zip(old.tolist(), new.tolist(), cost.T.tolist(), strict=True))
        self._options = lru_cache(maxsize=512)(self._ranked)

    def _ranked(self, cells: tuple[int, ...]) -> tuple[Array, Array]:
        """For arms in these cells, best combination first: pairs, and the use with both signs."""
        choices, (outcomes,) = self._outcomes(np.array([cells]))
        order = np.argsort(-outcomes[0], kind="stable")[: (outcomes[0] > -1e5).sum()]
        use = outcomes[1:].take(order, axis=1)
        return choices.take(order, axis=0) * self._cells + cells, np.concatenate([use, -use])

    def _search(self, taken: list[int], left: list[int], bounds: list[list[float]]) -> bool:
        """Release arms and place them all, in ``taken``; false if no combination fits."""
        able = [(not left[cell], pair, cell) for pair, cell in self._costly if taken[pair]]
        for _, pair, cell in sorted(able)[: self._searched - sum(left)]:
            taken[pair] -= 1
            left[cell] += 1
        cells = tuple([cell for cell, arms in enumerate(left) if arms for _ in range(arms)])
        (pairs, use), used = self._options(cells), np.dot(taken, self._use).tolist()
        room = np.array([*map(sub, bounds[1], used), *map(sub, used, bounds[0])])
        fits = np.logical_and.reduce(use <= room[:, None])
        best = fits.argmax()
        for pair in pairs[best].tolist():
            taken[pair] += 1
        return fits[best]

    def round(self, plan: Array, counts: Array, bounds: list[list[float]]) -> list[int] | None:
        """Whole arms by pair for ``plan[pair]``, or None where it takes the array code."""
        taken, left = (plan + SNAP).astype(np.int64).tolist(), counts.tolist()
        for first in range(0, len(taken), self._cells):
            left = list(map(sub, left, taken[first : first + self._cells]))
        if min(left) < 0 or min(taken) < 0 or sum(left) > self._searched:
            return None
        if any(left) and not self._search(taken, left, bounds):
            return None
        used, (least, most, edge) = np.dot(taken, self._use).tolist(), bounds
        if not all(map(le, least + used, used + most)):
            return None
        planned = map(mul, self._signs, plan.dot(self._use).tolist())
        spent = list(map(le, edge, map(add, planned, self._snaps)))
        room = [max(amount, 0) for amount in map(sub, edge, map(mul, self._signs, used))]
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
