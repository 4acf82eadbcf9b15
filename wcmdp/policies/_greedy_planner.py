"""The planner of the priority policies: one step, which is greedy on fixed Q-values."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from typing import TypeAlias

import numpy as np

from wcmdp._util.arrays import Floats
from wcmdp.control.allocation import Duals, FirstStage, Preferences
from wcmdp.control.improvement import Improver, ViabilityGuard
from wcmdp.control.one_step import StepProblem
from wcmdp.control.pipeline import (
    KEPT_PRICE_LEVELS,
    BalanceCorrection,
    Martingale,
    PlannedStage,
    needs_unbiased_rounding,
)
from wcmdp.layout import ByMoment, Moment, Population
from wcmdp.planning import FluidOptimum
from wcmdp.planning.replanning import BalanceValue, Lookahead, PriceLevels, RecedingHorizon
from wcmdp.solvers import HIGHS

# With at most this many possible counts, each is solved exactly and cached. An integer program for
# each of them takes a few seconds in all.
_EXACT_COUNTS = 1000
# Q-values that differ by less than this share of a typical regret are tied, and the plan decides.
# It must exceed the solver's tolerance, and stay under real differences.
_TIES = 1e-4

# ``[action, cell]`` at a moment. It is given an arm's ``values[stage, cell]`` at the prices that
# the balances call for, or None where those are the relaxation's.
QValues: TypeAlias = Callable[[Moment, Floats | None], Floats]


class GreedyPlanner:
    """A `Planner` that maximises this step's sum of Q-values.

    Given the relaxation's ``optimum``, it also breaks ties as the relaxation does, puts a value on
    balances, and avoids dead ends.
    """

    horizon: int | None = None
    warm_starts = None

    def __init__(
        self,
        population: Population,
        q_values: QValues,
        optimum: FluidOptimum | None = None,
        exact: bool | None = None,
    ) -> None:
        self.population, self.q_values, self.optimum, self.exact = (
            population,
            q_values,
            optimum,
            exact,
        )
        self.route = None if optimum is None else optimum.solution.route
        self.solver = HIGHS if optimum is None else optimum.solver
        self.tracks_noise = needs_unbiased_rounding(population, optimum)
        self._guard = None if optimum is None else ViabilityGuard.of(population, self.solver)
        self.balance_value = None
        if optimum is not None and population.has_balance:
            self.balance_value = BalanceValue(population, optimum)
        self._at_prices = lru_cache(KEPT_PRICE_LEVELS)(partial(_AtPrices, self))

    def plan(self, step: StepProblem) -> FirstStage:
        """See `Planner.plan`."""
        value = self.balance_value
        parts = self._at_prices(() if value is None else value.price_levels(step.moment))
        moment, preferences = step.moment, parts.preferences.at(step.moment)
        if value is None or moment.balance is None:
            return _GreedyStage(step, preferences, parts, self.optimum)
        # A plan of one step would spend the whole balance on arms that are tied at its price.
        reserve = value.reserve_after(moment.step)
        spendable = step._replace(moment=moment._replace(balance=moment.balance - reserve))
        first = _GreedyStage(spendable, preferences, parts, self.optimum)
        first.reserve = reserve
        return first

    def improvers(self, step: StepProblem) -> Sequence[Improver]:
        """See `Planner.improvers`."""
        return [] if self._guard is None else [self._guard]

    def correction(self, replications: int) -> BalanceCorrection:
        """A plan of one step knows no future use, so only the rounding is corrected for."""
        if not self.tracks_noise:
            return BalanceCorrection()
        return Martingale(self.population, None, replications)


class _AtPrices:
    """The parts that depend on the prices of the balances."""

    def __init__(self, planner: GreedyPlanner, price_levels: PriceLevels) -> None:
        self._planner, self._price_levels, value = planner, price_levels, planner.balance_value
        self._values = None if value is None else value.values(price_levels)
        self.preferences = ByMoment(planner.population, self._preferences_at)

    def _q_values(self, moment: Moment) -> Floats:
        return self._planner.q_values(moment, self._values)

    @cached_property
    def lookahead(self) -> Lookahead:
        planner, value = self._planner, self._planner.balance_value
        slopes = None if value is None else partial(value.slopes, self._price_levels)
        nothing = np.zeros(planner.population.layout.cells)
        receding = RecedingHorizon(
            planner.population, 1, nothing, planner.optimum, self._q_values, slopes
        )
        return Lookahead(receding, planner.solver, "auto")

    def _preferences_at(self, moment: Moment) -> Preferences:
        planner, population = self._planner, self._planner.population
        q_values, value = self._q_values(moment), planner.balance_value
        if value is not None:
            savings = value.savings_prices(self._price_levels, moment)
            q_values = q_values - population.layouts[moment.signal].charge(savings)
        follows_ties = _splits_ties(planner.optimum, moment) and not population.on_average.any()
        # In the long run, the balance's price corrects for a biased rounding.
        is_corrected = value is not None and population.average
        return Preferences(
            q_values,
            greedy=not follows_ties,
            exact=follows_ties or _wants_program(population, planner.exact),
            unbiased=population.has_balance and not is_corrected,
            tracks_noise=planner.tracks_noise,
            plan_weight=_TIES,
            solver=planner.solver,
        )


class _GreedyStage(PlannedStage):
    """Its duals need no program, unless a balance must be priced."""

    def __init__(
        self,
        step: StepProblem,
        preferences: Preferences,
        source: _AtPrices,
        optimum: FluidOptimum | None,
    ) -> None:
        super().__init__(step, preferences, source)
        self._optimum = optimum

    def duals(self, row: int, moment: Moment | None = None) -> Duals:
        step, optimum = self.step, self._optimum
        if step.population.has_balance:
            duals = super().duals(row, moment)
        else:
            nothing = np.zeros(len(step.layout.resources))
            prices = nothing if optimum is None else optimum.prices(step.moment)
            duals = Duals(self.preferences.q_values, prices, nothing)
        choices = _choices(optimum, step.moment)
        return duals if choices is None else duals._replace(plan=choices * step.counts[row])


def _choices(optimum: FluidOptimum | None, moment: Moment) -> Floats | None:
    """``[action, cell]``: how the relaxation splits each cell's arms before a deadline."""
    if optimum is None or optimum.fluid.deadline is None or not optimum.solution.occupancy.size:
        return None
    return optimum.choices(moment)


