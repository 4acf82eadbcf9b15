"""A problem's Pyomo program, compiled and held in a solver, in units of order 1."""

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats, middle
from wcmdp._util.chains import discounted
from wcmdp._util.errors import SolverError
from wcmdp.layout import FluidProblem, Start, UnmetBudgets
from wcmdp.planning.flat._infeasible import unmet_budgets
from wcmdp.planning.formulations import write_horizon, write_steady
from wcmdp.planning.single_arm import gains
from wcmdp.solvers import (
    FEASIBLE,
    LARGEST_ENTRY,
    Program,
    Solver,
    compiled,
    open_session,
    solve_whole,
)

_STEEP = 1e5  # Lower costs than minus this are compressed, which keeps their order.
_NUDGE = 1e-7  # Over a solver's tolerance, and far under what rounding loses.
_WHOLE_GAP, _WHOLE_NODES = 1e-3, 200  # For a plan in whole arms; the first in units per arm.
_THRIFT = 4  # Of tied actions, the one that uses less wins over the scatter.


class FlatProgram:
    """Rows are flows by stage, then masses in the long run, budgets, and the user's own.

    ``potentials[stage, cell]`` is a guess of each state's value. Rewards are counted net of it,
    which changes no optimum. With a good guess they are of order 1 however large the model's
    are, and then no probability is small enough to drop and yet large enough to matter.
    """

    def __init__(
        self,
        problem: FluidProblem,
        solver: Solver,
        unit: float,
        potentials: Floats | None = None,
        break_ties: bool = False,
    ) -> None:
        self.problem = problem = problem.charged(None)
        self._unit, layout = unit, problem.layout
        self.pairs, self.cells = np.flatnonzero(layout.allowed), np.flatnonzero(layout.present)
        count = len(problem.stages)
        self.flows, self._occupancies = count * len(self.cells), count * len(self.pairs)
        self.masses = count * layout.types if problem.stages.is_steady else 0
        self._by_stage = np.tile(~problem.averaged, (count, 1))
        self._owners = np.concatenate(
            [
                np.full(self.flows + self.masses, -1),
                np.nonzero(self._by_stage)[1],
                np.flatnonzero(problem.averaged),
            ]
        )
        self._budget_rows = slice(self.flows + self.masses, len(self._owners))
        self._own_names = [name for own in problem.constraints for name in (*own.names, "")]
        self._owners = np.append(self._owners, np.full(len(self._own_names), -1))
        self.input_units = np.ones(layout.cells)
        if (problem.carried | problem.averaged).any():
            self.input_units = np.append(self.input_units, layout.use_units)
        program = self._in_units(self._compiled())
        self.potentials = np.zeros((count, layout.cells)) if potentials is None else potentials
        shift, self._offset = self._shift(has_guess=potentials is not None)
        program.cost[: self._occupancies] += shift
        self._true_cost = program.cost / unit
        cost = self._true_cost.copy()
        steep = cost < -_STEEP
        cost[steep] = -_STEEP * (1 + np.log(-cost[steep] / _STEEP))
        if break_ties:
            cost[: self._occupancies] += self._nudge()
        self.session = open_session(solver, attrs.evolve(program, cost=cost))
        if not problem.stages.is_steady:
            self.enter(problem.stages.first)

    def _compiled(self) -> Program:
        problem, layout = self.problem, self.problem.layout
        plain = attrs.evolve(
            problem,
            layouts=tuple(own.without_tails for own in problem.layouts),
            budgets=problem.budgets_in_reach,
            terminal=np.zeros_like(problem.terminal),  # It is added with the potentials.
        )
        names = list(map(str, range(len(problem.layouts)))) if len(problem.layouts) > 1 else None
        if problem.stages.is_steady:
            return compiled(write_steady(plain, names))
        nowhere = Start(np.zeros(layout.cells), np.zeros(len(layout.resources)))
        return compiled(write_horizon(plain, nowhere, names))

    def _in_units(self, program: Program) -> Program:
        sizes = np.append(self.problem.layout.use_units, 1)[self._owners]
        if self.problem.stages.is_steady:  # On a slow chain, all of a flow row is tiny.
            largest = abs(program.matrix[: self.flows]).max(axis=1).toarray().reshape(-1)
            sizes[: self.flows] = np.where(largest > 0, largest, 1)
        self.row_sizes, entries = sizes, program.matrix.tocoo()
        # Variables past the occupancy are amounts of the resource in whose rows they stand.
        column_sizes, extra = np.ones(len(program.cost)), entries.col >= self._occupancies
        column_sizes[entries.col[extra]] = sizes[entries.row[extra]]
        entries.data = entries.data * column_sizes[entries.col] / sizes[entries.row]
        entries.data = entries.data.clip(-LARGEST_ENTRY, LARGEST_ENTRY)
        return Program(program.cost * column_sizes, entries, program.rhs / sizes, program.signs)

    def _shift(self, has_guess: bool) -> tuple[Floats, float]:
        """What to add to the occupancy's costs, and the constant that this takes off the value."""
        problem, stages, layout = self.problem, self.problem.stages, self.problem.layout
        levels: Floats = np.zeros((len(stages), layout.types))
        ending = 0.0
        if not has_guess:
            levels += middle(layout.rewards[layout.allowed])
            ending = middle(problem.terminal[:, layout.present])
        elif stages.is_steady:
            levels = gains(problem, np.zeros(problem.budgets.shape), self.potentials)
        shifts = []
        for stage, weight in enumerate(stages.weights):
            ahead = problem.ahead(stage, self.potentials)
            if stages.is_last[stage]:
                ahead = ahead - ending
            shift = (
                stages.discount * problem.layout_at(stage).expect(ahead) - self.potentials[stage]
            )
            shifts.append(weight * (shift - layout.per_cell(levels[stage])).take(self.pairs))
        ended = stages.discount * stages.weights[stages.is_last].sum() * ending
        return np.concatenate(shifts), float(stages.weights @ levels @ problem.shares + ended)

    def _nudge(self) -> Floats:
        """Breaks ties in one fixed way, so that a plan does not depend on the solves before it."""
        layout, weights = self.problem.layout, self.problem.stages.weights
        scatter = np.random.default_rng(0).random((len(weights), len(self.pairs)))
        load = layout.load[layout.allowed] / (1 + np.abs(layout.load).max())
        return (_NUDGE * weights[:, None] * (scatter - _THRIFT * load)).reshape(-1)

    def enter(self, first: Counts, first_budgets: Floats | None = None) -> None:
        """Let the arms enter at these stages, whose ``first_budgets[resource]`` may be others.

        Stages that they cannot then reach stay empty, so one program serves every time left
        before a deadline. Its *inputs* are the shares by cell, then the balances by resource.
        """
        problem, stages, width = self.problem, self.problem.stages, len(self.cells)
        self.first, cells = first, problem.layout.cells
        entering = np.zeros(len(stages))
        entering[first] = 1
        mass: Floats = np.ones(len(stages))
        if not np.array_equal(first, stages.first):
            mass = discounted(stages.backward, entering, 1.0)
        budgets = mass[:, None] * problem.budgets_in_reach
        if first_budgets is not None:
            budgets[first] = problem.in_reach(first_budgets)
        averages = (stages.weights @ budgets)[problem.averaged]
        self.fixed = np.zeros(len(self.row_sizes))
        self.fixed[self._budget_rows] = np.append(budgets[self._by_stage], averages)
        self.fixed /= self.row_sizes

        balances = np.append(
            np.outer(entering, problem.carried)[self._by_stage],
            np.full(len(averages), stages.weights[first].sum()),
        )
        carrying = self.flows + np.flatnonzero(balances)
        starting = (first[:, None] * width + np.arange(width)).reshape(-1)
        self.input_rows = np.append(starting, carrying).astype(np.int32)
        self.inputs = np.append(np.tile(self.cells, len(first)), cells + self._owners[carrying])
        self.input_sizes = np.append(np.ones(len(starting)), balances[balances > 0])
        self.input_sizes /= self.row_sizes[self.input_rows]
        changed = np.flatnonzero(self.fixed != self.session.rhs)
        self.session.set_rhs(changed, self.fixed[changed])

    def solve(self, inputs: Floats | None) -> Floats | None:
        """The optimal variables, or None if the budgets cannot be met."""
        if inputs is not None:
            self._start_from(inputs)
        return self.session.solve()

    def _start_from(self, inputs: Floats) -> None:
        rows = self.input_rows
        self.session.set_rhs(rows, self.fixed[rows] + self.input_sizes * inputs[self.inputs])

    def solve_in_whole_arms(self, inputs: Floats, arms: int) -> Floats | None:
        """``[stage, action, cell]`` in arms, whole wherever no chance has a part in their number.

        ``inputs`` are in arms too. None if no such plan is found.
        """
        problem, stages = self.problem, self.problem.stages
        self._start_from(inputs / arms)
        is_sure = np.zeros((len(stages), problem.layout.cells), dtype=bool)
        (stage,), there = self.first, inputs[: problem.layout.cells] > 0
        is_sure[stage] = True
        while len(later := stages.onward[[stage]].indices) == 1 and later[0] < stages.looping:
            layout = problem.layout_at(stage)
            taken = layout.allowed & there
            by_chance = (np.diff(layout.kernel.indptr) > 1).reshape(taken.shape) | ~is_sure[stage]
            stage, there = later[0], layout.advance(taken) > 0
            is_sure[stage] = layout.advance(taken & by_chance) == 0
        program = attrs.evolve(self.session.program, rhs=arms * self.session.rhs)
        whole = np.zeros(len(program.cost), dtype=bool)
        whole[: self._occupancies] = is_sure[:, self.pairs % problem.layout.cells].reshape(-1)
        try:
            found = solve_whole(program, whole, _WHOLE_GAP * arms, _WHOLE_NODES)
        except SolverError:
            return None
        return None if found is None else self.occupancy(found)

    def unmet(self) -> UnmetBudgets:
        """Explain the last solve."""
        program = attrs.evolve(self.session.program, rhs=self.session.rhs)
        steps = np.full(len(self._owners), self.problem.steps - 1)
        by_stage = self.problem.stages.steps[np.nonzero(self._by_stage)[0]]
        steps[self.flows + self.masses :][: len(by_stage)] = by_stage
        stages = zip(self.problem.stages.steps, self.problem.constraints, strict=False)
        steps[self._budget_rows.stop :] = [step for step, own in stages for _ in (*own.names, "")]
        return unmet_budgets(program, self._owners, steps, self.problem.layout, self._own_names)

    def occupancy(self, solution: Floats) -> Floats:
        """``[stage, action, cell]``."""
        allowed = self.problem.layout.allowed
        occupancy = np.zeros((len(self.problem.stages), *allowed.shape))
        occupancy[:, allowed] = solution[: self._occupancies].reshape(len(occupancy), -1).clip(0)
        return occupancy

    def value(self, solution: Floats, start: Start | None) -> float:
        """What a solution earns, in the user's units."""
        value = self._unit * (self._true_cost @ self._real(solution)) + self._offset
        if start is not None:
            weights = self.problem.stages.weights[self.first]
            value += weights @ self.potentials[self.first] @ start.shares
        return float(value)

    def _real(self, solution: Floats) -> Floats:
        """Without the solver's noise where that would be multiplied by a huge cost."""
        return np.where((self._true_cost < -_STEEP) & (solution < FEASIBLE), 0, solution)

    def steep_loss(self, solution: Floats) -> float:
        """What a solution loses by costs that were compressed, in the user's units."""
        steep = self._true_cost < -_STEEP
        return float(-self._unit * self._true_cost[steep] @ self._real(solution)[steep])

    def prices(self, duals: Floats) -> Floats:
        """``[stage, resource]``, each at its own stage's value."""
        problem, prices = self.problem, np.zeros(self.problem.budgets.shape)
        own = (self._unit * duals / self.row_sizes)[self._budget_rows]
        prices[self._by_stage] = own[: self._by_stage.sum()]
        prices /= problem.stages.weights[:, None]
        prices[:, problem.averaged] = own[self._by_stage.sum() :]
        return problem.valid_prices(prices)

    def charges(self, duals: Floats) -> Floats | None:
        """``[stage, action, cell]``: the user's cost and constraints, as a price for each arm."""
        problem, first, found = self.problem, self._budget_rows.stop, []
        for own, weight in zip(problem.constraints, problem.stages.weights, strict=False):
            prices = self._unit * duals[first : first + len(own.names)] / weight
            constant = (own.fixed_cost - prices @ own.program.rhs) / problem.arms
            found.append(own.arm_costs + prices @ own.on_arms + constant)
            first += len(own.names) + 1
        return np.reshape(found, (-1, *problem.layout.allowed.shape)) if found else None

    def storage(self, duals: Floats) -> Floats:
        """``[stage, cell]``, in the long run."""
        weights, storage = self.problem.stages.weights, self.potentials.copy()
        own = (self._unit * duals / self.row_sizes)[: self.flows].reshape(len(weights), -1)
        storage[:, self.cells] += own / weights[:, None]
        return storage

    def linear_rhs(self) -> Floats:
        """``[row, input]``: the right-hand sides as a linear function, as shares sum to 1."""
        rhs = np.zeros((len(self.fixed), len(self.input_units)))
        rhs[:, : self.problem.layout.cells] = self.fixed[:, None]
        rhs[self.input_rows, self.inputs] += self.input_sizes
        return rhs

    def slopes(self, scaled: Floats) -> Floats:
        """A linear function of the inputs, from the objective's units to the plan's value."""
        (root,) = self.first
        slopes = self._unit * scaled / self.problem.stages.weights[root]
        slopes[: self.problem.layout.cells] += self.potentials[root]
        return slopes
