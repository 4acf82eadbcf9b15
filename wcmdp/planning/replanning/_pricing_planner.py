"""Re-planning by decomposition, from each replication's last prices."""

from typing import TypeAlias, TypedDict

import attrs
import numpy as np

from wcmdp._util.arrays import Array, Counts, Floats
from wcmdp.layout import FluidProblem, Moment, Stages, Start
from wcmdp.planning.decomposition import (
    Decomposition,
    Guess,
    HorizonMixture,
    HorizonPricing,
    SmoothedPricing,
    sampled_guess,
)
from wcmdp.planning.replanning._priced_plan import PricedPlan
from wcmdp.planning.replanning._receding_horizon import RecedingHorizon
from wcmdp.planning.single_arm import values_at
from wcmdp.solvers import Solver

# Only the first step is carried out, so later ones may violate their budgets by this many times the
# tolerance. Meeting them exactly doubles the work.
_LATER_VIOLATION = 100
# Random transitions move the prices by about this many reward units over the square root of the
# number of arms. That is the first trust region around the relaxation's prices.
_NOISE = 3.0
# Its limits: too small a box takes rounds to grow, and in too large a one the prices oscillate.
_LEAST_BOX = 0.01
_MOST_BOX = 0.1
_BOX_RANGE = 1e-4, 1.0  # The same for a warm start, whose box follows the last change of prices.
# With very many types, a sample of one in this many sets the prices of later steps. A smaller
# sample is quicker and less exact.
_SAMPLE_PARTS = 16
_LEAST_SAMPLE = 20_000  # The least such sample. Arms that cycle lose 0.3% by one of 4,000.


class WarmStart(TypedDict):
    """A plan's prices, from which the search of the next step starts."""

    steps: Counts  # [stage]
    signals: Counts  # [stage]
    prices: Floats  # [stage, resource]
    box: float  # How far the first round of the search may move them.


WarmStarts: TypeAlias = dict[int, WarmStart]  # By replication.

_Pricing: TypeAlias = HorizonPricing | SmoothedPricing


class PricingPlanner:
    """Plans by decomposition, with one solver of subproblems for each value of the signal."""

    def __init__(
        self,
        receding: RecedingHorizon,
        solver: Solver,
        settings: Decomposition,
        last: WarmStarts | None,
        may_sample: bool,
    ) -> None:
        """With ``may_sample``, a sample of very many types sets the prices of later steps."""
        self._sample = receding.population.layout.types // _SAMPLE_PARTS
        self._is_sampled = may_sample and self._sample >= _LEAST_SAMPLE
        self._is_sampled &= not receding.population.has_balance
        self._receding, self._solver, self._settings = receding, solver, settings
        self._pricings: dict[tuple[int, int], tuple[_Pricing, Guess, float]] = {}
        self._last = last

    def _pricing(self, moment: Moment) -> tuple[_Pricing, Guess, float]:
        """The decomposition for a moment, with the relaxation's prices and the reward unit."""
        receding, key = self._receding, self._receding.key(moment)
        if key not in self._pricings:
            self._pricings = {old: kept for old, kept in self._pricings.items() if old[0] == key[0]}
            problem = receding.problem(moment)
            box = np.clip(_NOISE / receding.population.arms**0.5, _LEAST_BOX, _MOST_BOX)
            guess = Guess(
                receding.first_prices(problem, key[0]), float(box) if receding.optimum else 1.0
            )
            unit = receding.scale(problem).unit
            pricing_class = SmoothedPricing if problem.layout.has_many_budgets else HorizonPricing
            self._pricings[key] = (
                pricing_class(problem, unit, self._settings, self._solver),
                guess,
                unit,
            )
        return self._pricings[key]

    def _first_step(
        self, problem: FluidProblem, prices: Floats, moment: Moment, unit: float
    ) -> HorizonPricing:
        """The one-step problem whose terminal value is each arm's value at these later prices."""
        ahead = problem.ahead(0, values_at(problem, prices))
        short = attrs.evolve(self._receding, horizon=1, terminal=ahead)
        return HorizonPricing(short.problem(moment), unit, self._settings, self._solver)

    def _solve(
        self, counts: Array, moment: Moment, row: int | None
    ) -> tuple[_Pricing, Start, HorizonMixture]:
        """Solve from the last prices of replication ``row``; if None, afresh and not remembered."""
        pricing, guess, unit = self._pricing(moment)
        population, stages = self._receding.population, pricing.problem.stages
        start = population.starting_from(counts / population.arms)
        balance = start.balance if moment.balance is None else moment.balance / population.arms
        if moment.totals is not None:
            # A start's balance adds to the first stage's budgets, however they hold.
            budgets = pricing.problem.in_reach(moment.totals / population.arms)
            balance = balance + budgets - pricing.problem.budgets_in_reach[0]
        start = Start(start.shares, balance)
        if self._is_sampled and row is not None and len(stages) > 1:
            sampled = sampled_guess(pricing.problem, start, unit, self._solver, guess, self._sample)
            if sampled is not None and sampled is not guess:
                first = self._first_step(pricing.problem, sampled.prices, moment, unit)
                return first, start, first.solve(start, Guess(sampled.prices[:1], sampled.box))
        if self._last is not None and row in self._last:
            guess = _shifted(self._last[row], stages, guess)
        else:
            guess = sampled_guess(pricing.problem, start, unit, self._solver, guess) or guess
        mixture = pricing.solve(start, guess, _LATER_VIOLATION * self._settings.tolerance)
        box = min(max(max(mixture.moved, guess.box) / 2, _BOX_RANGE[0]), _BOX_RANGE[1])
        if self._last is not None and row is not None:
            self._last[row] = WarmStart(
                steps=stages.steps, signals=stages.signals, prices=mixture.prices, box=box
            )
        return pricing, start, mixture

    def first(self, counts: Array, moment: Moment) -> Floats:
        """As `Lookahead.first`, but raises `UnmetBudgets`."""
        return np.array([self.priced(row, moment, None).occupancy for row in counts])

    def priced(self, counts: Array, moment: Moment, replication: int | None) -> PricedPlan:
        """As `Lookahead.priced`, but raises `UnmetBudgets`."""
        pricing, start, mixture = self._solve(counts, moment, replication)
        first = self._receding.population.arms * pricing.first(start, mixture)
        return PricedPlan(first, pricing.problem, 0, mixture.prices)

    def cut(self, counts: Floats, moment: Moment) -> Floats:
        """As `Lookahead.cut`, but raises `UnmetBudgets`."""
        pricing, _, mixture = self._solve(counts, moment, None)
        problem, prices = pricing.problem, mixture.prices
        slopes = values_at(problem, prices)[0] + problem.budget_value(prices, None)
        if moment.balance is None:
            return slopes
        return np.append(slopes, np.where(problem.carried | problem.averaged, prices[0], 0))


def _shifted(last: WarmStart, stages: Stages, default: Guess) -> Guess:
    """The last plan's prices, moved one step earlier. New stages get the ``default`` prices."""
    prices = default.prices.copy()
    for step, signal, last_prices in zip(
        last["steps"], last["signals"], last["prices"], strict=True
    ):
        stage = stages.find(int(step) - 1, int(signal))
        if stage is not None:
            prices[stage] = last_prices
    return Guess(prices, last["box"])
