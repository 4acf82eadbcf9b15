"""What FTVA and the ID policy share."""

import numpy as np

from wcmdp._arrays import Array, evenly_spread
from wcmdp._sampling import Draws
from wcmdp.layout import Population
from wcmdp.planning import relaxed
from wcmdp.policies._engine import ArmEngine, ByStage
from wcmdp.rounding import Queue
from wcmdp.solvers import Solver


class Following(ArmEngine):
    """An engine that draws wishes from the relaxation's single-arm policy."""

    def __init__(self, population: Population, rng: np.random.Generator, solver: Solver) -> None:
        super().__init__(population, rng)
        solved, deadline = relaxed(population, solver), population.deadline
        self.choose = ByStage(deadline, lambda step: Draws(solved.choices(step).T))
        self._queue = ByStage(deadline, lambda step: Queue(population, solved.worth(step)))
        # Arms often come sorted by type, and the last type would then bear every refusal.
        self.order = np.arange(population.arms)
        if self.layout.types > 1:
            self.order = np.argsort(evenly_spread(population.arms))

    def grant(self, cells: Array, wishes: Array, order: Array, step: int, skipping: bool) -> Array:
        """``[row, arm]``: the actions, when each row's arms are served in its ``order``."""
        places = order + cells.shape[1] * np.arange(len(cells))[:, None]
        actions = np.empty(cells.size, dtype=np.int64)
        queue = self._queue.at(step)
        actions[places] = queue.grant(cells.take(places), wishes.take(places), step, skipping)
        return actions.reshape(cells.shape)
