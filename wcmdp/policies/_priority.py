"""Policies that take the whole-arm allocation of greatest worth."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import TypeAlias

import attrs
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from wcmdp._arrays import Counts, Floats
from wcmdp._errors import PolicyError
from wcmdp.control import Engine, Policy, by_program
from wcmdp.layout import ByMoment, Moment, Population, Remembered, to_cells
from wcmdp.model import (
    BySignal,
    Model,
    by_action_and_state,
    each_variant,
    in_full,
    in_signal_order,
    under,
)
from wcmdp.planning import FluidOptimum
from wcmdp.replanning import BalanceValue, Guide, Lookahead, Notches, Outlook
from wcmdp.rounding import Kinds, Rounder, Switch, Today, best_allocation, is_lumpy
from wcmdp.solvers import HIGHS

_EXACT_COUNTS = 1000  # An integer program for each of this many counts takes a few seconds.
_TIES = 1e-4  # Worths that differ by less than this share of a typical difference are tied.
_Rule: TypeAlias = Callable[[Counts, Moment], Counts]


class PriorityPolicy(Policy):
    """Base of policies that give each action in each state a fixed worth.

    At every step the arms take the allocation of greatest total worth within all budgets. That
    is exact for two actions with one unit-cost resource, and wherever the arms can spread over
    the states in at most 1,000 ways. Elsewhere, and with budgets that bend, the best fractional
    allocation is rounded. A budget held on average is then passed only where it must be.
    """

    def worth(self, model: Model) -> ArrayLike | BySignal:
        """Return ``[action, state]``. Raise `NotApplicableError` for an unsuitable model."""
        raise PolicyError(f"{self.name} must define worth(model)")

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        model = population.model
        labels = population.layout.labels
        what = f"the worth of policy {self.name!r}"

        def read(given: object) -> Floats:
            values = by_action_and_state(given, what, labels, model.allowed.reshape(labels.shape))
            return to_cells(in_full(values, labels))

        worth = each_variant(in_signal_order(self.worth(model), model.signal, what), read)
        return Ranking(population, rng, lambda moment: under(worth, moment.signal))


class Ranking(Engine):
    """Runs a priority policy whose ``worth(moment)`` is ``[action, cell]``."""

    trusted = True

    def __init__(
        self,
        population: Population,
        rng: Generator,
        worth: Callable[[Moment], Floats],
        optimum: FluidOptimum | None = None,
        exact: bool | None = None,
        savings: tuple[BalanceValue, Notches] | None = None,
    ) -> None:
        """Ties go to the plan of any ``optimum``. A balance is worth only any ``savings``."""
        super().__init__(population, rng)
        self._worth, self._optimum, self._savings = worth, optimum, savings
        self._exact = _few_counts(population) if exact is None else exact
        self._is_lumpy = bool(exact is None or population.constraints) and is_lumpy(population)
        self._solver = HIGHS if optimum is None else optimum.solver
        self._rule = ByMoment(population, self._build)

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        return self._rule.at(moment)(counts, moment)

    @cached_property
    def _planner(self) -> Lookahead:
        slopes = self._savings and partial(self._savings[0].slopes, self._savings[1])
        nothing = np.zeros(self.layout.cells)
        outlook = Outlook(self.population, 1, nothing, self._optimum, self._worth, slopes)
        return Lookahead(outlook, self._solver, "auto")

    def _choices(self, moment: Moment) -> Floats | None:
        """``[action, cell]``: how the relaxation splits each cell's arms, if it has a say."""
        optimum = self._optimum
        if optimum is None or optimum.fluid.deadline is None or not optimum.solution.occupancy.size:
            return None
        return optimum.choices(moment)

    def _guide_for(self, counts: Counts, moment: Moment) -> Guide:
        if self.population.has_balance:
            guide = self._planner.guide(counts, moment)
        else:
            nothing = np.zeros(len(self.layout.resources))
            prices = nothing if self._optimum is None else self._optimum.prices(moment)
            guide = Guide(self._worth(moment), prices, nothing, nothing)
        choices = self._choices(moment)
        return guide if choices is None else attrs.evolve(guide, plan=choices * counts)

    def _allocate_by_facts(self, kinds: Kinds, moment: Moment, today: Population) -> Counts:
        guide = self._guide_for(kinds.by_cell(self.layout, kinds.sizes), moment)
        program = Today(today, moment, kinds, self._solver)
        return program.best([guide.worth], guide.plan, guide.prices, guide.straying, _TIES).taken

    def _splits_ties(self, moment: Moment) -> bool:
        """Whether the relaxation splits more cells than its binding budgets account for."""
        choices, optimum = self._choices(moment), self._optimum
        if choices is None or optimum is None:
            return False
        planned = optimum.at(optimum.solution.occupancy, moment.step, moment.signal).any(axis=0)
        splits = np.count_nonzero(choices[:, planned]) - planned.sum()
        return bool(splits > np.count_nonzero(optimum.prices(moment)[~self.population.soft]))

    def _build(self, moment: Moment) -> _Rule:
        population, worth = self.population, self._worth(moment)

        def exactly(counts: Counts, moment: Moment) -> Counts:
            return np.array([by_program(self, row, moment) for row in counts])

        if self._is_lumpy or (self._splits_ties(moment) and not population.on_average.any()):
            return Remembered(exactly, population)
        switch = Switch.of(population, moment.signal)
        if switch is not None and not population.bends:
            return _InOrder(population, switch, worth)
        if self._exact and not population.bends:
            return Remembered(exactly, population)
        if self._savings is not None:
            value, notches = self._savings
            worth = worth - population.layouts[moment.signal].charge(
                value.of_savings(notches, moment)
            )
        by_lot = population.has_balance and not (self._savings and population.average)
        rounder = Rounder(population, worth, moment.signal, by_lot)

        def rounded(counts: Counts, moment: Moment) -> Counts:
            return rounder.round(self._planner.first(counts, moment), counts, moment, self.rng)

        return rounded if population.has_balance else Remembered(rounded, population)


def _few_counts(population: Population) -> bool:
    sizes, ways = population.sizes, 1
    states = population.layout.by_type(population.layout.present).sum(axis=1)
    for arm_type in np.flatnonzero((sizes > 0) & (states > 1)):
        ways *= math.comb(int(sizes[arm_type] + states[arm_type] - 1), int(states[arm_type] - 1))
        if ways > _EXACT_COUNTS:
            return False
    return True


class _InOrder:
    """Two actions: arms take the capped one in falling order of its advantage."""

    def __init__(self, population: Population, switch: Switch, worth: Floats) -> None:
        self._population, self._switch, self._worth = population, switch, worth
        allowed = population.layout.allowed[[switch.capped, 1 - switch.capped]]
        advantage = worth[switch.capped] - worth[1 - switch.capped]
        advantage = np.where(allowed[0], np.where(allowed[1], advantage, np.inf), -np.inf)
        self._order = np.argsort(-advantage, kind="stable")
        self._back = np.argsort(self._order)
        self._classes = np.array([~allowed[1], advantage > 0, allowed[0]], dtype=np.int64).T

    def __call__(self, counts: Counts, moment: Moment) -> Counts:
        fewest, most = self._switch.range(moment)
        forced, keen, able = (counts @ self._classes).T
        for row in np.flatnonzero((forced > most) | (able < fewest) | (fewest > most)):
            # Raises, and says why.
            best_allocation(self._population, counts[row], moment, self._worth)
        queued = counts[:, self._order]
        room = keen.clip(fewest, most)[:, None] - (queued.cumsum(axis=1) - queued)
        return self._switch.allocation(room.clip(0, queued)[:, self._back], counts)
