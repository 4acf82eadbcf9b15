"""The count states of a population, and the distribution of the next one.

A *count state* says how many arms are in each cell. Arms of one type are exchangeable, so the count
state is Markov. A *law* is a probability distribution over count states.
"""

import math
from functools import cached_property

import numpy as np
from scipy import sparse, special

from wcmdp._util.arrays import Array, Counts, Floats
from wcmdp._util.errors import NotApplicableError, TooLargeError
from wcmdp.control.improvement import ViabilityGuard
from wcmdp.layout import Moment, Population
from wcmdp.planning import start_weights
from wcmdp.solvers import HIGHS, Solver

# These limits trade reach against memory and time, and are set by judgement.
MAX_COUNTS = 6000  # Count states. Their dense transition matrix takes 290 MB.
MAX_EXACT_ARMS = 500  # Laws are built one arm at a time, so this bounds a Python loop.
_MAX_STATES = 200  # States of one arm, which another Python loop runs over for each arm.
_BATCH = 128  # Allocations whose laws are held at once: 6 MB at `MAX_COUNTS`.


def compositions(arms: int, states: int) -> int:
    """The number of ways to spread identical arms over states (stars and bars)."""
    return math.comb(arms + states - 1, states - 1)


def too_large(population: Population, why: str) -> TooLargeError:
    """The error for a population out of reach."""
    return TooLargeError(
        f"an exact answer for {population.arms:,} arms is out of reach: {why}; "
        "use fewer arms, or simulate"
    )


class TypeCounts:
    """The count vectors of one type, for each number of arms up to all of the type's.

    Those of m arms are ranked in colexicographic order, by the combinatorial number system.
    """

    def __init__(self, population: Population, arm_type: int, signal: int) -> None:
        layout = population.layouts[signal]
        self.arms = int(population.sizes[arm_type])
        self.cells = arm_type * layout.states + np.flatnonzero(
            layout.by_type(layout.present)[arm_type]
        )
        self.states = len(self.cells)
        rows = np.add.outer(np.arange(layout.actions) * layout.cells, self.cells).reshape(-1)
        # [(action, state), next state]
        self.transitions = layout.kernel[rows][:, self.cells].toarray()
        bars = np.arange(self.states - 1)[:, None]
        self._binomials = np.rint(special.comb(np.arange(self.arms + 1) + bars, bars + 1))
        self.counts = [np.zeros((1, self.states), dtype=np.int64)]  # By number of arms.
        # By number of arms, [state, rank]: the new rank once an arm is added in that state.
        self._ranks_after_adding = []
        for arms in range(1, self.arms + 1):
            more = self.counts[-1] + np.eye(self.states, dtype=np.int64)[:, None]
            self._ranks_after_adding.append(self.rank(more))
            self.counts.append(
                np.empty((compositions(arms, self.states), self.states), dtype=np.int64)
            )
            self.counts[-1][self._ranks_after_adding[-1]] = more

    def rank(self, counts: Array) -> Array:
        """The rank of each count vector ``[..., state]``, among those with as many arms."""
        running = counts[..., :-1].cumsum(axis=-1)
        return self._binomials[np.arange(self.states - 1), running].sum(axis=-1).astype(np.intp)

    def add_arm(self, laws: Array, arms: int, transitions: Array) -> Array:
        """Convolve the laws ``[counts, row]`` of ``arms`` arms with that of one more arm.

        ``transitions[row, state]`` is the distribution of that arm's next state.
        """
        joined = np.zeros((len(self.counts[arms + 1]), laws.shape[1]))
        for targets, chances in zip(self._ranks_after_adding[arms], transitions.T, strict=True):
            if chances.any():
                joined[targets] += laws * chances
        return joined

    def laws(self, allocations: Array) -> Array:
        """``[row, next counts]``: this type's law after each allocation ``[row, action, cell]``."""
        by_pair = allocations[:, :, self.cells].reshape(len(allocations), -1)
        pairs = np.tile(np.arange(by_pair.shape[1]), len(by_pair)).repeat(by_pair.reshape(-1))
        laws = np.ones((1, len(by_pair)))
        for arms, pair in enumerate(pairs.reshape(len(by_pair), -1).T):
            laws = self.add_arm(laws, arms, self.transitions[pair])
        return laws.T


