"""A random feasible policy."""

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, cells_of
from wcmdp._util.sampling import Draws
from wcmdp.control import Engine, Policy, ProposingEngine, allocations_of
from wcmdp.control.allocation import Queue
from wcmdp.layout import ByMoment, Moment, Population
from wcmdp.policies._single_arm_policy import check_tracked


@attrs.frozen
class RandomPolicy(Policy):
    """A baseline: arms draw allowed actions uniformly, and get them in random order if they fit."""

    name = "random"

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        population.refuse_constraints()
        check_tracked(population.arms, replications)
        return _AtRandom(population, rng)


class _AtRandom(ProposingEngine):
    method = "queue"

    def __init__(self, population: Population, rng: Generator) -> None:
        super().__init__(population, rng)
        allowed, no_values = self.layout.allowed, np.zeros(self.layout.allowed.shape)
        self._choose = Draws((allowed / np.maximum(allowed.sum(axis=0), 1)).T)
        self._queue = ByMoment(
            population,
            lambda moment: Queue(population, no_values, moment.signal, keep_soft_budgets=True),
        )

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        cells = self.rng.permuted(cells_of(counts), axis=1)
        requests = self._choose(cells, self.rng)
        actions = self._queue.at(moment).grant(cells, requests, moment, skip_refused=True)
        return allocations_of(self.layout, cells, actions)
