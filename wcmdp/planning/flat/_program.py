"""A problem's linear program, compiled to arrays, scaled to order 1 and held in a solver."""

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
    solve_integer,
)

# Losses of more reward units than this grow only logarithmically, which keeps their order. It must
# far exceed any ordinary reward, and leave the solver enough digits for those.
_COMPRESSED_FROM = 1e5
# The size of the perturbation of the rewards that breaks ties, in reward units. It must exceed the
# solver's tolerance, and stay far under what rounding to whole arms loses.
_TIE_BREAK = 1e-7
# Where ties are broken, the solver sees all costs times this, so that fewer differences of the
# perturbation fall under its tolerance. At 1, about one restart in 500 changed a tied decision.
_MAGNIFICATION = 32
# The weight of resource use in that perturbation, beside a random part in [0, 1). It is well above
# 1, so that of two tied actions the one that uses clearly less wins.
_USE_PREFERENCE = 4
# Branch and bound for a plan in whole arms stops at this gap, in reward units per arm, or after
# this many nodes. Both are loose, trading reward for time, as such a plan must above all be
# feasible.
_INTEGER_GAP = 1e-3
_INTEGER_NODES = 200


class FlatProgram:
    """The linear program in a solver, with conversions from and to the user's units.

    Its columns are the occupancies by stage and pair, then any slacks, balances and user variables.
    Its rows are the flow equations by stage and cell, each type's total mass (in the steady state
    only), the budgets, and the user constraints.

    ``potentials[stage, cell]`` estimates each state's value, and is used for potential-based reward
    shaping (Ng, Harada and Russell, 1999), which changes no optimum. With a good estimate the
    shaped rewards are of order 1 however large the model's are. A probability that is small enough
    for the solver to drop is then also too small to matter.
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
        magnification = _MAGNIFICATION if break_ties else 1
        self._unit, layout = unit / magnification, problem.layout
        self.pairs, self.cells = np.flatnonzero(layout.allowed), np.flatnonzero(layout.present)
        count = len(problem.stages)
        self.flows, self._occupancies = count * len(self.cells), count * len(self.pairs)
        self.masses = count * layout.types if problem.stages.is_steady else 0
        self._by_stage = np.tile(~problem.averaged, (count, 1))
        # [row]: the resource of a budget row, and -1 for any other.
        self._owners = np.concatenate(
            [
                np.full(self.flows + self.masses, -1),
                np.nonzero(self._by_stage)[1],
                np.flatnonzero(problem.averaged),
            ]
        )
        self._budget_rows = slice(self.flows + self.masses, len(self._owners))
        self._user_row_names = [name for rows in problem.constraints for name in (*rows.names, "")]
        self._owners = np.append(self._owners, np.full(len(self._user_row_names), -1))
        self.input_units = np.ones(layout.cells)
        if (problem.carried | problem.averaged).any():
            self.input_units = np.append(self.input_units, layout.use_units)
        program = self._rescaled(self._compiled())
        self.potentials = np.zeros((count, layout.cells)) if potentials is None else potentials
        shift, self._offset = self._reward_shaping(has_guess=potentials is not None)
        program.cost[: self._occupancies] += shift
        self._true_cost = program.cost / self._unit
        cost = self._true_cost.copy()
        # A debt must still cost more than a surplus earns, or the program would be unbounded.
        limit = max(magnification * _COMPRESSED_FROM, cost[self._occupancies :].max(initial=0))
        is_compressed = cost < -limit
        cost[is_compressed] = -limit * (1 + np.log(-cost[is_compressed] / limit))
        if break_ties:
            cost[: self._occupancies] += magnification * self._tie_break()
        self.session = open_session(solver, attrs.evolve(program, cost=cost))
        if not problem.stages.is_steady:
            self.enter(problem.stages.first)

    def _compiled(self) -> Program:
        """The Pyomo model as arrays, with an empty start and no negligible probabilities."""
        problem, layout = self.problem, self.problem.layout
        plain = attrs.evolve(
            problem,
            layouts=tuple(by_signal.without_tails for by_signal in problem.layouts),
            budgets=problem.budgets_in_reach,
            terminal=np.zeros_like(problem.terminal),  # It is added with the potentials.
        )
        names = list(map(str, range(len(problem.layouts)))) if len(problem.layouts) > 1 else None
        if problem.stages.is_steady:
            return compiled(write_steady(plain, names))
        empty_start = Start(np.zeros(layout.cells), np.zeros(len(layout.resources)))
        return compiled(write_horizon(plain, empty_start, names))

    def _rescaled(self, program: Program) -> Program:
        """Scale the rows and columns so that the matrix has entries of order 1."""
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

    def _reward_shaping(self, has_guess: bool) -> tuple[Floats, float]:
        """The shaping terms for the occupancy's rewards, and the constant that they take off.

        Without potentials, rewards and terminal values are only centred on their medians.
        """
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

    def _tie_break(self) -> Floats:
        """A fixed perturbation of the rewards, so that no plan depends on the solves before it.

        It goes by the steps that are left. So before a deadline, a program that is built later,
        such as by a restored controller, breaks ties as the rest of an earlier one does.
        """
        layout, stages = self.problem.layout, self.problem.stages
        weights, steps_left = stages.weights, stages.steps[-1] - stages.steps
        seeds = np.column_stack([steps_left, stages.signals])
        noise = np.array([np.random.default_rng(seed).random(len(self.pairs)) for seed in seeds])
        load = layout.load[layout.allowed] / (1 + np.abs(layout.load).max())
        return (_TIE_BREAK * weights[:, None] * (noise - _USE_PREFERENCE * load)).reshape(-1)

    def enter(self, first: Counts, first_budgets: Floats | None = None) -> None:
        """Start the arms at the stages ``first``, with any ``first_budgets[resource]`` there.

        Stages that they cannot then reach stay empty, so one program serves for any time left
        before a deadline. The right-hand side is ``fixed`` plus a linear function of the *inputs*,
        which are the shares by cell, then the balances by resource.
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
        """``[stage, action, cell]`` in arms, integer wherever a cell's count is deterministic.

        That holds in the first stage, and in later cells that no random transition leads to.
        ``inputs`` are in arms too. Returns None if no such plan is found.
        """
        problem, stages = self.problem, self.problem.stages
        self._start_from(inputs / arms)
        is_deterministic = np.zeros((len(stages), problem.layout.cells), dtype=bool)
        (stage,), reached = self.first, inputs[: problem.layout.cells] > 0
        is_deterministic[stage] = True
        while len(later := stages.onward[[stage]].indices) == 1 and later[0] < stages.first_looping:
            layout = problem.layout_at(stage)
            taken = layout.allowed & reached
            is_random = (np.diff(layout.kernel.indptr) > 1).reshape(
                taken.shape
            ) | ~is_deterministic[stage]
            stage, reached = later[0], layout.advance(taken) > 0
            is_deterministic[stage] = layout.advance(taken & is_random) == 0
        program = attrs.evolve(self.session.program, rhs=arms * self.session.rhs)
        whole = np.zeros(len(program.cost), dtype=bool)
        whole[: self._occupancies] = is_deterministic[:, self.pairs % problem.layout.cells].reshape(
            -1
        )
        try:
            found = solve_integer(program, whole, _INTEGER_GAP * arms, _INTEGER_NODES)
        except SolverError:
            return None
        return None if found is None else self.occupancy(found)

    def unmet(self) -> UnmetBudgets:
        """Find the budgets that made the last solve infeasible."""
        program = attrs.evolve(self.session.program, rhs=self.session.rhs)
        steps = np.full(len(self._owners), self.problem.steps - 1)
        by_stage = self.problem.stages.steps[np.nonzero(self._by_stage)[0]]
        steps[self.flows + self.masses :][: len(by_stage)] = by_stage
        stages = zip(self.problem.stages.steps, self.problem.constraints, strict=False)
        steps[self._budget_rows.stop :] = [step for step, rows in stages for _ in (*rows.names, "")]
        return unmet_budgets(
            program, self._owners, steps, self.problem.layout, self._user_row_names
        )

    def occupancy(self, solution: Floats) -> Floats:
        """``[stage, action, cell]``."""
        allowed = self.problem.layout.allowed
        occupancy = np.zeros((len(self.problem.stages), *allowed.shape))
        occupancy[:, allowed] = solution[: self._occupancies].reshape(len(occupancy), -1).clip(0)
        return occupancy

    def value(self, solution: Floats, start: Start | None) -> float:
        """What a solution earns, in the user's units."""
        value = self._unit * (self._true_cost @ self._without_noise(solution)) + self._offset
        if start is not None:
            weights = self.problem.stages.weights[self.first]
            value += weights @ self.potentials[self.first] @ start.shares
        return float(value)

    def _without_noise(self, solution: Floats) -> Floats:
        """Set to 0 the solver's noise in variables where a huge cost would magnify it."""
        return np.where((self._true_cost < -_COMPRESSED_FROM) & (solution < FEASIBLE), 0, solution)

    def compressed_loss(self, solution: Floats) -> float:
        """What a solution pays in the huge costs that were compressed, in the user's units."""
        is_compressed = self._true_cost < -_COMPRESSED_FROM
        return float(
            -self._unit
            * self._true_cost[is_compressed]
            @ self._without_noise(solution)[is_compressed]
        )

    def prices(self, duals: Floats) -> Floats:
        """``[stage, resource]``: the budgets' duals, not weighted by discount or probability."""
        problem, prices = self.problem, np.zeros(self.problem.budgets.shape)
        budget_duals = (self._unit * duals / self.row_sizes)[self._budget_rows]
        prices[self._by_stage] = budget_duals[: self._by_stage.sum()]
        prices /= problem.stages.weights[:, None]
        prices[:, problem.averaged] = budget_duals[self._by_stage.sum() :]
        return problem.valid_prices(prices)

    def charges(self, duals: Floats) -> Floats | None:
        """``[stage, action, cell]``: what an arm pays for the user constraints at their duals.

        This is their Lagrangian term, with the user's cost. None if there are no such constraints.
        """
        problem, first, found = self.problem, self._budget_rows.stop, []
        for rows, weight in zip(problem.constraints, problem.stages.weights, strict=False):
            prices = self._unit * duals[first : first + len(rows.names)] / weight
            constant = (rows.fixed_cost - prices @ rows.program.rhs) / problem.arms
            found.append(rows.arm_costs + prices @ rows.on_arms + constant)
            first += len(rows.names) + 1
        return np.reshape(found, (-1, *problem.layout.allowed.shape)) if found else None

    def storage(self, duals: Floats) -> Floats:
        """``[stage, cell]``: the duals of the steady state's flow rows, with the shaping undone."""
        weights, storage = self.problem.stages.weights, self.potentials.copy()
        flow_duals = (self._unit * duals / self.row_sizes)[: self.flows].reshape(len(weights), -1)
        storage[:, self.cells] += flow_duals / weights[:, None]
        return storage

    def linear_rhs(self) -> Floats:
        """``[row, input]``: the right-hand sides as a linear function of the inputs.

        The constant term goes into every share's coefficient, since the shares sum to 1.
        """
        rhs = np.zeros((len(self.fixed), len(self.input_units)))
        rhs[:, : self.problem.layout.cells] = self.fixed[:, None]
        rhs[self.input_rows, self.inputs] += self.input_sizes
        return rhs

    def slopes(self, scaled: Floats) -> Floats:
        """Convert the objective's coefficients on the inputs to the user's units, unshaped."""
        (root,) = self.first
        slopes = self._unit * scaled / self.problem.stages.weights[root]
        slopes[: self.problem.layout.cells] += self.potentials[root]
        return slopes
