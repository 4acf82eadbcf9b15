"""Policies that take the whole-arm allocation with the greatest sum of fixed Q-values."""

from numpy.random import Generator
from numpy.typing import ArrayLike

from wcmdp._util.arrays import Floats
from wcmdp._util.errors import PolicyError
from wcmdp.control import Engine, Policy
from wcmdp.control.pipeline import Pipeline
from wcmdp.layout import Population, to_cells
from wcmdp.model import (
    BySignal,
    Model,
    by_action_and_state,
    each_variant,
    in_full,
    in_signal_order,
    under,
)
from wcmdp.policies._greedy_planner import GreedyPlanner


class PriorityPolicy(Policy):
    """Base of policies that give each action in each state a fixed Q-value, by the method `worth`.

    At every step the arms take the allocation of greatest total Q-value within all budgets. That is
    exact for two actions with one unit-cost resource, and wherever the arms can spread over the
    states in at most 1,000 ways. Elsewhere, and with budgets that are soft or carry over, the best
    fractional allocation is rounded. A budget held on average is then exceeded only where it must
    be.
    """

    def worth(self, model: Model) -> ArrayLike | BySignal:
        """Return Q-values ``[action, state]``, or raise `NotApplicableError` if unsuitable."""
        raise PolicyError(f"{self.name} must define worth(model)")

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        model = population.model
        labels = population.layout.labels
        what = f"the worth of policy {self.name!r}"

        def read(given: object) -> Floats:
            values = by_action_and_state(given, what, labels, model.allowed.reshape(labels.shape))
            return to_cells(in_full(values, labels))

        q_values = each_variant(in_signal_order(self.worth(model), model.signal, what), read)
        planner = GreedyPlanner(population, lambda moment, _: under(q_values, moment.signal))
        return Pipeline(planner, rng, replications)
