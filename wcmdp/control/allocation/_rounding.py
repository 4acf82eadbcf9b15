"""Deterministic rounding, for any number of actions and resources.

Keep the plan's whole parts. Try every action for the few arms left over and a few more, and take
the combination of greatest Q-value within the budgets. Then spend what remains of the plan's
resources on single upgrades. So the number of arms that leave the plan does not grow with N.
"""

import math

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats
from wcmdp.control.allocation._allocator import Allocator
from wcmdp.control.allocation._first_stage import FirstStage, Preferences
from wcmdp.control.one_step import StepProblem, regrets, repaired
from wcmdp.layout import TOLERANCE_FRACTION, Moment

# The most combinations of actions that the search tries. More would cover more arms, at exponential
# cost; this many take about a microsecond.
_COMBINATIONS = 256
_SPENT = 1e-6  # A plan this close to a budget, in typical uses, has spent it.


class Rounding(Allocator):
    """The general rounding."""

    name = "rounding"

    def __init__(self, step: StepProblem, preferences: Preferences) -> None:
        super().__init__(step, preferences)
        self._q_values, self._layout = preferences.q_values, step.layout
        self._search_slots = max(
            int(math.log(_COMBINATIONS + 0.5, max(self._layout.actions, 2))), 1
        )
        self._regret = regrets(self._layout, self._q_values).reshape(-1)
        self._usual_bounds: dict[int, Floats] = {}

    @staticmethod
    def accepts(step: StepProblem, preferences: Preferences) -> bool:
        return True

    def allocate(self, step: StepProblem, first: FirstStage, rng: Generator) -> Counts:
        return self.round(first.occupancy, step.counts, step.moment)

    def _bounds(self, moment: Moment) -> Floats:
        """``[5, resource]``: the limits and tolerances, as `round_rows` describes them."""
        population, row = self._population, self._population.budget_row(moment.step)
        if moment.has_usual_limits and row in self._usual_bounds:
            return self._usual_bounds[row]
        least, most = population.within(population.available(moment), TOLERANCE_FRACTION)
        penalties = np.where(population.on_average, 0, population.penalties)
        reach = self._search_slots * population.largest_use
        bounds = np.array([least, most, penalties, _SPENT * self._layout.use_units, reach])
        if moment.has_usual_limits:
            self._usual_bounds[row] = bounds
        return bounds

    def round(self, plan: Floats, counts: Counts, moment: Moment) -> Counts:
        """``[row, action, cell]``: whole arms."""
        from wcmdp.control.allocation._rounding_loops import round_rows

        layout, rows = self._layout, len(plan)
        allocations, broken = np.zeros(plan.shape, dtype=np.int64), np.zeros(rows, dtype=bool)
        round_rows(
            np.array(plan.reshape(rows, -1), order="C"),
            np.array(counts, dtype=np.int64, order="C"),
            self._regret,
            layout.pair_use,
            layout.signs,
            layout.cheapest,
            self._bounds(moment),
            self._search_slots,
            layout.states,
            allocations.reshape(rows, -1),
            broken,
        )
        for row in broken.nonzero()[0]:
            allocations[row] = repaired(
                self._population, allocations[row], moment, self._q_values, plan[row]
            )
        return allocations
