"""Models of two actions and one unit-cost resource: the paper's restless bandit."""

import math

import numpy as np

from wcmdp._util.arrays import Array, Counts
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import TOLERANCE_FRACTION, Layout, Moment


def unit_costs(layout: Layout) -> tuple[int, float, float] | None:
    """The costlier action and the two consumptions, lower first; None for any other model."""
    if (len(layout.resources), layout.actions) != (1, 2) or not layout.allowed.any(axis=1).all():
        return None
    costs = [use[mask] for use, mask in zip(layout.use[0], layout.allowed, strict=True)]
    if any(map(np.ptp, costs)) or costs[0][0] == costs[1][0]:
        return None
    costly = int(costs[1][0] > costs[0][0])
    return costly, costs[1 - costly][0], costs[costly][0]


class ArmLimit:
    """A budget that only limits how many arms take the costlier of two actions.

    Under ``>=`` the roles swap, so that the limit is always a cap on the action ``capped``.
    """

    def __init__(self, step: StepProblem) -> None:
        costs = unit_costs(step.layout)
        assert costs is not None
        self._population, (costly, self._low, self._high) = step.population, costs
        self.capped = costly if step.layout.signs[0] >= 0 else 1 - costly
        self._usual_ranges: dict[int, tuple[int, int]] = {}

    @staticmethod
    def describes(step: StepProblem) -> bool:
        """Whether the step's budget is such a limit. One with a penalty is none."""
        has_penalty = np.isfinite(step.population.penalties).any()
        return unit_costs(step.layout) is not None and not has_penalty

    def range(self, moment: Moment) -> tuple[int, int]:
        """The fewest and the most arms that may take the capped action."""
        if not moment.has_usual_limits:
            return self._range(moment)
        row = self._population.budget_row(moment.step)
        if row not in self._usual_ranges:
            self._usual_ranges[row] = self._range(moment)
        return self._usual_ranges[row]

    def _range(self, moment: Moment) -> tuple[int, int]:
        population, arms = self._population, self._population.arms
        limits = np.ravel(population.limits(moment, TOLERANCE_FRACTION))
        least, most = ((limits - arms * self._low) / (self._high - self._low)).clip(-1, arms + 1)
        fewest, most = max(math.ceil(least), 0), min(math.floor(most), arms)
        return (arms - most, arms - fewest) if population.layout.signs[0] < 0 else (fewest, most)

    def allocation(self, taken: Array, counts: Counts) -> Counts:
        """``[row, action, cell]`` from the arms that take the capped action."""
        allocation = np.empty((len(counts), 2, counts.shape[1]), dtype=np.int64)
        allocation[:, self.capped] = taken
        allocation[:, 1 - self.capped] = counts - allocation[:, self.capped]
        return allocation
