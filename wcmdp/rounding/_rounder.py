"""The choice among the roundings."""

from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from wcmdp._arrays import Counts, Floats
from wcmdp.layout import INSIDE, Moment, Population
from wcmdp.rounding._general import GeneralRounding, fitted
from wcmdp.rounding._moves import mended
from wcmdp.rounding._switch import Switch

_EDGE = 1e-9  # Offsets stay this far inside (0, 1), clear of the sums' floating-point error.
_SHORT_ROW = 64  # Cells up to which plain Python beats NumPy's calls on one plan.
_TICKETS, _LOTTERY_CELLS = 32, 5000  # Roundings in a lottery, and cells in all of them.


_SEARCHED = 8  # So few arms have no good action that a search near the plan would miss.
# A budget is small if it buys this few of its largest use, and its uses are unequal if the largest
# is this many typical ones.
_FEW_LARGE, _UNEQUAL = 20, 5


def is_lumpy(population: Population) -> bool:
    """Whether rounding a plan will not do: some small budget is local, or has unequal uses."""
    if population.constraints:
        return True
    layout, largest = population.layout, population.largest_use
    budgets = population.arms * np.abs(population.budget_table).max(axis=(0, 1))
    is_small = _FEW_LARGE * largest >= budgets
    is_uneven = layout.is_local | (largest >= _UNEQUAL * layout.use_units)
    is_plain = population.arms <= _SEARCHED or layout.types == 1
    return not is_plain and bool(layout.has_many_budgets or (is_small & is_uneven).any())


class Rounder:
    """Algorithm 2 where it applies, and the general rounding elsewhere.

    With ``by_lot``, every rounding is random, so that it keeps the plan's mean.
    """

    def __init__(
        self, population: Population, worth: Floats, signal: int = 0, by_lot: bool = False
    ) -> None:
        self._population, self._worth, self._signal = population, worth, signal
        self._switch, layout = Switch.of(population, signal), population.layout
        self._masked = not (layout.allowed | ~layout.present).all()
        self.is_algorithm_2 = self._switch is not None
        self.draws = self.is_algorithm_2 or by_lot

    @cached_property
    def _general(self) -> GeneralRounding:
        return GeneralRounding(self._population, self._worth, self._signal)

    def round(self, plan: Floats, counts: Counts, moment: Moment, rng: Generator) -> Counts:
        """``[row, action, cell]``: whole arms for a plan in fractions of arms."""
        if self._switch is None:
            if self.draws:
                return self._cell_by_cell(plan, counts, moment, rng.random(counts.shape))
            return self._general.round(plan, counts, moment)
        if len(plan) == 1 and counts.size <= _SHORT_ROW and not self._masked:
            allocation = self._switch.draw_one(plan[0], counts[0], moment, _inside(rng.random()))
            if allocation is not None:
                return allocation
        return self._systematic(
            self._switch, plan, counts, moment, _inside(rng.random((len(plan), 1)))
        )

    def law(self, plan: Floats, counts: Counts, moment: Moment) -> tuple[Floats, Counts]:
        """The chances and the allocations that `round` gives for one plan, with no balance."""
        if self._switch is None:
            return np.ones(1), self._general.round(plan[None], counts[None], moment)
        edges = self._switch.split(plan[None], moment)[1][0]
        cuts = np.unique(np.append(np.round(-edges % 1, 8), [0, 1]))
        offsets = (cuts[:-1, None] + cuts[1:, None]) / 2
        plans, counts = np.repeat([plan], len(offsets), 0), np.repeat([counts], len(offsets), 0)
        return np.diff(cuts), self._systematic(self._switch, plans, counts, moment, offsets)

    def lottery(self, plan: Floats, counts: Counts, moment: Moment, rng: Generator) -> Counts:
        """``[ticket, action, cell]``: one plan's roundings by lot, spread evenly over its law."""
        tickets = int(np.clip(_LOTTERY_CELLS // len(counts), 1, _TICKETS))
        plans, rows = np.repeat([plan], tickets, 0), np.repeat([counts], tickets, 0)
        spaced = np.arange(tickets)[:, None] / tickets
        if self._switch is not None:
            offsets = _inside((rng.random() + spaced) % 1)
            return self._systematic(self._switch, plans, rows, moment, offsets)
        return self._cell_by_cell(plans, rows, moment, (rng.random(len(counts)) + spaced) % 1)

    def _cell_by_cell(
        self, plan: Floats, counts: Counts, moment: Moment, offsets: Floats
    ) -> Counts:
        """Systematic sampling along each cell's actions."""
        population = self._population
        edges = fitted(population.layout, plan, counts).cumsum(axis=1)
        passed = np.minimum(edges + _inside(offsets)[:, None], counts[:, None]).astype(np.int64)
        passed = np.where(edges >= edges[:, -1:], counts[:, None], passed)
        allocations = np.diff(passed, axis=1, prepend=0)
        used = population.layouts[moment.signal].used(allocations)
        least, most = population.limits(moment, INSIDE)
        for row in np.flatnonzero(((used < least) | (used > most)).any(axis=1)):
            allocations[row] = mended(population, allocations[row], moment, self._worth, plan[row])
        return allocations

    def _systematic(
        self, switch: Switch, plan: Floats, counts: Counts, moment: Moment, offsets: Floats
    ) -> Counts:
        allocation = switch.draw(*switch.split(plan, moment), counts, offsets)
        if self._masked or not switch.valid(allocation, moment):
            rows = np.arange(len(plan))
            while len(rows) and (
                fault := self._population.fault(allocation[rows], counts[rows], moment)
            ):
                row, rows = rows[fault[0]], np.delete(rows, fault[0])
                allocation[row] = self._general.round(plan[[row]], counts[[row]], moment)[0]
        return allocation


_Offsets = TypeVar("_Offsets", float, Floats)


def _inside(uniform: _Offsets) -> _Offsets:
    return _EDGE + (1 - 2 * _EDGE) * uniform
