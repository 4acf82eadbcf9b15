"""Every whole-arm action of a small population, and the expected value after each.

Arms of one type that take one action form a group. Once the groups' sizes are fixed (a
*split*), groups are independent, so expectations for all of the split's actions at once are
one matrix product per group. The joint transition matrix is never built.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import combinations_with_replacement, pairwise, product

import attrs
import numpy as np

from wcmdp._util.arrays import Array, Counts, Floats
from wcmdp.exact._space import Space, TypeCounts, compositions, too_large, with_next_signal
from wcmdp.layout import TOLERANCE_FRACTION, Moment
from wcmdp.layout.constraints import UserRows

# These limits trade reach against memory and time, and are set by judgement.
MAX_ACTIONS = 20_000_000  # Over all count states. The reward and the indices of each are stored.
MAX_SPLITS = 20_000  # Every Bellman backup has a Python loop over the splits.
MAX_MATRICES = 150_000_000  # Entries of all groups' transition matrices: 1.2 GB.


@attrs.frozen(eq=False)
class _Split:
    groups: list[tuple[int, int, int]]  # The type's index, the action, and the number of arms.
    states: Array  # One axis per group: the count state that the groups' counts add up to.


def _group_sizes(arms: int, actions: int) -> Iterator[tuple[int, ...]]:
    """Every way to divide a type's arms among the actions."""
    for cuts in combinations_with_replacement(range(arms + 1), actions - 1):
        yield tuple(high - low for low, high in pairwise((0, *cuts, arms)))


def _outer_sum(parts: list[Array]) -> Array:
    return reduce(np.add.outer, parts)


class Choices:
    """The actions of all count states. Sizes are checked before anything large is built."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self._population = space.population
        signals = len(space.population.layouts)
        splits = self._possible_splits()
        needed = {group for groups in splits for group in groups}
        actions = sum(math.prod(map(self._length, groups)) for groups in splits)
        if (
            signals * actions > MAX_ACTIONS
            or signals * sum(self._length(group) ** 2 for group in needed) > MAX_MATRICES
        ):
            raise too_large(
                self._population,
                f"it would weigh {signals * actions:,} actions over {space.size:,} count states",
            )
        self._matrices = self._group_laws(needed)
        self._splits = [_Split(groups, self._states(groups)) for groups in splits]
        # The last result of `_feasible`, after the budgets and user constraints that it is for.
        self._last_feasible: tuple[object, list[tuple[Array, Array, Array]]] | None = None

    def _length(self, group: tuple[int, int, int]) -> int:
        """The number of count vectors that a group can have."""
        return compositions(group[2], self.space.types[group[0]].states)

    def _possible_splits(self) -> list[list[tuple[int, int, int]]]:
        """The splits that may keep the budgets at some step, by their least and greatest use."""
        population, types, layout = self._population, self.space.types, self.space.layout
        if (
            math.prod(compositions(arm_type.arms, layout.actions) for arm_type in types)
            > MAX_SPLITS
        ):
            raise too_large(
                population, f"they can share out the actions in over {MAX_SPLITS:,} ways"
            )
        sizes = np.array(
            list(product(*(_group_sizes(arm_type.arms, layout.actions) for arm_type in types)))
        )
        low, high = (
            np.tensordot(sizes, [end(layout.use[:, :, k.cells], axis=2).T for k in types], axes=2)
            for end in (np.min, np.max)
        )
        possible = np.zeros(len(sizes), dtype=bool)
        for step in range(len(population.budget_table)):
            least, most = population.limits(Moment(step, self.space.signal))
            possible |= ((low <= most) & (high >= least)).all(axis=1)
        return [
            [(int(at), int(action), int(split[at, action])) for at, action in np.argwhere(split)]
            for split in sizes[possible]
        ]

    def _group_laws(self, needed: set[tuple[int, int, int]]) -> dict[tuple[int, int, int], Array]:
        """Each group's transition matrix ``[next counts, counts]``, built one arm at a time."""
        matrices = {}
        for at, action in {group[:2] for group in needed}:
            arm_type, laws = self.space.types[at], np.ones((1, 1))
            for arms in range(
                1, max(m for *type_and_action, m in needed if type_and_action == [at, action]) + 1
            ):
                counts = arm_type.counts[arms]
                state = (counts > 0).argmax(axis=1)
                fewer = arm_type.rank(counts - np.eye(arm_type.states, dtype=int)[state])
                laws = arm_type.add_arm(
                    laws[:, fewer], arms - 1, arm_type.transitions[action * arm_type.states + state]
                )
                if (at, action, arms) in needed:
                    matrices[at, action, arms] = laws
        return matrices

    def _states(self, groups: list[tuple[int, int, int]]) -> Array:
        """`_Split.states` for these groups."""
        parts = []
        for at, (arm_type, stride) in enumerate(
            zip(self.space.types, self.space.strides, strict=True)
        ):
            parts.append(
                stride
                * _rank_of_sum(arm_type, [arms for type_at, _, arms in groups if type_at == at])
            )
        return _outer_sum(parts).astype(np.int16)

    def _total(self, split: _Split, values: Array) -> Array:
        """The sum of ``values[action, cell]`` over the arms, for each action of the split."""
        types = self.space.types
        parts = [types[at].counts[m] @ values[a, types[at].cells] for at, a, m in split.groups]
        return _outer_sum(parts).reshape(-1)

    def _user_costs(self, user_rows: UserRows, split: _Split, chosen: Counts) -> Floats:
        """What the user constraints charge for the ``chosen`` actions; infinite if infeasible."""
        tables = np.vstack([user_rows.arm_costs, user_rows.on_arms.toarray()])
        tables = tables.reshape(-1, *self.space.layout.allowed.shape)
        totals = np.array([self._total(split, table)[chosen] for table in tables])
        return totals[0] + user_rows.costs_at(totals[1:].T)

    def _feasible(self, step: int) -> list[tuple[Array, Array, Array]]:
        """For each split: the actions within the budgets, their count states and rewards."""
        population, layout = self._population, self.space.layout
        moment = Moment(step, self.space.signal)
        key = population.budget_row(step), (user_rows := population.user_rows(moment))
        if self._last_feasible is None or self._last_feasible[0] != key:
            found, (least, most) = [], population.limits(moment, TOLERANCE_FRACTION)
            for split in self._splits:
                chosen = np.flatnonzero(self._total(split, np.where(layout.allowed, 0, 1)) == 0)
                used = np.empty((len(chosen), len(least)))
                for k, use in enumerate(layout.use):
                    used[:, k] = self._total(split, use)[chosen]
                within = ((used >= least) & (used <= most)).all(axis=1)
                chosen = chosen[within].astype(np.int32)
                penalty_costs = population.penalty_costs(used[within], population.totals(moment))
                if user_rows is not None:
                    penalty_costs = penalty_costs + self._user_costs(user_rows, split, chosen)
                    chosen, penalty_costs = (
                        chosen[np.isfinite(penalty_costs)],
                        penalty_costs[np.isfinite(penalty_costs)],
                    )
                rewards = (
                    self._total(split, layout.rewards)[chosen] - penalty_costs
                ) / population.arms
                found.append((chosen, split.states.reshape(-1)[chosen], rewards))
            self._last_feasible = key, found
        return self._last_feasible[1]

    def best(
        self, step: int, values: list[Array], score: Callable[..., Array]
    ) -> tuple[Array, Array]:
        """Maximise ``score(states, rewards, *expected values)`` in each count state.

        Returns the scores, minus infinity where there is no action, and ``[state, action, cell]``.
        """
        space, stacked = self.space, np.array(values)
        scores = np.full(space.size, -np.inf)
        winners = np.full((2, space.size), -1)
        for at, (split, (chosen, states, rewards)) in enumerate(
            zip(self._splits, self._feasible(step), strict=True)
        ):
            if not len(chosen):
                continue
            expected = stacked.take(split.states.reshape(-1), axis=1).T
            for group in split.groups:  # Each product turns the first axis into the last.
                matrix = self._matrices[group]
                expected = expected.reshape(len(matrix), -1).T @ matrix
            found = score(states, rewards, *expected.reshape(len(values), -1)[:, chosen])
            better = np.flatnonzero(found > scores[states])
            np.maximum.at(scores, states[better], found[better])
            better = better[found[better] == scores[states[better]]]
            winners[0, states[better]], winners[1, states[better]] = at, chosen[better]
        allocations = np.zeros((space.size, *self._population.layout.allowed.shape), dtype=np.int64)
        for at in np.unique(winners[0][winners[0] >= 0]):
            split, states = self._splits[at], np.flatnonzero(winners[0] == at)
            places = np.unravel_index(winners[1, states], split.states.shape)
            for (type_at, action, arms), place in zip(split.groups, places, strict=True):
                arm_type = space.types[type_at]
                allocations[states[:, None], action, arm_type.cells] = arm_type.counts[arms][place]
        return scores, allocations


