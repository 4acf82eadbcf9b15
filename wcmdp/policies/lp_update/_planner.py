"""LP-update's planner: the finite-horizon problem (8), from the observed counts."""

from collections.abc import Sequence
from functools import cache, lru_cache, partial
from typing import NamedTuple

import attrs
import numpy as np

from wcmdp._util.errors import InfeasibleError
from wcmdp.control.allocation import FirstStage, Preferences, rounds_badly
from wcmdp.control.improvement import FEW_ARMS, CutSearch, Improver, ViabilityGuard
from wcmdp.control.one_step import StepProblem
from wcmdp.control.pipeline import (
    KEPT_PRICE_LEVELS,
    BalanceCorrection,
    FutureUse,
    Martingale,
    PlannedStage,
    holds_in_expectation,
    needs_unbiased_rounding,
)
from wcmdp.layout import ByMoment, Moment, Population
from wcmdp.planning import FluidOptimum, Method, Terminal, exact_method, terminal_values
from wcmdp.planning.replanning import (
    BalanceValue,
    Lookahead,
    PriceLevels,
    RecedingHorizon,
    WarmStarts,
)
from wcmdp.policies.lp_update._horizon import default_horizon, is_unset
from wcmdp.solvers import Solver

# Duals cannot tell tied plans apart, so in the integer program an arm that leaves the plan costs
# this share of a typical regret. At the last step the Q-values are exact, and it costs nothing.
# More follows the plan's ties more closely, but overrides real differences. Set by judgement.
_PLAN_WEIGHT = 0.03


class _AtPrices(NamedTuple):
    """The parts that depend on the prices of the balances."""

    lookahead: Lookahead
    search: CutSearch
    preferences: ByMoment[Preferences]


class LookaheadPlanner:
    """A `Planner`, with the settings of `LPUpdate`."""

    def __init__(
        self,
        population: Population,
        horizon: int,
        terminal: Terminal,
        solver: Solver,
        method: Method,
    ) -> None:
        self.population, self._solver, self._method = population, solver, method
        self._ends_on_storage = terminal == "storage"
        self._receding = receding = _receding_horizon_of(
            population.for_planning(), horizon, terminal, solver, method
        )
        self.horizon: int | None = receding.horizon
        if method == "auto" and population.deadline is None and receding.horizon > horizon:
            self._method = exact_method(receding.problem(Moment()))
        self._guard = ViabilityGuard.of(population, solver, receding)
        self.refinements: Sequence[Improver] = ()  # Those that follow the cut search.
        self._balance_value = None
        if receding.optimum is not None and population.has_balance:
            self._balance_value = BalanceValue(population, receding.optimum)
        self._tracks_noise = needs_unbiased_rounding(population, receding.optimum)
        # Slow decisions are cached by their counts, so they must not depend on a warm start.
        is_quick = population.arms > FEW_ARMS and not rounds_badly(population)
        self.warm_starts: WarmStarts | None = None
        if is_quick and receding.decomposition(self._method) is not None:
            self.warm_starts = {}
        self._at_prices = lru_cache(KEPT_PRICE_LEVELS)(self._build)
        self._usual = self._at_prices((0.0,) * len(population.penalties))
        self.route: str | None = self._usual.lookahead.route

    def plan(self, step: StepProblem) -> FirstStage:
        """See `Planner.plan`."""
        parts = self._at(step.moment)
        return PlannedStage(step, parts.preferences.at(step.moment), parts)

    def improvers(self, step: StepProblem) -> Sequence[Improver]:
        """See `Planner.improvers`."""
        guards = [] if self._guard is None else [self._guard]
        return [self._at(step.moment).search, *self.refinements, *guards]

    def correction(self, replications: int) -> BalanceCorrection:
        """See `Planner.correction`."""
        if not holds_in_expectation(self.population):
            return BalanceCorrection()
        population, future = self.population, None
        if population.deadline is not None and self._receding.optimum is not None:
            optimum = FluidOptimum(self._receding.population, self._solver, self._method)
            future = FutureUse(population, optimum)
        return Martingale(population, future, replications)

    def _at(self, moment: Moment) -> _AtPrices:
        # A plan that reaches the end of time needs no value for what is left after it.
        if self._balance_value is None or self._receding.tail or self.population.deadline:
            return self._usual
        return self._at_prices(self._balance_value.price_levels(moment))

    def _build(self, price_levels: PriceLevels) -> _AtPrices:
        population, receding, value = self.population, self._receding, self._balance_value
        optimum, values = receding.optimum, None if value is None else value.values(price_levels)
        if value is not None and not receding.tail:
            receding = attrs.evolve(receding, slopes=partial(value.slopes, price_levels))
        if optimum is not None and values is not None and self._ends_on_storage:
            ends = [
                optimum.next_values(Moment(0, z), values) for z in range(len(population.layouts))
            ]
            receding = attrs.evolve(receding, terminal=np.array(ends))

        def preferences_at(moment: Moment) -> Preferences:
            layout = population.layouts[moment.signal]
            if optimum is None:
                q_values = layout.rewards + population.discount * layout.expect(receding.terminal)
            else:
                q_values = optimum.q_values(moment, values)
            if value is not None:
                q_values = q_values - layout.charge(value.savings_prices(price_levels, moment))
            return Preferences(
                q_values,
                unbiased=self._tracks_noise,
                tracks_noise=self._tracks_noise,
                plan_weight=0.0 if moment.step + 1 == population.deadline else _PLAN_WEIGHT,
                solver=self._solver,
            )

        lookahead = Lookahead(receding, self._solver, self._method, self.warm_starts)
        search = CutSearch(receding, self._solver, self._method, lookahead.route)
        return _AtPrices(lookahead, search, ByMoment(population, preferences_at))


def _receding_horizon_of(
    population: Population, horizon: int, terminal: Terminal, solver: Solver, method: Method
) -> RecedingHorizon:
    solve = cache(partial(FluidOptimum, population, solver, method, prices_only=True))
    ending = terminal_values(population, None if population.deadline else terminal, solve)
    try:
        optimum = solve()
    except InfeasibleError:
        optimum = None  # No steady state keeps the budgets, but the steps asked for may.
    on_storage = terminal == "storage"
    tail = on_storage and population.has_balance and population.discount < 1
    receding = RecedingHorizon(
        population, population.deadline or int(horizon), ending, optimum, tail=tail
    )
    if population.deadline is None and is_unset(horizon):
        return attrs.evolve(receding, horizon=default_horizon(receding, on_storage, method))
    return receding
