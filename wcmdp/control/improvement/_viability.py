"""The viability kernel (Aubin, 1991): the states from which the hard budgets can always be kept.

A state here is that of all arms together, with the step, the signal and any savings. The kernel is
exact, in that it covers every transition of positive probability, so it can be computed only for
few arms.

A state is *viable* if some action keeps the hard budgets and can lead only to viable states. Any
other state is a *dead end*.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from itertools import combinations_with_replacement, product
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from wcmdp._util.arrays import Counts, cells_of, tally
from wcmdp._util.errors import InfeasibleError, SolverError
from wcmdp.control.one_step import Classes, OneStepProgram
from wcmdp.layout import TOLERANCE_FRACTION, Moment, Population
from wcmdp.solvers import FEASIBLE, violation

# The search is not begun past these sizes, where it would only exhaust its work limit. Larger
# limits make the guard exact for more models, but delay the first decision. Set by judgement.
_MOST_ARMS = 16
_MOST_STATES = 20_000
_MOST_ACTIONS = 20_000  # Of one state.
# The work limit: the joint actions and successor states examined before the search is given up.
_MOST_WORK = 3_000_000

# The fixed overhead of expanding one state, and of trying one of its actions, in the same units.
_WORK_PER_STATE = 200
_WORK_PER_ACTION = 20

_MomentKey: TypeAlias = tuple[int, int, bytes]  # The step, the signal and the savings.
_State: TypeAlias = tuple[_MomentKey, tuple[int, ...]]  # With the arms' cells.
# Where an action may lead: the next moments, and sets of cells with the arms that go to each.
_Successors: TypeAlias = tuple[tuple[_MomentKey, ...], tuple[tuple[tuple[int, ...], int], ...]]


class SearchLimitError(Exception):
    """The search has passed its limit on work."""


def may_have_dead_ends(population: Population) -> bool:
    """Whether some arms' states may allow no action within the hard budgets, while others do."""
    if population.constraints and not _idling_keeps_constraints(population):
        return True
    hard = ~population.soft
    if not (hard & (population.layout.signs <= 0)).any():
        return not _idling_keeps_caps(population)
    return bool(population.constraints) or not _states_do_not_matter(population)


def _idling_keeps_caps(population: Population) -> bool:
    """Whether arms that all take their cheapest action keep every upper limit, in any states."""
    least_totals = population.arms * population.budget_table.min(axis=(0, 1))
    for layout in {id(layout.draws): layout for layout in population.layouts}.values():
        idle = layout.by_type(layout.at_cheapest(layout.draws)).max(axis=2)
        owners = np.broadcast_to(layout.owners, idle.shape).reshape(-1)
        needed = np.bincount(owners, (idle * population.sizes).reshape(-1), len(least_totals))
        if (needed > least_totals)[~population.soft].any():
            return False
    return True


def _states_do_not_matter(population: Population) -> bool:
    """Whether the hard budgets can be kept by actions that exist, and use the same, everywhere."""
    types, hard = np.flatnonzero(population.sizes), ~population.soft
    for signal, layout in enumerate(population.layouts):
        draws = layout.by_type(layout.draws * layout.of_owners(hard)[:, None])
        is_open = layout.by_type(layout.allowed).all(axis=2) & (draws == draws[..., :1]).all(
            axis=(0, 3)
        )
        if is_open.all() and not population.cumulative.any():
            continue  # If a step fails then, it fails from any states.
        if not is_open[:, types].any(axis=0).all():
            return False
        classes = Classes(types * layout.states, population.sizes[types], is_open[:, types])
        try:
            for step in range(len(population.budget_table)):
                OneStepProgram(population, Moment(step, signal), classes).best([0 * layout.rewards])
        except (InfeasibleError, SolverError):
            return False
    return True


def _idling_keeps_constraints(population: Population) -> bool:
    """Whether the user's constraints hold for idle arms in any states, with each column at 0."""
    layout = population.layout
    idle = layout.cheapest_pairs
    moments = product(range(population.deadline or 1), range(len(population.layouts)))
    for user_rows in filter(None, {population.user_rows(Moment(*moment)) for moment in moments}):
        by_state = [user_rows.on_arms[:, cells] for cells in layout.by_type(idle).T]
        for extreme in (csr_array.minimum, csr_array.maximum):
            excess = reduce(extreme, by_state) @ population.sizes - user_rows.program.rhs
            if (violation(user_rows.program.signs, excess) > FEASIBLE).any():
                return False
    return True


