"""LP-update at work."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._arrays import Counts, Floats
from wcmdp._errors import InfeasibleError
from wcmdp.control import Engine, by_program
from wcmdp.layout import ByMoment, Moment, Population, Remembered
from wcmdp.planning import FluidOptimum, Method, exact_method, terminal_values
from wcmdp.policies._foresight import foresight_of
from wcmdp.policies.lp_update._first_step import FirstStepSearch
from wcmdp.policies.lp_update._horizon import FEW_ARMS, default_horizon, is_unset
from wcmdp.policies.lp_update._luck import Luck
from wcmdp.replanning import BalanceValue, Guide, LastPrices, Lookahead, Notches, Outlook
from wcmdp.rounding import Kinds, Rounder, Today, is_lumpy
from wcmdp.solvers import Solver

if TYPE_CHECKING:
    from wcmdp.policies.lp_update._policy import LPUpdate

_KEPT_PLANNERS = 64


class _Planning:
    """Plans and rounds for one value of the balances."""

    def __init__(
        self,
        outlook: Outlook,
        solver: Solver,
        method: Method,
        rounder_at: Callable[[Moment], Rounder],
        last: LastPrices | None,
    ) -> None:
        self.planner = Lookahead(outlook, solver, method, last)
        self.rounder = ByMoment(outlook.population, rounder_at)
        self.search = cache(partial(FirstStepSearch, outlook, solver, method))


class Updating(Engine):
    """Rounds the plan, and searches near it among few arms; or else solves today's program."""

    trusted = True

    def __init__(
        self, policy: "LPUpdate", population: Population, rng: Generator, replications: int
    ) -> None:
        super().__init__(population, rng)
        self._solver, self._method = policy.solver, policy.method
        self._ends_on_storage = policy.terminal == "storage"
        self._outlook = outlook = _outlook_of(policy, population.for_planning())
        optimum, self.horizon = outlook.optimum, outlook.horizon
        if (
            self._method == "auto"
            and population.deadline is None
            and outlook.horizon > policy.horizon
        ):
            self._method = exact_method(outlook.problem(Moment()))
        self._foresight = foresight_of(population, self._solver, outlook)
        self._is_few, self._is_lumpy = population.arms <= FEW_ARMS, is_lumpy(population)
        self._value = self._luck = None
        if optimum is not None and population.has_balance:
            self._value = BalanceValue(population, optimum)
            binds = (population.on_average & (optimum.mean_prices != 0)).any()
            if binds and not (population.average or self._is_lumpy):
                self._luck = Luck(population, FluidOptimum(population, self._solver), replications)
        self._last: LastPrices = {}
        self._planning = lru_cache(_KEPT_PLANNERS)(self._planning_at)
        self._usual = self._planning((0.0,) * len(population.penalties))
        self.route = self._usual.planner.route
        self._remembered = Remembered(self._decide, population)

    def _at(self, moment: Moment) -> _Planning:
        # A plan that reaches the end of time needs no value for what is left after it.
        if self._value is None or self._outlook.tail or self.population.deadline:
            return self._usual
        return self._planning(self._value.notches(moment))

    def _planning_at(self, notches: Notches) -> _Planning:
        population, outlook, value = self.population, self._outlook, self._value
        optimum, values = outlook.optimum, None if value is None else value.values(notches)
        if value is not None and not outlook.tail:
            outlook = attrs.evolve(outlook, slopes=partial(value.slopes, notches))
        if optimum is not None and values is not None and self._ends_on_storage:
            ends = [optimum.storage(Moment(0, z), values) for z in range(len(population.layouts))]
            outlook = attrs.evolve(outlook, terminal=np.array(ends))

        def rounder_at(moment: Moment) -> Rounder:
            layout = population.layouts[moment.signal]
            if optimum is None:
                worth = layout.rewards + population.discount * layout.expect(outlook.terminal)
            else:
                worth = optimum.worth(moment, values)
            if value is not None:
                worth = worth - layout.charge(value.of_savings(notches, moment))
            return Rounder(population, worth, moment.signal, by_lot=self._luck is not None)

        last = None if self._is_few or self._is_lumpy else self._last
        return _Planning(outlook, self._solver, self._method, rounder_at, last)

    def _guide_for(self, counts: Counts, moment: Moment) -> Guide:
        seen = moment if self._luck is None else self._luck.left_out(counts, moment)
        return self._at(moment).planner.guide(counts, seen)

    def _allocate_by_facts(self, kinds: Kinds, moment: Moment, today: Population) -> Counts:
        guide = self._guide_for(kinds.by_cell(self.layout, kinds.sizes), moment)
        program = Today(today, moment, kinds, self._solver)
        choice = program.best([guide.worth], guide.plan, guide.prices, guide.straying)
        # Among many distinct arms, today's choices hardly move the later prices.
        if self.route == "flat" and (self._is_few or not self._is_lumpy):
            choice = self._at(moment).search().refined(program, choice, guide, moment, today)
        if self._foresight is None:
            return choice.taken
        return self._foresight.safest(choice.taken, kinds, moment, today, lambda: guide.worth)

    def _improved(self, rounded: Counts, moment: Moment) -> Counts:
        """The best action near one rounding, out of any dead end.

        The paper's two-action case keeps Algorithm 2, however few the arms.
        """
        planning = self._at(moment)
        if self._is_few and not planning.rounder.at(moment).draws:
            rounded = planning.search().best_near(rounded, moment)
        if self._foresight is None:
            return rounded
        counts = rounded.sum(axis=0)
        return self._foresight.safest_of(
            rounded, moment, lambda: self._guide_for(counts, moment).worth
        )

    def _decide(self, counts: Counts, moment: Moment) -> Counts:
        if self._is_lumpy:
            return np.array([by_program(self, row, moment) for row in counts])
        planning = self._at(moment)
        rounder = planning.rounder.at(moment)
        if self._luck is not None:
            seen = self._luck.left_out(counts[0], moment)
            tickets = rounder.lottery(
                planning.planner.first(counts, seen)[0], counts[0], moment, self.rng
            )
            allocations = self._luck.draw(tickets, moment, seen, self.rng)[None]
        else:
            allocations = rounder.round(
                planning.planner.first(counts, moment), counts, moment, self.rng
            )
        if self._foresight is not None or (self._is_few and not rounder.draws):
            return np.array([self._improved(own, moment) for own in allocations])
        return allocations

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        # Among many arms counts seldom repeat, and looking them up costs as much as deciding.
        if self._is_lumpy or (self._is_few and not self._usual.rounder.at(moment).draws):
            return self._remembered(counts, moment)
        return self._decide(counts, moment)

    def law(self, counts: Counts, moment: Moment) -> tuple[Floats, Counts]:
        if self._is_lumpy:
            return np.ones(1), self._decide(counts[None], moment)
        plan = self._usual.planner.first(counts[None], moment)[0]
        chances, allocations = self._usual.rounder.at(moment).law(plan, counts, moment)
        return chances, np.array([self._improved(own, moment) for own in allocations])

    def snapshot(self) -> dict[str, Any]:
        found: dict[str, Any] = {"plan": dict(self._last.get(0, {}))}
        found["resources"] = [entry.name for entry in self.layout.resources]
        if self._luck is not None:
            found |= {"luck": self._luck.sums.copy(), "expected": self._luck.expected.copy()}
        return found

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._last.clear()
        if snapshot.get("resources") != [entry.name for entry in self.layout.resources]:
            snapshot = {}  # A group has come or gone.
        self._last.update({0: snapshot["plan"]} if snapshot.get("plan") else {})
        if self._luck is not None and "luck" in snapshot:
            self._luck.sums[:], self._luck.expected[:] = snapshot["luck"], snapshot["expected"]


def _outlook_of(policy: "LPUpdate", population: Population) -> Outlook:
    solve = cache(partial(FluidOptimum, population, policy.solver, policy.method, rough=True))
    terminal = terminal_values(population, None if population.deadline else policy.terminal, solve)
    try:
        optimum = solve()
    except InfeasibleError:
        optimum = None  # No steady state keeps the budgets, but the steps asked for may.
    on_storage = policy.terminal == "storage"
    tail = on_storage and population.has_balance and population.discount < 1
    outlook = Outlook(
        population, population.deadline or int(policy.horizon), terminal, optimum, tail=tail
    )
    if population.deadline is None and is_unset(policy.horizon):
        return attrs.evolve(outlook, horizon=default_horizon(outlook, on_storage, policy.method))
    return outlook
