"""What FTVA and the ID policy share."""

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, evenly_spread
from wcmdp._util.errors import TooLargeError
from wcmdp._util.sampling import Draws
from wcmdp.control import ProposingEngine
from wcmdp.control.allocation import Queue
from wcmdp.layout import ByMoment, Moment, Population
from wcmdp.planning import FluidOptimum
from wcmdp.solvers import Solver

# The most arms, over all replications, that are followed one by one. An integer for each then takes
# 400 MB, and a step needs several such arrays.
MAX_TRACKED = 50_000_000


def check_tracked(arms: int, replications: int) -> None:
    """Refuse to follow more individual arms than fit in memory."""
    if arms * replications > MAX_TRACKED:
        raise TooLargeError(
            f"this policy follows each arm, and {replications} replications of {arms:,} pass "
            f"the limit of {MAX_TRACKED:,}; use fewer, or a policy that works on counts"
        )


class SingleArmPolicyEngine(ProposingEngine):
    """Each arm requests an action from the relaxation's single-arm policy; a `Queue` grants it."""

    by_arm, method = True, "queue"

    def __init__(
        self, population: Population, rng: Generator, replications: int, solver: Solver
    ) -> None:
        population.refuse_constraints()
        check_tracked(population.arms, replications)
        super().__init__(population, rng)
        optimum = FluidOptimum(population, solver)
        self.route = optimum.solution.route
        self.choose = ByMoment(population, lambda moment: Draws(optimum.choices(moment).T))
        self._queue = ByMoment(
            population, lambda moment: Queue(population, optimum.q_values(moment), moment.signal)
        )
        # Arms often come sorted by type, and the last type would then bear every refusal.
        self.order = np.arange(population.arms)
        if self.layout.types > 1:
            self.order = np.argsort(evenly_spread(population.arms))

    def grant(
        self, cells: Counts, requests: Counts, order: Counts, moment: Moment, skip_refused: bool
    ) -> Counts:
        """``[row, arm]``: the actions, when each row's arms are served in its ``order``."""
        places = order + cells.shape[1] * np.arange(len(cells))[:, None]
        actions = np.empty(cells.size, dtype=np.int64)
        queue = self._queue.at(moment)
        actions[places] = queue.grant(
            cells.take(places), requests.take(places), moment, skip_refused
        )
        return actions.reshape(cells.shape)