class ViabilityKernel:
    """Decides which states of one population are viable, on demand, and caches the answers."""

    def __init__(self, population: Population) -> None:
        self._population = population
        sizes = population.sizes[population.sizes > 0][:_MOST_ARMS].tolist()
        others = population.layout.states - 1
        states = math.prod(math.comb(min(size, _MOST_ARMS) + others, others) for size in sizes)
        self._work = (
            0 if population.arms <= _MOST_ARMS and states <= _MOST_STATES else _MOST_WORK + 1
        )
        self._viable: dict[_State, bool] = {}
        self._safe: dict[_Successors, bool] = {}

    @property
    def is_within_limit(self) -> bool:
        """Whether the search is still within its limit on work."""
        return self._work <= _MOST_WORK

    def _spend(self, work: int) -> None:
        self._work += work
        if not self.is_within_limit:
            raise SearchLimitError

    def actions(self, classes: Classes, moment: Moment) -> Counts:
        """``[row, action, cell]``: every allocation of these arms that keeps the hard budgets."""
        layout, choices = self._population.layouts[moment.signal], classes.open.sum(axis=0).tolist()
        ways = [
            math.comb(int(n) + k - 1, k - 1) for n, k in zip(classes.sizes, choices, strict=True)
        ]
        self._spend(_MOST_WORK + 1 if math.prod(ways) > _MOST_ACTIONS else 0)
        picks = np.indices(ways).reshape(len(ways), -1)
        taken: Counts = np.empty((picks.shape[1], *classes.open.shape), dtype=np.int64)
        for at, (size, is_open) in enumerate(
            zip(classes.sizes.tolist(), classes.open.T, strict=True)
        ):
            spreads = np.array(list(combinations_with_replacement(np.flatnonzero(is_open), size)))
            taken[:, :, at] = tally(spreads, layout.actions)[picks[at]]
        taken = classes.by_cell(layout, taken)
        used = layout.used(taken)
        least, most = self._population.limits(moment, TOLERANCE_FRACTION)
        taken = taken[((used >= least) & (used <= most)).all(axis=1)]
        if self._population.constraints:
            taken = taken[np.isfinite(self._population.user_costs(taken, moment))]
        return taken

    def _moment_key(self, moment: Moment) -> _MomentKey:
        """The parts of a moment that viability depends on, in hashable form."""
        population, saved = self._population, b""
        if moment.balance is not None and population.cumulative.any():
            balance = np.where(population.cumulative, moment.balance, 0.0)
            if population.deadline is None:
                # Without a deadline, savings take infinitely many values. Capping them and
                # rounding them down keeps the states finite, and errs on the safe side.
                most, unit = population.arms * population.largest_use, population.layout.use_units
                balance = np.trunc(balance.clip(-most, most) / unit) * unit + 0.0
            saved = balance.tobytes()
        return moment.step if population.deadline else 0, moment.signal, saved

    def _successors(self, allocation: Counts, moment: Moment) -> _Successors:
        """A compact description of all states that ``allocation[action, cell]`` may lead to."""
        if moment.step + 1 == self._population.deadline:
            return (), ()
        layout, balance = (
            self._population.layouts[moment.signal],
            self._population.balance_left_by(allocation, moment),
        )
        signals = self._population.chain.successors(moment.signal)
        starts, pairs = layout.kernel.indptr, np.flatnonzero(allocation).tolist()
        cells = [tuple(layout.kernel.indices[starts[at] : starts[at + 1]].tolist()) for at in pairs]
        return (
            tuple(
                self._moment_key(Moment(moment.step + 1, signal, balance)) for signal, _ in signals
            ),
            tuple(sorted(zip(cells, allocation.take(pairs).tolist(), strict=True))),
        )

    def _states(self, successors: _Successors) -> list[_State]:
        """List the states that `_successors` describes."""
        found: set[tuple[int, ...]] = {()}
        for cells, arms in successors[1]:
            self._spend(len(found) * math.comb(len(cells) + arms - 1, arms))
            ends = product(found, combinations_with_replacement(cells, arms))
            found = {tuple(sorted(old + new)) for old, new in ends}
        return list(product(successors[0], sorted(found)))

    def _successors_by_action(self, state: _State) -> Iterator[_Successors]:
        """Where each of a state's actions may lead, those that use the least first."""
        population, ((step, signal, saved), cells) = self._population, state
        moment = Moment(step, signal, np.frombuffer(saved) if saved else None)
        layout = population.layout
        classes = Classes.of(layout, np.bincount(cells, minlength=layout.cells))
        allocations = self.actions(classes, moment)
        self._spend(_WORK_PER_STATE + len(allocations))
        for at in np.argsort(np.tensordot(allocations, layout.load, axes=2), kind="stable"):
            self._spend(_WORK_PER_ACTION)
            yield self._successors(allocations[at], moment)

    def _are_viable(self, states: list[_State]) -> bool:
        """Whether all these states are viable, as a greatest fixed point computed on demand.

        Each state that is reached is assumed viable, and is given one action whose successors are
        then explored. A state that runs out of actions is a dead end. Every action that may lead to
        it is then unsafe, and the states that had chosen one try their next. When nothing is left
        to explore, the states that still have an action are viable.
        """
        viable, waiting, unsafe = self._viable, list(states), set[_Successors]()
        untried: dict[_State, Iterator[_Successors]] = {}
        chosen: dict[_State, _Successors] = {}
        chosen_by: dict[_Successors, list[_State]] = {}
        predecessors = defaultdict[_State, list[_Successors]](list)

        def may_be_safe(successors: _Successors) -> bool:
            if successors not in chosen_by:
                chosen_by[successors], targets = [], self._states(successors)
                if not all(viable.get(target, True) for target in targets):
                    unsafe.add(successors)
                for target in () if successors in unsafe else targets:
                    predecessors[target].append(successors)
                    waiting.append(target)
            return successors not in unsafe

        while waiting:
            state = waiting.pop()
            if state in viable or (state in chosen and chosen[state] not in unsafe):
                continue
            found = next(
                filter(may_be_safe, untried.setdefault(state, self._successors_by_action(state))),
                None,
            )
            if found is not None:
                chosen[state] = found
                chosen_by[found].append(state)
                continue
            viable[state] = False
            for successors in predecessors.pop(state, []):
                unsafe.add(successors)
                waiting += chosen_by[successors]
        viable.update({state: True for state in chosen if state not in viable})
        return all(viable[state] for state in states)

    def is_safe(self, allocation: Counts, moment: Moment) -> bool:
        """Whether some policy keeps every hard budget after ``[action, cell]``."""
        successors = self._successors(allocation, moment)
        if successors not in self._safe:
            self._safe[successors] = self._are_viable(self._states(successors))
        return self._safe[successors]

    def is_viable(self, counts: Counts, moment: Moment) -> bool:
        """Whether some policy keeps every hard budget from ``[cell]``."""
        return self._are_viable(
            [(self._moment_key(moment), tuple(cells_of(counts[None])[0].tolist()))]
        )
