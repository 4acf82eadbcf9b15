"""A model's relaxation under its own objective, as policies and judges use it."""

import math
from functools import cached_property

import numpy as np

from wcmdp._util.arrays import Array, Floats
from wcmdp._util.chains import discounted
from wcmdp._util.errors import ModelError
from wcmdp.layout import MAX_PLAN, Fluid, FluidProblem, Moment, Population, laid_out
from wcmdp.planning._route import Method, solve
from wcmdp.planning.decomposition import SAMPLED_FROM, solve_prices_only
from wcmdp.planning.flat import USED
from wcmdp.planning.single_arm import ALMOST_ONE, LoopingStages, Solution, gains
from wcmdp.solvers import HIGHS, Solver, identity_of

# Under a discount, budgets hold step by step until the weight is this small, for so many steps at
# most, and while the program stays under this size for each type.
_LEAST_WEIGHT, _MOST_STEPS, _MOST_NONZEROS_PER_TYPE = 1e-3, 20, 1_000_000
_TRAP_DEPTH = 1e3  # A trap is infinitely bad; this far below all else keeps the numbers usable.
_NO_ARMS = 1e-12


def relaxation_problem(fluid: Fluid, memory: int = 1) -> FluidProblem:
    """The problem whose optimum bounds the model's objective.

    Discounted budgets hold step by step at first, and on discounted average from the tail on.
    Any such split is a bound; more steps make it tighter and dearer.
    """
    chain, layout = fluid.chain.remembering(memory), fluid.layout
    if fluid.average:
        return fluid.steady(chain)
    if fluid.start is None:
        raise ModelError(
            f"the {fluid.model.objective} depends on where arms start; give initial=, or "
            "for_arms(state=)"
        )
    if fluid.deadline is not None:
        return fluid.horizon(fluid.deadline, fluid.terminal, chain=chain)
    width = 1 if chain.is_clock else len(chain.signals)
    size = layout.kernel.nnz + np.count_nonzero(layout.allowed) + np.count_nonzero(layout.draws)
    steps = min(
        math.ceil(math.log(_LEAST_WEIGHT, fluid.discount)),
        _MOST_STEPS,
        _MOST_NONZEROS_PER_TYPE * layout.types // (width * int(size)),
        MAX_PLAN // 2 // (width * layout.allowed.size),
    )
    return fluid.horizon(max(steps, 1), fluid.terminal, chain=chain, tail=True)


