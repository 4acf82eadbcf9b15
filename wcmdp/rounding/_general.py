"""Rounding for any number of actions and resources.

Keep the plan's whole parts. Try every action for the few arms left over and a few more, and take
the combination of greatest worth within the budgets. Then spend what remains of the plan's
resources on single upgrades. So the number of arms that leave the plan does not grow with N.
"""

import math

import numpy as np

from wcmdp._arrays import Counts, Floats
from wcmdp.layout import INSIDE, Layout, Moment, Population
from wcmdp.rounding._moves import mended
from wcmdp.rounding._today import regrets

_COMBINATIONS = 256
_SPENT = 1e-6  # In typical uses: a plan this close to a budget has spent it.


class GeneralRounding:
    """Deterministic; ``worth[action, cell]`` ranks the actions, before any prices."""

    def __init__(self, population: Population, worth: Floats, signal: int = 0) -> None:
        self._population, self._worth, self._layout = population, worth, population.layouts[signal]
        self._searched = max(int(math.log(_COMBINATIONS + 0.5, max(self._layout.actions, 2))), 1)
        self._regret = regrets(self._layout, worth).reshape(-1)
        self._bounds: dict[int, Floats] = {}

    def _bounds_at(self, moment: Moment) -> Floats:
        population, row = self._population, self._population.budget_row(moment.step)
        if row not in self._bounds or population.has_balance:
            least, most = population.within(population.available(moment), INSIDE)
            costs = np.where(population.on_average, 0, population.penalties)
            self._bounds[row] = np.array([least, most, costs, _SPENT * self._layout.use_units])
        return self._bounds[row]

    def round(self, plan: Floats, counts: Counts, moment: Moment) -> Counts:
        """``[row, action, cell]``: whole arms."""
        from wcmdp.rounding._rounding_loops import round_rows

        layout, rows = self._layout, len(plan)
        allocations, broken = np.zeros(plan.shape, dtype=np.int64), np.zeros(rows, dtype=bool)
        round_rows(
            np.array(plan.reshape(rows, -1), order="C"),
            np.array(counts, dtype=np.int64, order="C"),
            self._regret,
            layout.pair_use,
            layout.signs,
            layout.cheapest,
            self._bounds_at(moment),
            self._searched,
            allocations.reshape(rows, -1),
            broken,
        )
        for row in broken.nonzero()[0]:
            allocations[row] = mended(
                self._population, allocations[row], moment, self._worth, plan[row]
            )
        return allocations


def fitted(layout: Layout, plan: Floats, counts: Counts) -> Floats:
    """The plan without negative or forbidden parts, scaled to the arms in each cell."""
    plan = np.where(layout.allowed, plan.clip(0), 0)
    fallback = np.arange(layout.actions)[:, None] == layout.cheapest
    plan = np.where(plan.any(axis=1, keepdims=True), plan, fallback)
    return plan / plan.sum(axis=1, keepdims=True) * counts[:, None]
