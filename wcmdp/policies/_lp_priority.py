"""The LP-priority policy."""

from functools import partial

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Floats, read_only
from wcmdp.control import Engine, Policy
from wcmdp.control.pipeline import Pipeline
from wcmdp.layout import Moment, Population, fluid_of
from wcmdp.model import Model
from wcmdp.planning import FluidOptimum
from wcmdp.policies._greedy_planner import GreedyPlanner
from wcmdp.solvers import HIGHS, Solver, as_solver

# In reward units: a bonus for the relaxation's action, so that it wins where Q-values tie. It must
# exceed floating-point error, and stay under real differences.
_TIE_BREAK = 1e-7


@attrs.frozen
class LPPriority(Policy):
    """Rank actions once, by the relaxation's Q-values, and act greedily on them.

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
            values = optimum.q_values(Moment(0, signal), optimum.bellman_values)
            values -= layout.charge(optimum.prices(Moment(0, signal)))
            values -= layout.at_cheapest(values)
            found.append(layout.public_pairs(np.where(layout.allowed, values, -np.inf)))
        return read_only(found[0] if model.signal is None else found)

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        optimum = FluidOptimum(population.for_planning(), self.solver, prices_only=True)
        planner = GreedyPlanner(population, partial(_q_values, optimum), optimum, self.exact)
        return Pipeline(planner, rng, replications)


def _q_values(optimum: FluidOptimum, moment: Moment, values: Floats | None) -> Floats:
    """``[action, cell]``, by ``values[stage, cell]`` or else by the relaxation's values.

    The budgets limit the allocation themselves, so to charge their prices would count them twice.
    """
    q_values = optimum.q_values(moment, optimum.bellman_values if values is None else values)
    if optimum.fluid.deadline is not None and optimum.solution.occupancy.size:
        q_values += _TIE_BREAK * optimum.solution.scale.unit * optimum.choices(moment)
    return q_values
