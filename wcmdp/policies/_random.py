"""A random feasible policy."""

import attrs
import numpy as np

from wcmdp._arrays import Array
from wcmdp._sampling import Draws
from wcmdp.layout import Population
from wcmdp.policies._contract import Policy
from wcmdp.policies._engine import Engine
from wcmdp.rounding import Queue, tally


@attrs.frozen
class RandomPolicy(Policy):
    """A baseline: arms draw allowed actions evenly, and get them in random order while they fit."""

    name = "random"

    def start_engine(self, population: Population, rng: np.random.Generator) -> Engine:
        return _AtRandom(population, rng)


class _AtRandom(Engine):
    def __init__(self, population: Population, rng: np.random.Generator) -> None:
        super().__init__(population, rng)
        allowed = self.layout.allowed
        self._choose = Draws((allowed / np.maximum(allowed.sum(axis=0), 1)).T)
        self._queue = Queue(population, np.zeros(allowed.shape))

    def allocate(self, counts: Array, step: int) -> Array:
        layout = self.layout
        cells = np.tile(np.arange(layout.cells), len(counts)).repeat(counts.reshape(-1))
        cells = self.rng.permuted(cells.reshape(len(counts), -1), axis=1)
        actions = self._queue.grant(cells, self._choose(cells, self.rng), step, skipping=True)
        return tally(actions * layout.cells + cells, layout.allowed.size).reshape(
            -1, *layout.allowed.shape
        )
