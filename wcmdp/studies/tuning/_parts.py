"""What a tuned policy adds to LP-update's pipeline."""

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats
from wcmdp.control import Engine
from wcmdp.control.allocation import Algorithm2, Allocator, FirstStage, Preferences
from wcmdp.control.improvement import neighbours
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import ByMoment, Moment, Population
from wcmdp.planning import FluidOptimum
from wcmdp.solvers import FEASIBLE
from wcmdp.studies.tuning._value import QuadraticValue

# How many arms one round of climbing may change. The first depth that is quick to search is used.
_DEPTHS = (3, 2, 1)
_MANY_CHANGES = 20  # With more single changes than this, the first depth is never quick.
# Rounds of climbing. More reach further, but the fitted value can be trusted only near the
# allocations that it was fitted to. Set by judgement.
_ROUNDS = 4


class ExactOptimum(Allocator):
    """Looks the allocation up in the optimal policy. An instance is also an `AllocatorType`."""

    name = "exact optimum"
    is_searched, is_optimal = False, True

    def __init__(self, optimal: Engine) -> None:
        self._optimal = optimal

    def __call__(self, step: StepProblem, preferences: Preferences) -> Allocator:
        return self

    @staticmethod
    def accepts(step: StepProblem, preferences: Preferences) -> bool:
        return not step.has_facts

    def allocate(self, step: StepProblem, first: FirstStage, rng: Generator) -> Counts:
        return self._optimal.allocate(step.counts, step.moment).copy()


class LikeliestDraw(Algorithm2):
    """The most likely result of Algorithm 2, so that a climb from it can be cached."""

    is_random = False

    def allocate(self, step: StepProblem, first: FirstStage, rng: Generator) -> Counts:
        rows = zip(step.counts[:, None], first.occupancy[:, None], strict=True)
        laws = (
            self.draws(step._replace(counts=row), first.preferences, plan) for row, plan in rows
        )
        return np.array(
            [allocations[probabilities.argmax()] for probabilities, allocations in laws]
        )

    def law(self, step: StepProblem, first: FirstStage, rng: Generator) -> tuple[Floats, Counts]:
        return np.ones(1), self.allocate(step, first, rng)


class HillClimb:
    """An `Improver` that changes a few arms at a time, while the fitted value rises."""

    def __init__(
        self, population: Population, optimum: FluidOptimum, value: QuadraticValue
    ) -> None:
        self._population, self._optimum, self._value = population, optimum, value
        self._terms = ByMoment(population, self._terms_at)

    def _terms_at(self, moment: Moment) -> tuple[Floats, Floats, Floats]:
        period = moment.step if self._population.deadline else 0, moment.signal
        linear, directions, square = self._value.of_allocations(self._population, period)
        return linear + self._optimum.q_values(moment).reshape(-1), directions, square

    def accepts(self, step: StepProblem, allocator: Allocator) -> bool:
        """Neighbours are listed by cell, so they could undo what an arm is forced to do."""
        return step.restricted is None

    def improve(
        self, step: StepProblem, first: FirstStage, allocator: Allocator, row: int, start: Counts
    ) -> Counts:
        """See `Improver.improve`."""
        population, moment, allocation = self._population, step.moment, start
        (linear, directions, square), prices = self._terms.at(moment), self._optimum.prices(moment)
        for _ in range(_ROUNDS):
            features = allocation.reshape(-1) @ directions - self._value.centre
            slope = linear + directions @ ((square + square.T) @ features)
            changes = np.count_nonzero(allocation) * (step.layout.actions - 1)
            depths = _DEPTHS if changes <= _MANY_CHANGES else _DEPTHS[1:]
            near = neighbours(population, allocation, moment, slope, prices, -np.inf, depths)
            shifts = near.change(directions)
            gains = near.change(slope) + ((shifts @ square) * shifts).sum(axis=1)
            gains -= near.penalties(population, moment) - step.costs(allocation)
            if not len(gains) or gains.max() <= FEASIBLE * self._optimum.solution.scale.unit:
                break
            allocation = near.allocation(int(gains.argmax()))
        return allocation
