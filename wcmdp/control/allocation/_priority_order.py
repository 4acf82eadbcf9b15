"""An index policy: with two actions, arms are served in falling order of their advantage."""

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts
from wcmdp.control.allocation._allocator import Allocator
from wcmdp.control.allocation._first_stage import FirstStage, Preferences
from wcmdp.control.allocation._two_actions import ArmLimit
from wcmdp.control.one_step import StepProblem, best_allocation


class PriorityOrder(Allocator):
    """It maximises the sum of the Q-values exactly, with no program."""

    name = "priority order"

    def __init__(self, step: StepProblem, preferences: Preferences) -> None:
        super().__init__(step, preferences)
        self._limit = ArmLimit(step)
        capped, other = self._limit.capped, 1 - self._limit.capped
        may, must = step.layout.allowed[capped], ~step.layout.allowed[other]
        advantage = preferences.q_values[capped] - preferences.q_values[other]
        advantage = np.where(may, np.where(must, np.inf, advantage), -np.inf)
        self._order = np.argsort(-advantage, kind="stable")
        self._inverse_order = np.argsort(self._order)
        self._must_want_may = np.array([must, advantage > 0, may], dtype=np.int64).T

    @staticmethod
    def accepts(step: StepProblem, preferences: Preferences) -> bool:
        is_plain = step.restricted is None and not step.population.has_more_than_hard_budgets
        return preferences.greedy and is_plain and ArmLimit.describes(step)

    def allocate(self, step: StepProblem, first: FirstStage, rng: Generator) -> Counts:
        counts, (fewest, most) = step.counts, self._limit.range(step.moment)
        must, want, may = (counts @ self._must_want_may).T
        for row in np.flatnonzero((must > most) | (may < fewest) | (fewest > most)):
            # No allocation exists. The integer program raises an error that says why.
            best_allocation(step.population, counts[row], step.moment, first.preferences.q_values)
        queued = counts[:, self._order]
        room = want.clip(fewest, most)[:, None] - (queued.cumsum(axis=1) - queued)
        return self._limit.allocation(room.clip(0, queued)[:, self._inverse_order], counts)
