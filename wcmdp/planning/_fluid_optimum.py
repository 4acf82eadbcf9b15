"""A model's relaxation under its own objective, as policies and judges use it."""

import math
from functools import cached_property

import numpy as np

from wcmdp._arrays import Array
from wcmdp.decomposition import ALMOST_ONE, best_values, gains, priced
from wcmdp.layout import Fluid, Horizon, Population, Steady, nonzeros
from wcmdp.planning._route import Method
from wcmdp.planning._solve_horizon import MAX_PLAN, Path, check_plan, solve_horizon
from wcmdp.planning._solve_steady import solve_steady
from wcmdp.planning._storage import USED
from wcmdp.solvers import HIGHS, Solver


def lifetime(fluid: Fluid) -> Horizon:
    """The whole of a discounted or deadline problem.

    Discounted budgets hold step by step at first, and on discounted average from the tail on.
    Any such split is a bound; more steps make it tighter and dearer.
    """
    layout = fluid.layout
    if fluid.deadline is not None:
        check_plan(layout, fluid.deadline)
        return Horizon(layout, fluid.budgets(0, fluid.deadline), fluid.terminal)
    affordable = min(
        1_000_000 * layout.types // nonzeros(layout, 1), MAX_PLAN // 2 // layout.rewards.size
    )
    steps = max(min(math.ceil(math.log(1e-3, fluid.discount)), 20, affordable), 1)
    return Horizon(layout, fluid.budgets(0, steps + 1), fluid.terminal, fluid.discount, tail=True)


class Relaxed:
    """The solution, by step under a deadline and stationary otherwise."""

    def __init__(self, fluid: Fluid, solver: Solver, method: Method) -> None:
        self.fluid, self.layout = fluid, fluid.layout
        self.path: Path
        if fluid.average:
            self.weights = np.ones(1)
            steady = Steady(self.layout, fluid.budgets(0), fluid.shares)
            self.path = solve_steady(steady, solver, method)
        else:
            assert fluid.start is not None  # The model insists on it.
            problem = lifetime(fluid)
            self.weights = problem.weights
            self.path = solve_horizon(problem, fluid.start, solver, method)

    @cached_property
    def mean(self) -> Array:
        """``[action, cell]``: the occupancy over all time, weighted as the objective does."""
        return np.tensordot(self.weights / self.weights.sum(), self.path.occupancy, axes=1)

    def stage(self, step: int) -> int:
        """The row of the path that guides a policy at ``step``."""
        return len(self.weights) - 1 if self.fluid.deadline is None else step

    def storage(self, step: int) -> Array:
        """``[cell]``: the value of the state reached by ``step``."""
        return self.path.values[self.stage(step) + 1]

    def worth(self, step: int) -> Array:
        """``[action, cell]``: the reward plus the next state's storage, before any prices."""
        return self.layout.rewards + self.fluid.discount * self.layout.expect(self.storage(step))

    def rotated_cost(self, occupancy: Array) -> Array:
        """``g - r.y + lambda.x - lambda.Phi(y)`` for ``[..., action, cell]``."""
        return self.path.bound + np.tensordot(occupancy, self.storage(0) - self.worth(0), axes=2)

    def bellman_worth(self, step: int) -> Array:
        """As `worth`, but true to the Bellman equation in states that y* never visits."""
        return self._bellman_worth if self.fluid.average else self.worth(step)

    @cached_property
    def _bellman_worth(self) -> Array:
        layout, storage = self.layout, self.storage(0)
        visited = self.mean.sum(axis=0) > USED * np.repeat(self.fluid.shares, layout.states)
        if (visited | ~layout.present).all():
            return self.worth(0)
        rewards = priced(layout, self.path.prices[0])
        net = rewards - np.repeat(gains(layout, rewards, storage), layout.states)
        # A trap is infinitely bad; a floor far below all else keeps the numbers usable.
        floor = -1e3 * layout.states * (np.ptp(net[layout.allowed]) + np.ptp(storage))
        values, _ = best_values(
            layout,
            np.where(visited, -np.inf, net),
            ALMOST_ONE,
            stop=np.where(visited, storage, floor),
        )
        return layout.rewards + layout.expect(values)

    def choices(self, step: int) -> Array:
        """``[action, cell]``: the single-arm policy pi, uniform where y* has no arms."""
        layout = self.layout
        occupancy = self.mean if self.fluid.deadline is None else self.path.occupancy[step]
        occupancy = occupancy * (occupancy > 1e-12 * np.repeat(self.fluid.shares, layout.states))
        weights = np.where(occupancy.any(axis=0), occupancy, layout.allowed | ~layout.present)
        return weights / weights.sum(axis=0)


def relaxed(fluid: Fluid, solver: Solver = HIGHS, method: Method = "auto") -> Relaxed:
    """Solve once for each population, solver and method."""
    key = solver.name, repr(solver.options), method
    if solver._configured is not None:
        return Relaxed(fluid, solver, method)
    if key not in fluid.solved:
        fluid.solved[key] = Relaxed(fluid, solver, method)
    return fluid.solved[key]


def start_counts(population: Population) -> Array:
    """``[cell]``: the arms at the start, which is x* unless the model says otherwise."""
    initial = population.model.initial
    return population.place(relaxed(population).mean.sum(axis=0) if initial is None else initial)