def _rank_of_sum(arm_type: TypeCounts, sizes: list[int]) -> Array:
    """The rank of the sum of the groups' count vectors, with one axis for each group."""
    numbers, total = np.arange(len(arm_type.counts[sizes[0]])), sizes[0]
    for arms in sizes[1:]:
        numbers = arm_type.rank(arm_type.counts[total][:, None] + arm_type.counts[arms])[numbers]
        total += arms
    return numbers


class JointChoices:
    """`Choices` under every value of the signal, over joint states."""

    def __init__(self, spaces: list[Space]) -> None:
        self.spaces, self.population = spaces, spaces[0].population
        self._choices, self.size = list(map(Choices, spaces)), len(spaces) * spaces[0].size

    def best(
        self, step: int, values: list[Floats], score: Callable[..., Floats]
    ) -> tuple[Floats, Counts]:
        """As `Choices.best`."""
        transitions, size = self.population.chain.transitions, self.spaces[0].size
        expected, found = [transitions @ value.reshape(-1, size) for value in values], []
        for signal, choices in enumerate(self._choices):

            def shifted(states: Counts, *rest: Floats, first: int = signal * size) -> Floats:
                return score(first + states.astype(np.int64), *rest)

            found.append(choices.best(step, [by_signal[signal] for by_signal in expected], shifted))
        scores, allocations = map(np.concatenate, zip(*found, strict=True))
        return scores, allocations

    def laws(self, allocations: Counts, states: Counts) -> Floats:
        """``[state, next joint state]``: the transitions from ``states``, which must be sorted."""
        signals = states // self.spaces[0].size
        return np.concatenate(
            [
                with_next_signal(space, space.laws(allocations[states[signals == space.signal]]))
                for space in self.spaces
            ]
        )

    def rewards(self, allocations: Counts) -> Floats:
        """``[joint state]``: the reward per arm of each state's allocation."""
        by_signal = np.split(allocations, len(self.spaces))
        return np.concatenate(list(map(Space.rewards, self.spaces, by_signal)))
