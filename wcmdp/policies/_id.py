"""The ID policy."""

import attrs
from numpy.random import Generator

from wcmdp._util.arrays import Counts
from wcmdp.control import Engine, Policy
from wcmdp.layout import Moment, Population
from wcmdp.policies._single_arm_policy import SingleArmPolicyEngine
from wcmdp.solvers import HIGHS, Solver, as_solver


@attrs.frozen
class IDPolicy(Policy):
    """The policy of Hong, Xie, Chen and Wang: arms are served in a fixed order.

    Each arm draws an action from the relaxation's single-arm policy. The longest run of arms
    that fits all budgets keeps its draws, and the rest take the free action. The last arms make
    up what ``==`` and ``>=`` ask for. With types, the order interleaves them evenly.

    Attributes
    ----------
    solver
        As in `relax`.
    """

    solver: Solver = attrs.field(default=HIGHS, converter=as_solver)
    name = "ID"

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        return _ByOrder(population, rng, replications, self.solver)


class _ByOrder(SingleArmPolicyEngine):
    def act(self, cells: Counts, moment: Moment) -> Counts:
        requests = self.choose.at(moment)(cells, self.rng)
        return self.grant(cells, requests, self.order, moment, skip_refused=False)
