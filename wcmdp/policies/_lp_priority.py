"""The LP-priority policy."""

from collections.abc import Callable
from functools import lru_cache

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._arrays import Counts, Floats, read_only
from wcmdp.control import Engine, Policy
from wcmdp.layout import Moment, Population, fluid_of
from wcmdp.model import Model
from wcmdp.planning import FluidOptimum
from wcmdp.policies._foresight import foresight_of
from wcmdp.policies._priority import Ranking
from wcmdp.replanning import BalanceValue, Guide, Notches
from wcmdp.rounding import Kinds
from wcmdp.solvers import HIGHS, Solver, as_solver

_KEPT_RANKINGS = 64
_NUDGE = 1e-7  # In reward units: of actions whose worths tie, the plan's goes first.


@attrs.frozen
class LPPriority(Policy):
    """Rank actions once, by the relaxation's action values, and act greedily on them.

    Attributes
    ----------
    solver
        As in `relax`.
    exact
        True solves an integer program for every new set of counts, and False rounds the best
        fractional allocation. By default it is as in `PriorityPolicy`.
    """

    solver: Solver = attrs.field(default=HIGHS, converter=as_solver)
    exact: bool | None = attrs.field(default=None, kw_only=True)
    name = "LP-priority"

    def indices(self, model: Model, arms: int | None = None) -> Floats:
        """Return ``[action, state]``: ``Q = r - nu.D + P lambda``, less Q of the free action.

        For a two-action bandit, row 1 is the LP index. In states that y* never visits, Q comes
        from the Bellman equation at the prices. Forbidden actions get minus infinity. Under a
        deadline, these are the first step's. With a signal, its value is a leading axis.
        """
        optimum, found = FluidOptimum(fluid_of(model, arms), self.solver), []
        for signal, layout in enumerate(optimum.fluid.layouts):
            values = optimum.worth(Moment(0, signal), optimum.bellman_values)
            values -= layout.charge(optimum.prices(Moment(0, signal)))
            values -= layout.at_cheapest(values)
            found.append(layout.public_pairs(np.where(layout.allowed, values, -np.inf)))
        return read_only(found[0] if model.signal is None else found)

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        optimum = FluidOptimum(population.for_planning(), self.solver, rough=True)
        return _ByRelaxation(population, rng, optimum, self.exact)


class _ByRelaxation(Engine):
    """Ranks at the relaxation's prices, or at those that the balances call for."""

    trusted = True

    def __init__(
        self, population: Population, rng: Generator, optimum: FluidOptimum, exact: bool | None
    ) -> None:
        super().__init__(population, rng)
        self._optimum, self._exact, self.route = optimum, exact, optimum.solution.route
        self._value = BalanceValue(population, optimum) if population.has_balance else None
        self._foresight = foresight_of(population, optimum.solver)
        self._ranking = lru_cache(maxsize=_KEPT_RANKINGS)(self._ranking_at)

    def _ranking_at(self, notches: Notches) -> Ranking:
        optimum, value = self._optimum, self._value
        values = None if value is None else value.values(notches)
        follows = optimum.fluid.deadline is not None and optimum.solution.occupancy.size

        def worth(moment: Moment) -> Floats:
            # Budgets limit the allocation themselves; charging their prices too would count twice.
            found = optimum.worth(moment, optimum.bellman_values if values is None else values)
            if follows:
                found += _NUDGE * optimum.solution.scale.unit * optimum.choices(moment)
            return found

        savings = None if value is None else (value, notches)
        return Ranking(self.population, self.rng, worth, optimum, self._exact, savings)

    def _at(self, moment: Moment) -> Ranking:
        return self._ranking(() if self._value is None else self._value.notches(moment))

    def _worth(self, counts: Counts, moment: Moment) -> Callable[[], Floats]:
        return lambda: self._guide_for(counts, moment).worth

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        allocations = self._at(moment).allocate(counts, moment)
        if self._foresight is None:
            return allocations
        both = zip(allocations, counts, strict=True)
        return np.array(
            [self._foresight.safest_of(a, moment, self._worth(x, moment)) for a, x in both]
        )

    def _guide_for(self, counts: Counts, moment: Moment) -> Guide:
        return self._at(moment)._guide_for(counts, moment)

    def _allocate_by_facts(self, kinds: Kinds, moment: Moment, today: Population) -> Counts:
        taken = self._at(moment)._allocate_by_facts(kinds, moment, today)
        if self._foresight is None:
            return taken
        worth = self._worth(kinds.by_cell(self.layout, kinds.sizes), moment)
        return self._foresight.safest(taken, kinds, moment, today, worth)
