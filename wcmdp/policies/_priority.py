"""Policies that take the whole-arm allocation of greatest worth."""

import math
from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wcmdp._arrays import Array, floats
from wcmdp._errors import PolicyError
from wcmdp.layout import Horizon, Population
from wcmdp.model import Model, by_action_and_state
from wcmdp.planning import Lookahead, one_step_method
from wcmdp.policies._contract import Policy
from wcmdp.policies._engine import ByStage, Engine, Remembered
from wcmdp.rounding import GeneralRounding, Switch, best_allocation
from wcmdp.solvers import HIGHS, Solver

_EXACT_COUNTS = 1000  # An integer program for each of this many counts takes a few seconds.


class PriorityPolicy(Policy):
    """Base of policies that give each action in each state a fixed worth.

    At every step the arms take the allocation of greatest total worth within all budgets. That
    is exact for two actions with one unit-cost resource, and wherever the arms can spread over
    the states in at most 1,000 ways. Elsewhere the best fractional allocation is rounded.
    """

    def worth(self, model: Model) -> ArrayLike:
        """Return ``[action, state]``. Raise `NotApplicableError` for an unsuitable model."""
        raise PolicyError(f"{self.name} must define worth(model)")

    def start_engine(self, population: Population, rng: np.random.Generator) -> Engine:
        layout, what = population.layout, f"the worth of policy {self.name!r}"
        given = by_action_and_state(floats(self.worth(population.model), what), what, layout.labels)
        worth = layout.private_pairs(given.reshape(layout.pair_shape))
        return Ranking(population, rng, lambda _: worth)


class Ranking(Engine):
    """Runs a priority policy whose ``worth(step)`` is ``[action, cell]``."""

    def __init__(
        self,
        population: Population,
        rng: np.random.Generator,
        worth: Callable[[int], Array],
        solver: Solver = HIGHS,
        exact: bool | None = None,
    ) -> None:
        super().__init__(population, rng)
        self._switch, self._solver = Switch.of(population), solver
        self._exact = _few_counts(population) if exact is None else exact
        self._rule = ByStage(population.deadline, lambda step: self._build(worth(step), step))

    def allocate(self, counts: Array, step: int) -> Array:
        return self._rule.at(step)(counts, step)

    def _build(self, worth: Array, step: int) -> Callable[[Array, int], Array]:
        population, layout = self.population, self.layout
        if self._switch is not None:
            return _InOrder(population, self._switch, worth)

        def exactly(counts: Array, step: int) -> Array:
            return np.array([best_allocation(population, row, step, worth) for row in counts])

        if self._exact:
            return Remembered(exactly, population)
        valued = attrs.evolve(layout, rewards=worth * layout.allowed)
        problem = Horizon(valued, population.budgets(step), np.zeros(layout.cells))
        method = one_step_method(layout)
        planner = Lookahead(problem, population.arms, self._solver, method, None)
        rounding = GeneralRounding(population, worth)
        return Remembered(
            lambda counts, step: rounding.round(planner.first(counts), counts, step), population
        )


def _few_counts(population: Population) -> bool:
    sizes, ways = population.sizes, 1
    states = population.layout.by_type(population.layout.present).sum(axis=1)
    for arm_type in np.flatnonzero((sizes > 0) & (states > 1))[:20]:
        ways *= math.comb(int(sizes[arm_type] + states[arm_type] - 1), int(states[arm_type] - 1))
    return ways <= _EXACT_COUNTS


class _InOrder:
    """Two actions: arms take the capped one in falling order of its advantage."""

    def __init__(self, population: Population, switch: Switch, worth: Array) -> None:
        self._population, self._switch, self._worth = population, switch, worth
        allowed = population.layout.allowed[[switch.capped, 1 - switch.capped]]
        advantage = worth[switch.capped] - worth[1 - switch.capped]
        advantage = np.where(allowed[0], np.where(allowed[1], advantage, np.inf), -np.inf)
        self._order = np.argsort(-advantage, kind="stable")
        self._back = np.argsort(self._order)
        self._classes = np.array([~allowed[1], advantage > 0, allowed[0]], dtype=np.int64).T

    def __call__(self, counts: Array, step: int) -> Array:
        fewest, most = self._switch.range(step)
        forced, keen, able = (counts @ self._classes).T
        for row in np.flatnonzero((forced > most) | (able < fewest) | (fewest > most)):
            # Raises, and says why.
            best_allocation(self._population, counts[row], step, self._worth)
        queued = counts[:, self._order]
        room = keen.clip(fewest, most)[:, None] - (queued.cumsum(axis=1) - queued)
        return self._switch.allocation(room.clip(0, queued)[:, self._back], counts)
