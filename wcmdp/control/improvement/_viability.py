"""The viability kernel (Aubin, 1991): the states from which the hard budgets can always be kept.

It is exact, whatever chance does, and only in reach for few arms.

A state is *dead* if each of its actions breaks a hard budget, or may lead to a dead state. The
search gives each state that it meets one action, and gives it the next when that one fails.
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
from wcmdp.layout import INSIDE, Moment, Population
from wcmdp.solvers import FEASIBLE, violation

_MOST_ARMS, _MOST_STATES, _MOST_ACTIONS = 16, 20_000, 20_000  # The last are those of one state.
_EFFORT = 3_000_000  # Actions and successors looked at, after which the search is given up.

_CALL = 200  # What one state costs at least, in those.

_When: TypeAlias = tuple[int, int, bytes]  # The step, the signal and the savings.
_State: TypeAlias = tuple[_When, tuple[int, ...]]  # With the arms' cells.
# Where an action may lead: the next moments, and sets of cells with the arms that go to each.
_Outcome: TypeAlias = tuple[tuple[_When, ...], tuple[tuple[tuple[int, ...], int], ...]]


class TooHard(Exception):
    """The search would take too long."""


def can_be_stuck(population: Population) -> bool:
    """Whether some arms' states may allow no action within the hard budgets, while others do."""
    if population.constraints and not _idling_obeys(population):
        return True
    hard = ~population.soft
    if not (hard & (population.layout.signs <= 0)).any():
        return not _idling_fits(population)
    return bool(population.constraints) or not _states_do_not_matter(population)


def _idling_fits(population: Population) -> bool:
    """Whether idle arms keep every cap, in any states."""
    least_totals = population.arms * population.budget_table.min(axis=(0, 1))
    for own in {id(own.draws): own for own in population.layouts}.values():
        idle = own.by_type(own.at_cheapest(own.draws)).max(axis=2)
        owners = np.broadcast_to(own.owners, idle.shape).reshape(-1)
        needed = np.bincount(owners, (idle * population.sizes).reshape(-1), len(least_totals))
        if (needed > least_totals)[~population.soft].any():
            return False
    return True


def _states_do_not_matter(population: Population) -> bool:
    """Whether the hard budgets can be kept by actions that exist, and use the same, everywhere."""
    types, hard = np.flatnonzero(population.sizes), ~population.soft
    for signal, own in enumerate(population.layouts):
        draws = own.by_type(own.draws * own.of_owners(hard)[:, None])
        is_open = own.by_type(own.allowed).all(axis=2) & (draws == draws[..., :1]).all(axis=(0, 3))
        if is_open.all() and not population.cumulative.any():
            continue  # If a step fails then, it fails from any states.
        if not is_open[:, types].any(axis=0).all():
            return False
        classes = Classes(types * own.states, population.sizes[types], is_open[:, types])
        try:
            for step in range(len(population.budget_table)):
                OneStepProgram(population, Moment(step, signal), classes).best([0 * own.rewards])
        except (InfeasibleError, SolverError):
            return False
    return True


def _idling_obeys(population: Population) -> bool:
    """Whether the user's constraints hold for idle arms in any states, with each column at 0."""
    layout = population.layout
    idle = layout.cheapest_pairs
    moments = product(range(population.deadline or 1), range(len(population.layouts)))
    for own in filter(None, {population.user_rows(Moment(*moment)) for moment in moments}):
        by_state = [own.on_arms[:, cells] for cells in layout.by_type(idle).T]
        for extreme in (csr_array.minimum, csr_array.maximum):
            excess = reduce(extreme, by_state) @ population.sizes - own.program.rhs
            if (violation(own.program.signs, excess) > FEASIBLE).any():
                return False
    return True