class FluidOptimum:
    """The solution, by step under a deadline and stationary otherwise.

    It is solved once for each model, population, solver and method. With ``rough``, very many
    types get only prices from a sample, and values.
    """

    def __init__(
        self,
        fluid: Fluid,
        solver: Solver = HIGHS,
        method: Method = "auto",
        memory: int = 1,
        rough: bool = False,
    ) -> None:
        self.fluid, self.layout, self.solver, self.method = fluid, fluid.layout, solver, method
        self.problem = relaxation_problem(fluid, memory)
        self.stages, self.start = self.problem.stages, None if fluid.average else fluid.start
        rough = rough and method == "auto" and self.layout.types >= SAMPLED_FROM
        rough = rough and not fluid.constraints
        store, identity = laid_out(fluid.model), identity_of(solver)
        numbers = fluid.shares, fluid.budget_table, fluid.opening
        user_rows = fluid.size, sum(len(rows.names) for rows in self.problem.constraints)
        key = identity, method, memory, rough, user_rows, *(array.tobytes() for array in numbers)

        def solved() -> Solution:
            found = solve_prices_only(self.problem, self.start, solver) if rough else None
            return found or solve(self.problem, self.start, solver, method)

        self.solution = solved() if identity is None else store.result(key, solved)
        self.problem = self.problem.charged(self.solution.charges)

    @cached_property
    def mean(self) -> Floats:
        """``[action, cell]``: the occupancy over all time, weighted as the objective does."""
        weights = self.stages.weights
        return np.tensordot(weights / weights.sum(), self.solution.occupancy, axes=1)

    @cached_property
    def mean_prices(self) -> Floats:
        """``[resource]``: the prices over all time, weighted likewise."""
        return self.stages.weights @ self.solution.prices / self.stages.weights.sum()

    def at(self, table: Array, step: int, signal: int) -> Array:
        """The row of ``table[stage]`` that guides a policy.

        A signal value that the relaxation does not expect then gets the mean of those it does.
        """
        steps = self.stages.steps
        step = int(steps[-1]) if self.fluid.deadline is None else step
        stage = self.stages.find(step, signal)
        return table[steps == step].mean(axis=0) if stage is None else table[stage]

    def values(self, step: int, signal: int, table: Floats | None = None) -> Floats:
        """``[cell]``: an arm's value before deciding, by the solution's own table or another."""
        if step == self.fluid.deadline:
            return self.fluid.terminal
        return self.at(self.solution.values if table is None else table, step, signal)

    def storage(self, moment: Moment, table: Floats | None = None) -> Floats:
        """``[cell]``: the value of the state that a decision leads to, whatever the next signal."""
        later = self.fluid.chain.successors(moment.signal)
        return np.sum(
            [chance * self.values(moment.step + 1, z, table) for z, chance in later], axis=0
        )

    def q_values(self, moment: Moment, table: Floats | None = None) -> Floats:
        """``[action, cell]``: the reward plus the next state's storage, before any prices."""
        layout = self.fluid.layouts[moment.signal]
        return layout.rewards + self.fluid.discount * layout.expect(self.storage(moment, table))

    def prices(self, moment: Moment) -> Floats:
        """``[resource]``."""
        return self.at(self.solution.prices, moment.step, moment.signal)

    def rotated_cost(self, occupancy: Floats) -> Floats:
        """``g - r.y + lambda.x - lambda.Phi(y)`` for ``[..., action, cell]``."""
        loss = self.storage(Moment()) - self.q_values(Moment())
        return self.solution.bound + np.tensordot(occupancy, loss, axes=2)

    @cached_property
    def bellman_values(self) -> Floats:
        """``[stage, cell]``: the values, true to the Bellman equation where y* has no arms too."""
        layout, found = self.layout, self.solution
        if not self.fluid.average or not found.occupancy.size:
            return found.values
        visited = found.occupancy.sum(axis=1) > USED * layout.per_cell(self.fluid.shares)
        if (visited | ~layout.present).all():
            return found.values
        span = np.ptp(layout.priced(self.mean_prices)[layout.allowed]) + np.ptp(found.values)
        floor = -_TRAP_DEPTH * layout.states * float(span)
        return LoopingStages(self.problem).extended_to_unvisited(
            found.prices, found.values, visited, floor
        )

    @cached_property
    def budget_levels(self) -> Floats:
        """``[stage]``: what the signal adds to an arm's value, mostly through later budgets."""
        problem, stages, found = self.problem, self.stages, self.solution
        if self.fluid.chain.is_clock:
            return np.zeros(len(stages))  # Only differences between possible futures are of use.
        income = (found.prices * problem.budgets).sum(axis=1)
        if self.fluid.average:
            income += gains(problem, found.prices, found.values) @ problem.shares
            income -= stages.weights @ income
        return discounted(stages.onward, income, min(stages.discount, ALMOST_ONE))

    def choices(self, moment: Moment) -> Floats:
        """``[action, cell]``: the single-arm policy pi, uniform where y* has no arms."""
        layout, stages, has_signal = self.layout, self.stages, self.stages.signals == moment.signal
        if self.fluid.deadline is not None:
            occupancy = self.at(self.solution.occupancy, moment.step, moment.signal)
        elif has_signal.any():
            occupancy = np.average(
                self.solution.occupancy[has_signal], axis=0, weights=stages.weights[has_signal]
            )
        else:
            occupancy = self.mean
        occupancy = np.where(
            occupancy > _NO_ARMS * layout.per_cell(self.fluid.shares), occupancy, 0
        )
        weights = np.where(occupancy.any(axis=0), occupancy, layout.allowed | ~layout.present)
        return weights / weights.sum(axis=0)


def start_weights(population: Population, solver: Solver = HIGHS) -> Floats:
    """``[cell]``: where arms start, which is x* unless the model says otherwise."""
    if population.start is not None:
        return population.start.shares
    return FluidOptimum(population, solver).mean.sum(axis=0)
