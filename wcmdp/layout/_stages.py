"""The *stages* of a program: each is a step together with a value of the signal.

Without a signal, or with a deterministic one (a *clock*), there is one stage a step. A program has
one occupancy for each stage, conditional on that stage being reached.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, cached_property

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, csr_array

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp._util.chains import discounted, long_run
from wcmdp._util.errors import TooLargeError
from wcmdp.model import Signal

# Each history of the signal is a stage of the program, so this limits its size. Set by judgement.
MAX_HISTORIES = 5000
_LEAST_PROBABILITY = 1e-250  # Floor on a stage's weight, so that nothing divides by 0.


@attrs.frozen(eq=False)
class SignalChain:
    """The chain that a program conditions on: the signal, or its last few values."""

    transitions: csr_array
    start: Floats
    signals: Counts  # The signal's present value in each state of this chain.

    @staticmethod
    def of(signal: Signal | None) -> "SignalChain":
        """The signal's chain. A model without a signal gets a chain of one state."""
        if signal is None:
            return SignalChain(sparse.csr_array(np.ones((1, 1))), np.ones(1), np.zeros(1, int))
        transitions = sparse.csr_array(signal.transitions)
        return SignalChain(transitions, signal.initial, np.arange(len(signal.values)))

    @property
    def is_clock(self) -> bool:
        """Whether each value has one successor."""
        return self.transitions.nnz == len(self.signals)

    def successors(self, state: int) -> list[tuple[int, float]]:
        """The next states, with their probabilities."""
        row = slice(*self.transitions.indptr[state : state + 2])
        return list(
            zip(
                self.transitions.indices[row].tolist(),
                self.transitions.data[row].tolist(),
                strict=True,
            )
        )

    def starting_at(self, signal: int) -> "SignalChain":
        """The same chain from one value."""
        return attrs.evolve(self, start=np.where(self.signals == signal, 1.0, 0.0))

    def after(self, steps: int) -> "SignalChain":
        """The same chain, started from its distribution after some steps."""
        start = self.start
        for _ in range(steps if len(start) > 1 else 0):
            start = start @ self.transitions
        return attrs.evolve(self, start=start)

    def clock_after(self, steps: int) -> int:
        """The value of a clock after some steps, by repeated squaring."""
        value, jump = int(self.start.argmax()), self.transitions.indices
        while steps:
            if steps % 2:
                value = int(jump[value])
            steps, jump = steps // 2, jump[jump]
        return value

    def with_memory(self, memory: int) -> "SignalChain":
        """The chain of the last ``memory`` values."""
        if memory == 1 or self.is_clock:
            return self
        histories: list[tuple[int, ...]] = [(at,) for at in np.flatnonzero(self.start).tolist()]
        numbers, edges = {history: at for at, history in enumerate(histories)}, []
        for at, history in enumerate(histories):  # The list grows meanwhile.
            for value, probability in self.successors(history[-1]):
                later = (*history, value)[-memory:]
                if numbers.setdefault(later, len(histories)) == len(histories):
                    histories.append(later)
                edges.append((at, numbers[later], probability))
            if len(histories) > MAX_HISTORIES:
                raise TooLargeError(
                    f"memory={memory} passes the limit of {MAX_HISTORIES:,} histories of the signal"
                )
        start = np.zeros(len(histories))
        start[: np.count_nonzero(self.start)] = self.start[self.start > 0]
        signals = np.array([history[-1] for history in histories])
        return SignalChain(_matrix(edges, len(histories)), start, signals)


def _matrix(edges: Sequence[tuple[int, int, float]], size: int) -> csr_array:
    tails, heads, probabilities = np.reshape(edges, (-1, 3)).T
    return sparse.csr_array((probabilities, (tails.astype(int), heads.astype(int))), (size, size))