def _splits_ties(optimum: FluidOptimum | None, moment: Moment) -> bool:
    """Whether the relaxation splits more cells than its binding budgets account for.

    Q-values alone would then send all tied arms one way, and break a later budget.
    """
    choices = _choices(optimum, moment)
    if choices is None or optimum is None:
        return False
    planned = optimum.at(optimum.solution.occupancy, moment.step, moment.signal).any(axis=0)
    splits = np.count_nonzero(choices[:, planned]) - planned.sum()
    return bool(splits > np.count_nonzero(optimum.prices(moment)[~optimum.fluid.soft]))


def _wants_program(population: Population, asked: bool | None) -> bool | None:
    """`Preferences.exact`, from the ``exact=`` that the user asked for."""
    if population.has_more_than_hard_budgets:
        return None if asked is None else False  # These need the plan's split of the arms.
    if asked is None and _has_few_counts(population):
        return True
    return asked


def _has_few_counts(population: Population) -> bool:
    """Whether the arms can spread over the states in at most `_EXACT_COUNTS` ways."""
    sizes, ways = population.sizes, 1
    states = population.layout.by_type(population.layout.present).sum(axis=1)
    for arm_type in np.flatnonzero((sizes > 0) & (states > 1)):
        ways *= math.comb(int(sizes[arm_type] + states[arm_type] - 1), int(states[arm_type] - 1))
        if ways > _EXACT_COUNTS:
            return False
    return True
