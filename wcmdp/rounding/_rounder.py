"""The choice between the two roundings."""

from functools import cached_property

import numpy as np

from wcmdp._arrays import Array
from wcmdp.layout import Population
from wcmdp.rounding._general import GeneralRounding
from wcmdp.rounding._switch import Switch

_EDGE = 1e-9  # Offsets stay this far inside (0, 1), clear of the sums' floating-point error.


class Rounder:
    """Algorithm 2 where it applies, and the general rounding elsewhere."""

    def __init__(self, population: Population, worth: Array) -> None:
        self._population, self._worth = population, worth
        self._switch = Switch.of(population)
        self._masked = not (population.layout.allowed | ~population.layout.present).all()

    @property
    def draws(self) -> bool:
        """Whether the rounding is random."""
        return self._switch is not None

    @cached_property
    def _general(self) -> GeneralRounding:
        return GeneralRounding(self._population, self._worth)

    def round(self, plan: Array, counts: Array, step: int, rng: np.random.Generator) -> Array:
        """``[row, action, cell]``: whole arms for a plan in fractions of arms."""
        if self._switch is None:
            return self._general.round(plan, counts, step)
        if len(plan) == 1 and counts.size <= 64 and not self._masked:
            offset = _EDGE + (1 - 2 * _EDGE) * rng.random()
            allocation = self._switch.draw_one(plan[0], counts[0], step, offset)
            if allocation is not None:
                return allocation
        offsets = _EDGE + (1 - 2 * _EDGE) * rng.random((len(plan), 1))
        return self._systematic(self._switch, plan, counts, step, offsets)

    def law(self, plan: Array, counts: Array, step: int) -> tuple[Array, Array]:
        """The probabilities and the allocations that `round` gives for one plan."""
        if self._switch is None:
            return np.ones(1), self._general.round(plan[None], counts[None], step)
        edges = self._switch.split(plan[None], step)[1][0]
        cuts = np.unique(np.append(np.round(-edges % 1, 8), [0, 1]))
        offsets = (cuts[:-1, None] + cuts[1:, None]) / 2
        plans, counts = np.repeat([plan], len(offsets), 0), np.repeat([counts], len(offsets), 0)
        return np.diff(cuts), self._systematic(self._switch, plans, counts, step, offsets)

    def _systematic(
        self, switch: Switch, plan: Array, counts: Array, step: int, offsets: Array
    ) -> Array:
        allocation = switch.draw(*switch.split(plan, step), counts, offsets)
        if self._masked or not switch.valid(allocation, step):
            rows = np.arange(len(plan))
            while len(rows) and (
                fault := self._population.fault(allocation[rows], counts[rows], step)
            ):
                row, rows = rows[fault[0]], np.delete(rows, fault[0])
                allocation[row] = self._general.round(plan[[row]], counts[[row]], step)[0]
        return allocation
