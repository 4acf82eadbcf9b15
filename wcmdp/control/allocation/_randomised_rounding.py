"""Randomised rounding (Raghavan and Thompson, 1987), for any number of actions and resources."""

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts
from wcmdp.control.allocation._allocator import Allocator
from wcmdp.control.allocation._first_stage import FirstStage, Preferences
from wcmdp.control.one_step import StepProblem, repaired
from wcmdp.layout import TOLERANCE_FRACTION


class RandomisedRounding(Allocator):
    """Draws whole arms whose mean is the plan, and repairs a draw that breaks a hard budget."""

    name = "randomised rounding"
    is_random = True

    @staticmethod
    def accepts(step: StepProblem, preferences: Preferences) -> bool:
        return preferences.unbiased

    def allocate(self, step: StepProblem, first: FirstStage, rng: Generator) -> Counts:
        allocations, q_values = first.sample(rng).copy(), first.preferences.q_values
        used, (least, most) = (
            step.layout.used(allocations),
            step.population.limits(step.moment, TOLERANCE_FRACTION),
        )
        for row in np.flatnonzero(((used < least) | (used > most)).any(axis=1)):
            allocations[row] = repaired(
                step.population, allocations[row], step.moment, q_values, first.occupancy[row]
            )
        return allocations