class ViabilityKernel:
    """Remembers what it has found out about one population."""

    def __init__(self, population: Population) -> None:
        self._population = population
        sizes = population.sizes[population.sizes > 0][:_MOST_ARMS].tolist()
        others = population.layout.states - 1
        states = math.prod(math.comb(min(size, _MOST_ARMS) + others, others) for size in sizes)
        self._work = 0 if population.arms <= _MOST_ARMS and states <= _MOST_STATES else _EFFORT + 1
        self._known: dict[_State, bool] = {}
        self._safe: dict[_Outcome, bool] = {}

    @property
    def has_time(self) -> bool:
        """Whether it has not yet given up."""
        return self._work <= _EFFORT

    def _spend(self, work: int) -> None:
        self._work += work
        if not self.has_time:
            raise TooHard

    def actions(self, classes: Classes, moment: Moment) -> Counts:
        """``[row, action, cell]``: all that keep the hard budgets."""
        layout, choices = self._population.layouts[moment.signal], classes.open.sum(axis=0).tolist()
        ways = [
            math.comb(int(n) + k - 1, k - 1) for n, k in zip(classes.sizes, choices, strict=True)
        ]
        self._spend(_EFFORT + 1 if math.prod(ways) > _MOST_ACTIONS else 0)
        picks = np.indices(ways).reshape(len(ways), -1)
        taken: Counts = np.empty((picks.shape[1], *classes.open.shape), dtype=np.int64)
        for at, (size, is_open) in enumerate(
            zip(classes.sizes.tolist(), classes.open.T, strict=True)
        ):
            spreads = np.array(list(combinations_with_replacement(np.flatnonzero(is_open), size)))
            taken[:, :, at] = tally(spreads, layout.actions)[picks[at]]
        taken = classes.by_cell(layout, taken)
        used = layout.used(taken)
        least, most = self._population.limits(moment, INSIDE)
        taken = taken[((used >= least) & (used <= most)).all(axis=1)]
        if self._population.constraints:
            taken = taken[np.isfinite(self._population.user_costs(taken, moment))]
        return taken

    def _when(self, moment: Moment) -> _When:
        population, saved = self._population, b""
        if moment.balance is not None and population.cumulative.any():
            balance = np.where(population.cumulative, moment.balance, 0.0)
            if population.deadline is None:
                # Savings would take endless values. Counting fewer of them errs on the safe side.
                most, unit = population.arms * population.largest_use, population.layout.use_units
                balance = np.trunc(balance.clip(-most, most) / unit) * unit + 0.0
            saved = balance.tobytes()
        return moment.step if population.deadline else 0, moment.signal, saved

    def _after(self, allocation: Counts, moment: Moment) -> _Outcome:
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
            tuple(self._when(Moment(moment.step + 1, signal, balance)) for signal, _ in signals),
            tuple(sorted(zip(cells, allocation.take(pairs).tolist(), strict=True))),
        )

    def _states(self, outcome: _Outcome) -> list[_State]:
        found: set[tuple[int, ...]] = {()}
        for cells, arms in outcome[1]:
            self._spend(len(found) * math.comb(len(cells) + arms - 1, arms))
            ends = product(found, combinations_with_replacement(cells, arms))
            found = {tuple(sorted(old + new)) for old, new in ends}
        return list(product(outcome[0], sorted(found)))

    def _options(self, state: _State) -> Iterator[_Outcome]:
        """Where each of a state's actions may lead, the thriftiest first."""
        population, ((step, signal, saved), cells) = self._population, state
        moment = Moment(step, signal, np.frombuffer(saved) if saved else None)
        layout = population.layout
        classes = Classes.of(layout, np.bincount(cells, minlength=layout.cells))
        allocations = self.actions(classes, moment)
        self._spend(_CALL + len(allocations))
        for at in np.argsort(np.tensordot(allocations, layout.load, axes=2), kind="stable"):
            self._spend(_CALL // 10)
            yield self._after(allocations[at], moment)

    def _are_alive(self, states: list[_State]) -> bool:
        known, waiting, doomed = self._known, list(states), set[_Outcome]()
        options: dict[_State, Iterator[_Outcome]] = {}
        chosen: dict[_State, _Outcome] = {}
        choosers: dict[_Outcome, list[_State]] = {}
        sources = defaultdict[_State, list[_Outcome]](list)

        def may_be_safe(outcome: _Outcome) -> bool:
            if outcome not in choosers:
                choosers[outcome], targets = [], self._states(outcome)
                if not all(known.get(target, True) for target in targets):
                    doomed.add(outcome)
                for target in () if outcome in doomed else targets:
                    sources[target].append(outcome)
                    waiting.append(target)
            return outcome not in doomed

        while waiting:
            state = waiting.pop()
            if state in known or (state in chosen and chosen[state] not in doomed):
                continue
            found = next(filter(may_be_safe, options.setdefault(state, self._options(state))), None)
            if found is not None:
                chosen[state] = found
                choosers[found].append(state)
                continue
            known[state] = False
            for outcome in sources.pop(state, []):
                doomed.add(outcome)
                waiting += choosers[outcome]
        known.update({state: True for state in chosen if state not in known})
        return all(known[state] for state in states)

    def is_safe(self, allocation: Counts, moment: Moment) -> bool:
        """Whether some policy keeps every hard budget after ``[action, cell]``."""
        outcome = self._after(allocation, moment)
        if outcome not in self._safe:
            self._safe[outcome] = self._are_alive(self._states(outcome))
        return self._safe[outcome]

    def is_alive(self, counts: Counts, moment: Moment) -> bool:
        """Whether some policy keeps every hard budget from ``[cell]``."""
        return self._are_alive([(self._when(moment), tuple(cells_of(counts[None])[0].tolist()))])
