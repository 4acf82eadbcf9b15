"""The count states of a population, and the law of the next one."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from wcmdp._arrays import Array
from wcmdp._errors import TooLargeError
from wcmdp.layout import Population

MAX_COUNTS = 6000
MAX_ARMS = 500


def ways(arms: int, states: int) -> int:
    """In how many ways arms can spread over states."""
    return math.comb(arms + states - 1, states - 1)


def too_large(population: Population, why: str) -> TooLargeError:
    """The error for a population out of reach."""
    return TooLargeError(
        f"an exact answer for {population.arms:,} arms is out of reach: {why}; "
        "use fewer arms, or simulate"
    )


class TypeCounts:
    """The arms of one type. Counts of m arms are numbered in colexicographic order."""

    def __init__(self, population: Population, arm_type: int) -> None:
        layout = population.layout
        self.arms = int(population.sizes[arm_type])
        self.cells = arm_type * layout.states + np.flatnonzero(
            layout.by_type(layout.present)[arm_type]
        )
        self.states = len(self.cells)
        rows = np.add.outer(np.arange(layout.actions) * layout.cells, self.cells).reshape(-1)
        # [(action, state), next state]
        self.moves = layout.kernel[rows][:, self.cells].toarray()
        bars = np.arange(self.states - 1)[:, None]
        self._binomials = np.rint(special.comb(np.arange(self.arms + 1) + bars, bars + 1))
        self.counts = [np.zeros((1, self.states), dtype=np.int64)]  # By number of arms.
        self._adding = []
        for arms in range(1, self.arms + 1):
            more = self.counts[-1] + np.eye(self.states, dtype=np.int64)[:, None]
            self._adding.append(self.rank(more))
            self.counts.append(np.empty((ways(arms, self.states), self.states), dtype=np.int64))
            self.counts[-1][self._adding[-1]] = more

    def rank(self, counts: Array) -> Array:
        """The number of each ``[..., state]``."""
        running = counts[..., :-1].cumsum(axis=-1)
        return self._binomials[np.arange(self.states - 1), running].sum(axis=-1).astype(np.intp)

    def add_arm(self, laws: Array, arms: int, moves: Array) -> Array:
        """From laws ``[counts, row]`` of ``arms`` arms, and ``[row, state]`` of one more."""
        joined = np.zeros((len(self.counts[arms + 1]), laws.shape[1]))
        for targets, chances in zip(self._adding[arms], moves.T, strict=True):
            if chances.any():
                joined[targets] += laws * chances
        return joined

    def laws(self, allocations: Array) -> Array:
        """``[row, next counts]`` for ``[row, action, cell]``."""
        own = allocations[:, :, self.cells].reshape(len(allocations), -1)
        pairs = np.tile(np.arange(own.shape[1]), len(own)).repeat(own.reshape(-1))
        laws = np.ones((1, len(own)))
        for arms, pair in enumerate(pairs.reshape(len(own), -1).T):
            laws = self.add_arm(laws, arms, self.moves[pair])
        return laws.T


class Space:
    """All count states: the product over the types that have arms."""

    def __init__(self, population: Population) -> None:
        self.population, layout = population, population.layout
        if population.arms > MAX_ARMS:
            raise too_large(population, f"the limit is {MAX_ARMS} arms")
        types = np.flatnonzero(population.sizes).tolist()
        states = layout.by_type(layout.present).sum(axis=1)
        self.shape = tuple(ways(int(population.sizes[k]), int(states[k])) for k in types)
        self.size = math.prod(self.shape)
        if self.size > MAX_COUNTS or states.max() > 200:
            amount = (
                f"{self.size:,}" if self.size < 10**12 else f"over 1e{int(math.log10(self.size))}"
            )
            raise too_large(
                population,
                f"they have {amount} count states, and the limits are {MAX_COUNTS:,} of those "
                "and 200 states",
            )
        self.types = [TypeCounts(population, arm_type) for arm_type in types]
        self.strides = [math.prod(self.shape[at + 1 :]) for at in range(len(types))]

    @cached_property
    def counts(self) -> Array:
        """``[count state, cell]``."""
        counts = np.zeros((self.size, self.population.layout.cells), dtype=np.int64)
        for arm_type, stride, size in zip(self.types, self.strides, self.shape, strict=True):
            counts[:, arm_type.cells] = arm_type.counts[-1][np.arange(self.size) // stride % size]
        return counts

    def number(self, counts: Array) -> Any:
        """The count state of each ``[..., cell]``."""
        parts = zip(self.types, self.strides, strict=True)
        return sum(
            stride * arm_type.rank(counts[..., arm_type.cells]) for arm_type, stride in parts
        )

    def laws(self, allocations: Array, mixing: Any = None) -> Array:
        """``[row, count state]``: where ``[row, action, cell]`` leads, or mixtures of its rows."""
        mixing = sparse.csc_array(sparse.eye_array(len(allocations)) if mixing is None else mixing)
        mixed = np.zeros((mixing.shape[0], self.size))
        for first in range(0, len(allocations), 128):
            part = allocations[first : first + 128]
            laws = np.ones((len(part), 1))
            for arm_type in self.types:
                laws = (laws[:, :, None] * arm_type.laws(part)[:, None]).reshape(len(part), -1)
            weights = mixing[:, first : first + 128]
            rows = np.unique(weights.indices)
            mixed[rows] += weights[rows] @ laws
        return mixed

    def rewards(self, allocations: Array) -> Array:
        """The reward per arm of each ``[..., action, cell]``."""
        population = self.population
        return np.tensordot(allocations, population.layout.rewards, axes=2) / population.arms
