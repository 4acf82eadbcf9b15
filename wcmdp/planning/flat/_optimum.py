"""Solving the flat program, and certifying the answer on the model's unscaled numbers."""

import attrs
import numpy as np

from wcmdp._util.arrays import Floats
from wcmdp._util.errors import SolverError, warn
from wcmdp.layout import FluidProblem, Start
from wcmdp.planning.flat._program import FlatProgram
from wcmdp.planning.flat._strict_duals import strictly_complementary
from wcmdp.planning.single_arm import Scale, Solution, centred, lagrangian_bound, values_at
from wcmdp.solvers import Solver

# The most solves for one bound. Only a badly scaled model needs more than one, and each further
# solve starts from better values or a better unit.
_ATTEMPTS = 4
# Duality gaps per step, in reward units. The first is accepted as 0, and must exceed the solver's
# tolerance. A gap above the second would show in printed results, and is warned of.
_CERTIFIED_GAP = 1e-7
_WARNING_GAP = 1e-4
_FLOAT_ERROR = 1e-12  # Absorbs rounding in the value, relative to its size.
# Strictly complementary duals take several more linear programs. With a signal and more flow rows
# than this, they are skipped to save time, and the storage comes from the Bellman equation.
_ROWS_FOR_STORAGE = 400


def solve_flat(
    problem: FluidProblem, start: Start | None, solver: Solver, scale: Scale
) -> Solution:
    """Solve the linear program, and certify its optimum by weak duality.

    The solver's occupancy gives a value, and its prices give a `lagrangian_bound`. If the two
    agree, the optimum is certified. If not, the solver has lost digits, so the program is solved
    again with its rewards shaped by the values just found (see `FlatProgram`). If no attempt closes
    the gap, the one with the least gap is returned, whose bound is still valid.
    """
    total = problem.stages.weights.sum()
    potentials = None
    found: list[Solution] = []
    if scale.is_wide:
        potentials = values_at(problem, np.zeros(problem.budgets.shape), scale.unit)
    for _ in range(_ATTEMPTS):
        program = FlatProgram(problem, solver, scale.unit, potentials)
        variables = program.solve(None if start is None else np.append(start.shares, start.balance))
        if variables is None:
            raise program.unmet()
        latest = _solution_with_bound(program, variables, start, solver, scale)
        compressed = program.compressed_loss(variables) / total
        if compressed > 0 and len(found) < _ATTEMPTS - 1:
            # `FlatProgram` shrinks losses that are huge beside the reward unit. The optimum pays
            # one of them, so solve again with that loss as the unit.
            scale = Scale(max(compressed, scale.unit), is_wide=True)
        elif latest.gap <= _CERTIFIED_GAP * scale.unit * total + _FLOAT_ERROR * abs(latest.value):
            return attrs.evolve(latest, bound=latest.value, gap=0.0)
        else:
            potentials = latest.values
        found.append(latest)
    best = min(found, key=lambda solution: solution.gap)
    if best.gap > _WARNING_GAP * best.scale.unit * total:
        warn(
            f"solver {solver.name!r} leaves the optimum between {best.value:.6g} and "
            f"{best.bound:.6g}, as the model's numbers differ too much in size: "
            f"{_describe_extremes(problem)}"
        )
    return best


def _solution_with_bound(
    program: FlatProgram, variables: Floats, start: Start | None, solver: Solver, scale: Scale
) -> Solution:
    """The solver's answer in the user's units, with the Lagrangian bound at its prices."""
    problem, occupancy = program.problem, program.occupancy(variables)
    if start is None:
        duals = _storage_duals(program, variables, solver)
    elif problem.budgets.size or problem.constraints:
        duals = program.session.duals()
    else:
        duals = np.zeros(len(program.row_sizes))
    prices, charges = program.prices(duals), program.charges(duals)
    problem = problem.charged(charges)
    if start is None:
        values = centred(problem, program.storage(duals), occupancy)
    else:
        values = values_at(problem, prices)
    value, bound = program.value(variables, start), lagrangian_bound(problem, prices, values, start)
    if start is None and (
        _skips_strict_duals(program) or bound - value > _CERTIFIED_GAP * scale.unit
    ):
        # A solver's duals are inaccurate in states with next to no arms, so try policy iteration.
        exact = centred(problem, values_at(problem, prices, scale.unit), occupancy)
        if (tighter := lagrangian_bound(problem, prices, exact, start)) < max(
            bound, value + _CERTIFIED_GAP * scale.unit
        ):
            values, bound = exact, tighter
    gap = abs(bound - value)
    return Solution(occupancy, prices, values, value, bound, gap, "flat", scale, charges)


def _skips_strict_duals(program: FlatProgram) -> bool:
    return program.flows > _ROWS_FOR_STORAGE and len(program.problem.stages) > 1


def _storage_duals(program: FlatProgram, variables: Floats, solver: Solver) -> Floats:
    """Optimal duals of the steady-state program, strictly complementary where affordable."""
    duals, problem, flows = program.session.duals(), program.problem, program.flows
    if _skips_strict_duals(program):
        return duals
    # Adding a constant to a type's storage changes nothing, so let each type's least be 0.
    sizes = (
        program.row_sizes[:flows].reshape(len(problem.stages), -1) * problem.stages.weights[:, None]
    )
    storage = duals[:flows].reshape(sizes.shape) / sizes
    types = program.cells // problem.layout.states
    least = np.full(problem.layout.types, np.inf)
    np.minimum.at(least, types, storage.min(axis=0))
    duals[:flows] = ((storage - least[types]) * sizes).reshape(-1)
    try:
        return strictly_complementary(
            program.session.program, variables, duals, flows, program.masses, solver
        )
    except SolverError as error:
        warn(f"the storage is the solver's dual, a weaker terminal value, because {error}")
        return duals


def _describe_extremes(problem: FluidProblem) -> str:
    """Name the largest reward and the least transition probability, for a warning."""
    layout = max(problem.layouts, key=lambda candidate: np.abs(candidate.rewards).max())
    transitions = layout.kernel.tocoo()

    def place(pair: int) -> str:
        action, cell = divmod(int(pair), layout.cells)
        return f"action {layout.labels.actions[action]!r} in {layout.labels.cell(cell)}"

    largest, rarest = int(np.abs(layout.rewards).argmax()), transitions.data.argmin()
    return (
        f"{place(largest)} earns {layout.rewards.flat[largest]:g}, and "
        f"{place(transitions.row[rarest])} has a transition of probability "
        f"{transitions.data[rarest]:g}; to forbid an action, use allowed="
    )