@attrs.frozen(eq=False, slots=False)
class Stages:
    """Stages in the order of their steps.

    Those from index ``first_looping`` on lead only to each other, for ever: they are the steady
    state, or the tail of a discounted plan.
    """

    steps: Counts  # [stage], from 0
    signals: Counts  # [stage]
    weights: Floats  # [stage]: its weight in the objective, or probability times discounting
    onward: csr_array  # [stage, next stage]: probabilities
    discount: float
    first_looping: int

    def __len__(self) -> int:
        return len(self.steps)

    @property
    def is_steady(self) -> bool:
        """Whether these are the stages of the long run, which has no start."""
        return self.first_looping == 0

    @cached_property
    def first(self) -> Counts:
        """The stages of step 0. The steady state has none."""
        return np.flatnonzero((self.steps == 0) & (not self.is_steady))

    @cached_property
    def chances(self) -> Floats:
        """``[stage]``: its probability among the stages of its step."""
        return self.weights / np.bincount(self.steps, self.weights)[self.steps]

    @cached_property
    def is_last(self) -> Flags:
        """``[stage]``: whether the terminal value follows it."""
        return np.diff(self.onward.indptr) == 0

    @cached_property
    def backward(self) -> csr_array:
        """``[stage, earlier stage]``: the share of a stage's weight that comes from each other."""
        edges = self.onward.tocoo()
        shares = self.discount * edges.data * self.weights[edges.row] / self.weights[edges.col]
        return sparse.csr_array((shares, (edges.col, edges.row)), shape=edges.shape)

    @cached_property
    def _numbers(self) -> dict[tuple[int, int], int]:
        keys = zip(self.steps.tolist(), self.signals.tolist(), strict=True)
        return {key: at for at, key in enumerate(keys)}

    def find(self, step: int, signal: int) -> int | None:
        """The stage, unless the signal cannot have that value at that step."""
        return self._numbers.get((step, signal))

    def after(self, stage: int, values: Floats) -> Floats:
        """The mean of ``values[stage, ...]`` over the stages that follow one."""
        row = slice(*self.onward.indptr[stage : stage + 2])
        return self.onward.data[row] @ values[self.onward.indices[row]]


def steady_stages(chain: SignalChain) -> Stages:
    """One stage for each recurrent state of the chain, weighted by its long-run probability."""
    shares = long_run(chain.transitions, chain.start) if len(chain.start) > 1 else chain.start
    kept = np.flatnonzero(shares > 0)
    onward = sparse.csr_array(chain.transitions[kept][:, kept])
    return Stages(np.zeros(len(kept), int), chain.signals[kept], shares[kept], onward, 1.0, 0)


def horizon_stages(
    chain: SignalChain, steps: int, discount: float, most: int, tail: bool = False
) -> Stages:
    """The stages that can be reached in ``steps`` steps. More than ``most`` are an error.

    With ``tail``, one more step stands for all later ones: its occupancy is their discounted mean.
    """
    successors = cache(chain.successors)
    now = {state: float(chain.start[state]) for state in np.flatnonzero(chain.start).tolist()}
    found: list[tuple[int, int, float]] = []
    edges: list[tuple[int, int, float]] = []
    for step in range(steps):
        first, later = len(found), defaultdict[int, float](float)
        found += [(step, state, max(weight, _LEAST_PROBABILITY)) for state, weight in now.items()]
        if len(found) > most:
            raise TooLargeError(
                f"a plan over {steps:,} steps and the signal's values passes the limit of "
                f"{most:,} stages for a model of this size; shorten the horizon"
            )
        for state, weight in now.items():
            for target, probability in successors(state):
                later[target] += discount * weight * probability
        sources, now = now, dict(sorted(later.items()))
        if step == steps - 1 and tail:
            now = _tail_weights(chain, now, discount)
        elif step == steps - 1:
            break
        places = {state: len(found) + at for at, state in enumerate(now)}
        for at, state in enumerate(sources, first):
            edges += [
                (at, places[target], probability) for target, probability in successors(state)
            ]
    first_looping = len(found)
    if tail:
        found += [(steps, state, weight) for state, weight in now.items()]
        for state, at in places.items():
            edges += [
                (at, places[target], probability) for target, probability in successors(state)
            ]
    at_steps, states, weights = map(np.array, zip(*found, strict=True))
    onward = _matrix(edges, len(found))
    return Stages(at_steps, chain.signals[states], weights, onward, discount, first_looping)


def _tail_weights(
    chain: SignalChain, entering: dict[int, float], discount: float
) -> dict[int, float]:
    """The discounted visits to each reachable state of the chain, from weights ``entering``."""
    start = np.zeros(len(chain.signals))
    start[list(entering)] = list(entering.values())
    visits = discounted(chain.transitions.T, start, discount)
    distances = csgraph.dijkstra(chain.transitions, indices=list(entering), min_only=True)
    reached = np.flatnonzero(np.isfinite(distances)).tolist()
    return {state: max(float(visits[state]), _LEAST_PROBABILITY) for state in reached}