class Space:
    """All count states under one value of the signal: the product over the types that have arms."""

    def __init__(self, population: Population, signal: int = 0) -> None:
        self.population, self.signal = population, signal
        self.layout = layout = population.layouts[signal]
        if population.arms > MAX_EXACT_ARMS:
            raise too_large(population, f"the limit is {MAX_EXACT_ARMS} arms")
        types = np.flatnonzero(population.sizes).tolist()
        states = layout.by_type(layout.present).sum(axis=1)
        self.shape = tuple(compositions(int(population.sizes[k]), int(states[k])) for k in types)
        self.size = math.prod(self.shape)
        joint = self.size * (1 if population.deadline else len(population.layouts))
        if joint > MAX_COUNTS or states.max() > _MAX_STATES:
            amount = f"{joint:,}" if joint < 10**12 else f"over 1e{int(math.log10(joint))}"
            raise too_large(
                population,
                f"they have {amount} count states, and the limits are {MAX_COUNTS:,} of those "
                f"and {_MAX_STATES} states",
            )
        self.types = [TypeCounts(population, arm_type, signal) for arm_type in types]
        self.strides = [math.prod(self.shape[at + 1 :]) for at in range(len(types))]

    @cached_property
    def counts(self) -> Array:
        """``[count state, cell]``."""
        counts = np.zeros((self.size, self.population.layout.cells), dtype=np.int64)
        for arm_type, stride, size in zip(self.types, self.strides, self.shape, strict=True):
            counts[:, arm_type.cells] = arm_type.counts[-1][np.arange(self.size) // stride % size]
        return counts

    def number(self, counts: Counts) -> Counts:
        """The index of the count state of each ``[..., cell]``."""
        parts = zip(self.types, self.strides, strict=True)
        return np.sum(
            [stride * arm_type.rank(counts[..., arm_type.cells]) for arm_type, stride in parts],
            axis=0,
        )

    def laws(self, allocations: Array, mixing: sparse.csc_array | None = None) -> Array:
        """``[row, count state]``: the law after each allocation ``[row, action, cell]``.

        With ``mixing[mixture, row]``, a randomised policy's probabilities, the result has one law
        for each mixture instead.
        """
        mixing = sparse.csc_array(sparse.eye_array(len(allocations)) if mixing is None else mixing)
        mixed = np.zeros((mixing.shape[0], self.size))
        for first in range(0, len(allocations), _BATCH):
            part = allocations[first : first + _BATCH]
            laws = np.ones((len(part), 1))
            for arm_type in self.types:
                laws = (laws[:, :, None] * arm_type.laws(part)[:, None]).reshape(len(part), -1)
            weights = mixing[:, first : first + _BATCH]
            rows = np.unique(weights.indices)
            mixed[rows] += weights[rows] @ laws
        return mixed

    def rewards(self, allocations: Counts, step: int = 0) -> Floats:
        """The reward per arm of each ``[..., action, cell]``, less any penalties."""
        population, moment = self.population, Moment(step, self.signal)
        earned = np.tensordot(allocations, self.layout.rewards, axes=2)
        earned -= population.penalty_costs(self.layout.used(allocations), population.totals(moment))
        return (earned - population.user_costs(allocations, moment)) / population.arms

    def start_law(self, weights: Floats) -> Floats:
        """``[count state]``: the law of `Population.draw_counts`."""
        whole, fractions = (
            part.reshape(-1) for part in self.population.whole_and_leftover(weights)
        )
        law: Floats = np.ones(1)
        for arm_type in self.types:
            placed, chances = whole[arm_type.cells], fractions[arm_type.cells]
            laws = np.zeros((len(arm_type.counts[placed.sum()]), 1))
            laws[arm_type.rank(placed)] = 1
            for arms in range(placed.sum(), arm_type.arms):
                laws = arm_type.add_arm(laws, arms, chances[None] / chances.sum())
            law = np.kron(law, laws[:, 0])
        return law


def spaces_of(population: Population) -> list[Space]:
    """A `Space` for each signal value. A *joint state* is ``signal * size + count state``."""
    if population.has_balance:
        raise NotApplicableError(
            "a budget that carries over has no finite chain of counts; simulate the model, and "
            "compare with whole_bound"
        )
    return [Space(population, signal) for signal in range(len(population.layouts))]


def joint_start(spaces: list[Space], solver: Solver = HIGHS) -> Floats:
    """``[joint state]``: the law of the start of `wcmdp.simulate`."""
    population = spaces[0].population
    law = np.outer(population.chain.start, spaces[0].start_law(start_weights(population, solver)))
    guard = None if population.start is not None else ViabilityGuard.of(population, solver)
    if guard is None:
        return law.reshape(-1)
    # The default start is conditioned on the count states from which the budgets can be kept.
    for signal, signal_law in enumerate(law):
        states = np.flatnonzero(signal_law)
        alive = [guard.is_viable(spaces[0].counts[at], Moment(0, signal)) for at in states]
        if any(alive):
            signal_law[states] *= (
                np.array(alive) * signal_law.sum() / signal_law[states[alive]].sum()
            )
    return law.reshape(-1)


def with_next_signal(space: Space, laws: Floats) -> Floats:
    """Extend laws ``[row, count state]`` to ``[row, joint state]`` by the signal's transition."""
    transitions = space.population.chain.transitions
    return (
        laws if transitions.shape[0] == 1 else np.kron(transitions[[space.signal]].toarray(), laws)
    )


def count_states(population: Population) -> int:
    """The number of joint states. Raises where `spaces_of` does."""
    return sum(space.size for space in spaces_of(population))
