"""The ID policy."""

import attrs
import numpy as np

from wcmdp._arrays import Array
from wcmdp.layout import Population
from wcmdp.policies._contract import Policy
from wcmdp.policies._engine import Engine
from wcmdp.policies._following import Following
from wcmdp.solvers import HIGHS, Solver, as_solver


@attrs.frozen
class IDPolicy(Policy):
    """The policy of Hong, Xie, Chen and Wang: arms early in a fixed order get their way.

    Each arm draws an action from the relaxation's single-arm policy. The longest run of arms
    that fits all budgets keeps its draws, and the rest take the free action. The last arms make
    up what ``==`` and ``>=`` ask for. With types, the order deals them out evenly.

    Attributes
    ----------
    solver
        As in `relax`.
    """

    solver: Solver = attrs.field(default=HIGHS, converter=as_solver)
    name = "ID"

    def start_engine(self, population: Population, rng: np.random.Generator) -> Engine:
        return _ByOrder(population, rng, self.solver)


class _ByOrder(Following):
    def act(self, cells: Array, step: int) -> Array:
        wishes = self.choose.at(step)(cells, self.rng)
        return self.grant(cells, wishes, self.order, step, skipping=False)
