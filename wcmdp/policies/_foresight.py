"""Keeping clear of dead ends: states from which no action keeps the hard budgets for long."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.random import Generator

from wcmdp._arrays import Counts, Floats
from wcmdp.layout import Layout, Moment, Population
from wcmdp.planning import DEFAULT_HORIZON, exact_method, start_weights
from wcmdp.replanning import Lookahead, Outlook
from wcmdp.rounding import Kinds, Safety, Today, TooHard, can_be_stuck
from wcmdp.solvers import Solver

_REDRAWS = 20  # Of a start, before its neediest arms are moved.


class Foresight:
    """Exact for few arms. For more, a plan must be feasible, and whole where moves are certain."""

    def __init__(self, outlook: Outlook, solver: Solver) -> None:
        self._outlook, self._solver, self._population = outlook, solver, outlook.population
        self._safety = Safety(self._population)

    def _may_not_add_up(self, allocation: Counts, layout: Layout) -> bool:
        """Whether a floor or an exact budget may meet a state that is reached for certain."""
        # Under caps alone, arms whose course is certain and forced are whole in any plan.
        if (layout.signs[~self._population.soft] > 0).all():
            return False
        by_chance = (np.diff(layout.kernel.indptr) > 1).reshape(allocation.shape)
        is_sure = layout.advance(allocation * by_chance) == 0
        return bool(layout.advance(allocation)[is_sure].any())

    @cached_property
    def _planner(self) -> Lookahead:
        return Lookahead(self._outlook, self._solver, exact_method(self._outlook.problem(Moment())))

    def _has_a_plan(self, counts: Floats, moment: Moment) -> bool:
        return self._planner.cut(counts, moment) is not None

    def _has_a_future(self, allocation: Counts, moment: Moment) -> bool:
        population, layout = self._population, self._population.layouts[moment.signal]
        arriving = layout.advance(allocation)
        balance = population.balance_left_by(allocation, moment)
        later = (signal for signal, _ in population.chain.successors(moment.signal))
        return all(self._has_a_plan(arriving, Moment(moment.step + 1, z, balance)) for z in later)

    def safest(
        self,
        taken: Counts,
        kinds: Kinds,
        moment: Moment,
        today: Population,
        worth: Callable[[], Floats],
    ) -> Counts:
        """``taken[action, kind]`` if it leaves a future, and else the best action that does."""
        layout = today.layouts[moment.signal]
        allocation = kinds.by_cell(layout, taken)
        if moment.step + 1 == today.deadline:
            return taken
        if self._safety.has_time:
            with suppress(TooHard):
                if self._safety.is_safe(allocation, moment, today):
                    return taken
                others = self._safety.actions(kinds, moment, today)
                allocations = kinds.by_cell(layout, others)
                values = np.tensordot(allocations, worth(), axes=2)
                values -= today.fines(layout.used(allocations), today.totals(moment))
                values -= today.own_costs(allocations, moment)
                for at in np.argsort(-values, kind="stable"):
                    if self._safety.is_safe(allocations[at], moment, today):
                        return others[at]

        if not self._may_not_add_up(allocation, layout) and self._has_a_future(allocation, moment):
            return taken
        counts = allocation.sum(axis=0)
        found = self._planner.whole_first(counts, moment)
        if found is None:
            return taken  # Chance may yet be kind; if not, a later step says which budget fails.
        return Today(today, moment, kinds).nearest(found.astype(float), worth()).taken

    def safest_of(self, allocation: Counts, moment: Moment, worth: Callable[[], Floats]) -> Counts:
        """`safest` for ``[action, cell]``, on a day with no facts of its own."""
        layout = self._population.layout
        kinds = Kinds.of(layout, allocation.sum(axis=0))
        taken = self.safest(allocation[:, kinds.cells], kinds, moment, self._population, worth)
        return kinds.by_cell(layout, taken)

    def is_alive(self, counts: Counts, moment: Moment) -> bool:
        """Whether the hard budgets can be kept from ``[cell]``."""
        if self._safety.has_time:
            with suppress(TooHard):
                return self._safety.is_alive(counts, moment)
        return self._has_a_plan(counts.astype(float), moment)


def foresight_of(
    population: Population, solver: Solver, outlook: Outlook | None = None
) -> Foresight | None:
    """None where no choice can lead to a dead end. By default it looks the usual way ahead."""
    if not can_be_stuck(population):
        return None
    steps = population.deadline or DEFAULT_HORIZON
    return Foresight(outlook or Outlook(population, steps, population.terminal), solver)


def starting_counts(
    population: Population, solver: Solver, signals: Counts, rng: Generator
) -> Counts:
    """``[row, cell]``: where arms start. A start that the model leaves open is no dead end."""
    weights, layout = start_weights(population, solver), population.layout
    starts = population.draw_counts(weights, len(signals), rng)
    foresight = None if population.start is not None else foresight_of(population, solver)
    if foresight is None:
        return starts
    needs = np.where(layout.present, layout.at_cheapest(layout.load), np.inf)
    easiest = layout.per_cell(
        layout.by_type(needs).argmin(axis=1) + layout.states * np.arange(layout.types)
    )
    for counts, signal in zip(starts, signals.tolist(), strict=True):
        for attempt in range(2 * _REDRAWS):
            if foresight.is_alive(counts, Moment(0, signal, population.opening_balance())):
                break
            if attempt < _REDRAWS:
                counts[:] = population.draw_counts(weights, 1, rng)[0]
            else:
                moving = rng.binomial(counts, 2.0 ** (attempt + 1 - 2 * _REDRAWS))
                counts += np.bincount(easiest, moving, layout.cells).astype(np.int64) - moving
    return starts
