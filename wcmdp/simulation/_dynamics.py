"""Sampling the transitions of the arms and the signal, for a block of replications."""

from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array

from wcmdp._util.arrays import Counts, cells_of, tally
from wcmdp._util.sampling import Draws, transition_sampler
from wcmdp.control import Engine, allocations_of
from wcmdp.layout import Moment, Population, SignalChain
from wcmdp.policies import check_tracked

_Built = TypeVar("_Built")


class SignalPaths:
    """A sample path of the signal for each replication.

    The signal has a separate generator, so all policies see the same paths.
    """

    def __init__(self, chain: SignalChain, rows: int, rng: Generator) -> None:
        self._rng, self._is_constant = rng, len(chain.signals) == 1
        self._next = Draws(chain.transitions)
        self.now = Draws(chain.start[None])(np.zeros(rows, dtype=np.int64), rng)

    def groups(self) -> list[tuple[int, Counts | slice]]:
        """Each current value of the signal, with the replications that have it."""
        if self._is_constant or (self.now == self.now[0]).all():
            return [(int(self.now[0]), slice(None))]
        return [
            (value, np.flatnonzero(self.now == value)) for value in np.unique(self.now).tolist()
        ]

    def advance(self) -> None:
        """Sample the signal's next value."""
        if not self._is_constant:
            self.now = self._next(self.now, self._rng)


def _for_each_kernel(
    population: Population, build: Callable[[csr_array], _Built]
) -> Callable[[int], _Built]:
    """A map from the signal to ``build(kernel)``, built once for each distinct kernel."""
    kernels = {id(layout.kernel): layout.kernel for layout in population.layouts}
    built = cache(lambda key: build(kernels[key]))
    return lambda signal: built(id(population.layouts[signal].kernel))


class CountedArms:
    """Arms known only by how many are in each cell."""

    def __init__(
        self, population: Population, engine: Engine, counts: Counts, rng: Generator
    ) -> None:
        self._engine, self._rng, self.counts = engine, rng, counts
        sizes = population.arms, len(counts), population.model.arms == population.layout.types
        self._next_counts = _for_each_kernel(
            population, lambda kernel: transition_sampler(kernel, *sizes)
        )

    def decide(self, moment: Moment) -> Counts:
        """The policy's allocation ``[row, action, cell]`` for the replications in ``moment``."""
        return self._engine.allocate(self.counts[moment.rows], moment)

    def advance(self, allocations: Counts, signal: int, rows: Counts | slice) -> None:
        """Sample the next counts of the replications ``rows``, which share this signal."""
        self.counts[rows] = self._next_counts(signal)(allocations[rows], self._rng)


class TrackedArms:
    """Arms followed individually, in the order of their types."""

    def __init__(
        self, population: Population, engine: Engine, counts: Counts, rng: Generator
    ) -> None:
        check_tracked(population.arms, len(counts))
        self._engine, self._rng, self.counts = engine, rng, counts
        self._layout, self._draw = population.layout, _for_each_kernel(population, Draws)
        cells = cells_of(counts)
        # Shuffle within each type, so that an arm's index is independent of its starting state.
        sort_keys = cells // self._layout.states + rng.random(cells.shape) / 2
        self._cells = np.take_along_axis(cells, np.argsort(sort_keys, axis=1), axis=1)
        self._actions = np.zeros_like(self._cells)

    def decide(self, moment: Moment) -> Counts:
        """As `CountedArms.decide`."""
        cells = self._cells[moment.rows].copy()
        self._actions[moment.rows] = self._engine.act(cells, moment)
        return allocations_of(self._layout, cells, self._actions[moment.rows])

    def advance(self, _: Counts, signal: int, rows: Counts | slice) -> None:
        """As `CountedArms.advance`, by the action that each arm took."""
        pairs = self._actions[rows] * self._layout.cells + self._cells[rows]
        self._cells[rows] = self._draw(signal)(pairs, self._rng)
        self.counts[rows] = tally(self._cells[rows], self._layout.cells)
