"""The LP-priority policy."""

from functools import lru_cache, partial

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._arrays import Counts, Floats, read_only
from wcmdp.control import Engine, Policy
from wcmdp.layout import Moment, Population, fluid_of
from wcmdp.model import Model
from wcmdp.planning import FluidOptimum
from wcmdp.policies._priority import Ranking
from wcmdp.single_arm import values_at
from wcmdp.solvers import HIGHS, Solver, as_solver

_NOTCH = 0.02  # As a share of a price: enough to break the arms' indifference.
_MOST_NOTCHES = 1024
_KEPT_RANKINGS = 64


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
            values -= values[layout.cheapest, np.arange(layout.cells)]
            found.append(layout.public_pairs(np.where(layout.allowed, values, -np.inf)))
        return read_only(found[0] if model.signal is None else found)

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        optimum = FluidOptimum(population, self.solver, rough=True)
        engine: Engine
        if population.on_average.any():
            engine = _Leaning(population, rng, optimum)
        else:
            # Budgets limit the allocation themselves; charging their prices too would count twice.
            worth = partial(optimum.worth, table=optimum.bellman_values)
            engine = Ranking(population, rng, worth, optimum, self.exact)
        engine.route = optimum.solution.route
        return engine


class _Leaning(Engine):
    """For budgets held on average: ranks at a higher price while in debt, and a lower one else.

    At the price itself arms are indifferent, and no fixed ranking would hold the average.
    """

    trusted = True

    def __init__(self, population: Population, rng: Generator, optimum: FluidOptimum) -> None:
        super().__init__(population, rng)
        self._optimum, units = optimum, self.layout.use_units
        prices = np.abs(optimum.mean_prices)
        self._notch = _NOTCH * np.where(prices > 0, prices, optimum.solution.scale.unit / units)
        budgets = np.abs(population.budget_table).mean(axis=(0, 1))
        self._one_step = self.arms * np.where(budgets > 0, budgets, units)
        self._ranking = lru_cache(maxsize=_KEPT_RANKINGS)(self._ranking_at)

    def _ranking_at(self, notches: tuple[float, ...]) -> Ranking:
        optimum, averaged = self._optimum, self.population.on_average
        prices = optimum.problem.valid_prices(
            optimum.solution.prices + np.array(notches) * self._notch
        )
        values = values_at(optimum.problem, prices, optimum.solution.scale.unit)

        def worth(moment: Moment) -> Floats:
            charged = np.where(averaged, optimum.at(prices, moment.step, moment.signal), 0)
            layout = self.population.layouts[moment.signal]
            return optimum.worth(moment, values) - layout.charge(charged)

        return Ranking(self.population, self.rng, worth, optimum)

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        assert moment.balance is not None
        # One notch for any balance, and twice as many for each doubling of the steps that it is.
        steps = np.abs(moment.balance) / self._one_step
        size = 2 ** np.floor(np.log2(1 + steps))
        notches = np.where(self.population.on_average, -np.sign(moment.balance) * size, 0)
        return self._ranking(tuple(notches.clip(-_MOST_NOTCHES, _MOST_NOTCHES).tolist())).allocate(
            counts, moment
        )
