"""Improving or mending an allocation by changing a few arms' actions."""

from functools import cached_property

import numpy as np

from wcmdp._arrays import Array
from wcmdp.layout import Population
from wcmdp.rounding._whole import best_allocation


class Moves:
    """Every change of one arm's action, with what it does to ``worth`` and to the resources."""

    def __init__(self, population: Population, worth: Array) -> None:
        self._population, self._worth, layout = population, worth, population.layout
        possible = (
            layout.allowed[:, None]
            & layout.allowed
            & ~np.eye(layout.actions, dtype=bool)[..., None]
        )
        old, new, cells = np.nonzero(possible)
        self._old, self._new = old * layout.cells + cells, new * layout.cells + cells
        self._gain = worth.reshape(-1)[self._new] - worth.reshape(-1)[self._old]
        self._use = layout.use.reshape(-1, layout.allowed.size)

    @cached_property
    def upgrades(self) -> tuple[Array, Array, Array]:
        """Moves that buy worth with resources, best first."""
        signs = self._population.layout.signs[:, None]
        moves = np.flatnonzero(self._gain > 1e-9 * np.abs(self._gain).max(initial=0))
        moves = moves[np.argsort(-self._gain[moves], kind="stable")]
        change = self._use[:, self._new[moves]] - self._use[:, self._old[moves]]
        keep = (change * signs > 0).any(axis=0) & ((change == 0) | (signs != 0)).all(axis=0)
        return self._old[moves[keep]], self._new[moves[keep]], (change * signs)[:, keep]

    def fill(self, allocations: Array, room: Array, spent: Array, rounds: int) -> None:
        """Spend ``room[row, resource]`` on the best upgrades that fit, one arm a round.

        An upgrade must draw on a resource that the plan has ``spent`` in full. The plan could
        have afforded any other, and declined it.
        """
        old, new, cost = self.upgrades
        if not len(old):
            return
        pairs = allocations.reshape(len(allocations), -1)
        wanted = spent.astype(np.float32) @ (cost > 0) > 0
        for _ in range(rounds):
            fits = wanted & np.logical_and.reduce(cost <= room[:, :, None], axis=1)
            fits &= pairs.take(old, axis=1) > 0
            rows = np.logical_or.reduce(fits, axis=1).nonzero()[0]
            if not len(rows):
                return
            move = fits[rows].argmax(axis=1)
            pairs[rows, old[move]] -= 1
            pairs[rows, new[move]] += 1
            room[rows] -= cost.T[move]

    def mend(self, allocation: Array, step: int, near: Array | None = None) -> Array:
        """Bring ``[action, cell]`` within the budgets: greedily, or else exactly."""
        population = self._population
        units = population.layout.use_units[:, None]
        least, most = (limit[:, None] for limit in population.limits(step, margin=0.5))
        mended = allocation.copy()
        pairs = mended.reshape(-1)

        def breach(used: Array) -> Array:
            return (np.maximum(np.maximum(least - used, used - most), 0) / units).sum(axis=0)

        for _ in range(1000):
            used = (self._use @ pairs)[:, None]
            before = breach(used)[0]
            if before == 0:
                return mended
            moves = np.flatnonzero(pairs[self._old])
            change = self._use[:, self._new[moves]] - self._use[:, self._old[moves]]
            relief = before - breach(used + change)
            helpful = np.flatnonzero(relief > 1e-9 * before)
            if not len(helpful):
                break
            # The cheapest relief goes first, and as many arms at once as keep its full effect.
            loss = -self._gain[moves[helpful]] / relief[helpful]
            chosen = helpful[np.lexsort((-relief[helpful], loss))[: max(int(before) // 2, 1)]]
            old, new = self._old[moves[chosen]], self._new[moves[chosen]]
            if len(chosen) > 1:
                first = np.sort(np.unique(old, return_index=True)[1])
                chosen, old, new = chosen[first], old[first], new[first]
            arms = np.minimum(pairs[old], np.maximum(before / relief[chosen] // 2, 1)).astype(int)
            after = breach(used + (change[:, chosen] * arms).cumsum(axis=1))
            count = int(after.argmin()) + 1
            if after[count - 1] >= before:
                count, arms[0] = 1, 1
            pairs[old[:count]] -= arms[:count]
            np.add.at(pairs, new[:count], arms[:count])
        target = allocation if near is None else near
        return best_allocation(population, allocation.sum(axis=0), step, self._worth, target)
