"""The LP-priority policy."""

import attrs
import numpy as np

from wcmdp._arrays import Array, read_only
from wcmdp.layout import Population, fluid_of
from wcmdp.model import Model
from wcmdp.planning import relaxed
from wcmdp.policies._contract import Policy
from wcmdp.policies._engine import Engine
from wcmdp.policies._priority import Ranking
from wcmdp.solvers import HIGHS, Solver, as_solver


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

    def indices(self, model: Model, arms: int | None = None) -> Array:
        """Return ``[action, state]``: ``Q = r - nu.D + P lambda``, less Q of the free action.

        For a two-action bandit, row 1 is the LP index. In states that y* never visits, Q comes
        from the Bellman equation at the prices. Forbidden actions get minus infinity. Under a
        deadline, these are the first step's.
        """
        solved = relaxed(fluid_of(model, arms), self.solver)
        layout, prices = solved.layout, solved.path.prices[solved.stage(0)]
        values = solved.bellman_worth(0) - np.tensordot(prices, layout.use, axes=1)
        values -= values[layout.cheapest, np.arange(layout.cells)]
        return read_only(layout.public_pairs(np.where(layout.allowed, values, -np.inf)))

    def start_engine(self, population: Population, rng: np.random.Generator) -> Engine:
        # Budgets limit the allocation themselves; charging their prices too would count twice.
        worth = relaxed(population, self.solver).bellman_worth
        return Ranking(population, rng, worth, self.solver, self.exact)
