"""The solved relaxation of a model, with the values and prices that policies take from it."""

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

# Under a discount, the first steps each get separate budget rows. More such steps tighten the
# bound and enlarge the program, so they end at the first of three limits:
_LEAST_WEIGHT = 1e-3  # The discount has made later steps negligible.
_MOST_STEPS = 20  # For discounts near 1, whose weight takes hundreds of steps to fade.
_MOST_NONZEROS_PER_TYPE = 1_000_000  # Must stay well under the limit on a flat program.
# A state that cannot reach the support of y* has the relative value minus infinity. It gets minus
# this multiple of (states x span of the values): below all others, and still usable by a solver.
_TRAP_DEPTH = 1e3
_NO_ARMS = 1e-12  # A smaller share of a type's arms is solver noise.


def relaxation_problem(fluid: Fluid, memory: int = 1) -> FluidProblem:
    """The linear program whose optimum bounds the model's objective.

    For the average reward it is the relaxation (5), and under a deadline the finite-horizon problem
    (8). Under a discount, budgets hold step by step at first. One last step, the *tail*, stands for
    all later ones, and its budgets hold on discounted average. Any such split gives a bound; more
    steps make it tighter and slower.
    """
    chain, layout = fluid.chain.with_memory(memory), fluid.layout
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
    """The solution of `relaxation_problem`, by step under a deadline and stationary otherwise.

    It is cached for each model, population, solver and method. With ``prices_only``, a model of
    very many types gets only prices, estimated from a sample of the types, and the values at those
    prices: no occupancy and no bound.
    """

    def __init__(
        self,
        fluid: Fluid,
        solver: Solver = HIGHS,
        method: Method = "auto",
        memory: int = 1,
        prices_only: bool = False,
    ) -> None:
        self.fluid, self.layout, self.solver, self.method = fluid, fluid.layout, solver, method
        self.problem = relaxation_problem(fluid, memory)
        self.stages, self.start = self.problem.stages, None if fluid.average else fluid.start
        prices_only = prices_only and method == "auto" and self.layout.types >= SAMPLED_FROM
        prices_only = prices_only and not fluid.constraints
        store, identity = laid_out(fluid.model), identity_of(solver)
        numbers = fluid.shares, fluid.budget_table, fluid.opening
        user_rows = fluid.size, sum(len(rows.names) for rows in self.problem.constraints)
        key = (
            identity,
            method,
            memory,
            prices_only,
            user_rows,
            *(array.tobytes() for array in numbers),
        )

        def solved() -> Solution:
            found = solve_prices_only(self.problem, self.start, solver) if prices_only else None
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
        """The row of ``table[stage]`` for a moment; without a deadline, that of the last step.

        A signal value that has no stage at that step gets the mean over those that have one.
        """
        steps = self.stages.steps
        step = int(steps[-1]) if self.fluid.deadline is None else step
        stage = self.stages.find(step, signal)
        return table[steps == step].mean(axis=0) if stage is None else table[stage]

    def values(self, step: int, signal: int, table: Floats | None = None) -> Floats:
        """``[cell]``: an arm's value before it acts, from ``table`` or else from the solution."""
        if step == self.fluid.deadline:
            return self.fluid.terminal
        return self.at(self.solution.values if table is None else table, step, signal)

    def next_values(self, moment: Moment, table: Floats | None = None) -> Floats:
        """``[cell]``: the value of being in a cell at the next step, averaged over the signal."""
        later = self.fluid.chain.successors(moment.signal)
        return np.sum(
            [chance * self.values(moment.step + 1, z, table) for z, chance in later], axis=0
        )

    def q_values(self, moment: Moment, table: Floats | None = None) -> Floats:
        """``[action, cell]``: the reward plus the next state's storage, before any prices."""
        layout = self.fluid.layouts[moment.signal]
        return layout.rewards + self.fluid.discount * layout.expect(self.next_values(moment, table))

    def prices(self, moment: Moment) -> Floats:
        """``[resource]``: the Lagrange multipliers of the budgets at a moment."""
        return self.at(self.solution.prices, moment.step, moment.signal)

    def rotated_cost(self, occupancy: Floats) -> Floats:
        """``g - r.y + lambda.x - lambda.Phi(y)`` for ``[..., action, cell]``."""
        loss = self.next_values(Moment()) - self.q_values(Moment())
        return self.solution.bound + np.tensordot(occupancy, loss, axes=2)

    @cached_property
    def bellman_values(self) -> Floats:
        """``[stage, cell]``: the values, made to satisfy the Bellman equation in every cell.

        Where y* has no arms, the duals of the linear program satisfy it only as an inequality.
        """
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
    def signal_offsets(self) -> Floats:
        """``[stage]``: the part of the value per arm that depends on the signal alone.

        It is the discounted sum of what later budgets are worth at their prices. Under the average
        objective, each stage's gain is added to that, and the long-run mean is taken off.
        """
        problem, stages, found = self.problem, self.stages, self.solution
        if self.fluid.chain.is_clock:
            return np.zeros(len(stages))  # Only differences between random outcomes matter.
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
