"""The one place that picks between the flat program and the decomposition."""

from typing import Literal, TypeAlias

from wcmdp._util.errors import ModelError, NotApplicableError
from wcmdp.layout import FluidProblem, Start, UnmetBudgets
from wcmdp.planning.decomposition import Decomposition, solve_decomposed
from wcmdp.planning.flat import infeasibility_error, solve_flat
from wcmdp.planning.formulations import MAX_NONZEROS, flat_size
from wcmdp.planning.single_arm import Solution, scale_of
from wcmdp.solvers import Solver, backend

Method: TypeAlias = Literal["auto", "flat", "decomposition"] | Decomposition


def checked_method(method: Method) -> Method:
    """Read a ``method=`` argument."""
    if not isinstance(method, Decomposition) and method not in ("auto", "flat", "decomposition"):
        raise ModelError(
            "method must be 'auto', 'flat', 'decomposition' or a wcmdp.Decomposition, "
            f"not {method!r}"
        )
    return method


# Expected seconds, fitted to examples/benchmarks/routes.py. Only their ratios matter.
_FLAT_SETUP, _FLAT_ROW, _FLAT_ENTRY = 0.012, 3.5e-4, 3e-6  # To build and solve the flat program.
_ROUND, _PASS_ENTRY, _MASTER_ROW = 1e-4, 1e-8, 3e-6  # A round of the decomposition,
_ITERATION, _ITERATION_CELL = 1.5e-3, 6e-6  # and its policy iteration, where time has no end.
_FEWEST_ROUNDS, _ROUNDS_POWER = 10, 1.3  # Rounds grow with this power of the budget rows.
_WARM_FLAT, _WARM_ROUNDS = 0.15, 0.3  # The shares of those that a controller's next solve takes.
_FEW_CELLS = 40  # Up to here, kept bases answer most of a controller's decisions.
# The flat program is exact and needs nothing compiled, so it wins when quick, or nearly as quick.
_NEGLIGIBLE_SECONDS, _FLAT_PREFERENCE = 0.05, 1.5
# With many local budgets: the passes over the arms, the time of each by stage and by entry, and a
# gap past which each digit costs as much again.
_SMOOTHED_PASSES, _SMOOTHED_STAGE, _SMOOTHED_ENTRY, _COARSE_TOLERANCE = 200, 2e-4, 1e-8, 1e-3
_MANY_TYPES, _FINE_TOLERANCE = (
    200,
    1e-8,
)  # With fewer types, a decomposition soon closes its gap this far.


def route(
    method: Method, problem: FluidProblem, replanning_tolerance: float | None = None
) -> Decomposition | None:
    """The decomposition to use, or None for the flat program.

    A controller solves again and again, and gives the tolerance that it does so ``replanning_tolerance``.
    """
    if problem.constraints and checked_method(method) not in ("auto", "flat"):
        raise NotApplicableError("a model's own constraints need method='flat' or 'auto'")
    if isinstance(method, Decomposition):
        return method
    if checked_method(method) == "flat" or problem.constraints:
        return None
    if method == "auto" and _flat_is_quicker(problem, replanning_tolerance is not None):
        return None
    if replanning_tolerance is not None:
        return Decomposition(replanning_tolerance)
    if method == "auto" and problem.layout.has_many_budgets:
        return Decomposition(_COARSE_TOLERANCE)
    return (
        Decomposition(_FINE_TOLERANCE)
        if method == "auto" and problem.layout.types < _MANY_TYPES
        else Decomposition()
    )


def _flat_is_quicker(problem: FluidProblem, repeated: bool) -> bool:
    if flat_size(problem) > MAX_NONZEROS:
        return False
    layout, stages, budgets = problem.layout, problem.stages, problem.budgets.size
    flows, looping = len(stages) * layout.cells, (len(stages) - stages.looping) * layout.cells
    one_round = _ROUND + _PASS_ENTRY * problem.nonzeros + _MASTER_ROW * budgets
    if looping:
        one_round += _ITERATION + _ITERATION_CELL * looping
    rounds = _FEWEST_ROUNDS + 2 * budgets**_ROUNDS_POWER
    if layout.has_many_budgets:
        rounds, one_round = (
            _SMOOTHED_PASSES,
            _SMOOTHED_STAGE * len(stages) + _SMOOTHED_ENTRY * problem.nonzeros,
        )
        one_round += _ITERATION if looping else 0
    flat = _FLAT_ROW * flows + _FLAT_ENTRY * problem.nonzeros
    if repeated:
        return layout.cells <= _FEW_CELLS or _WARM_FLAT * flat < _WARM_ROUNDS * rounds * one_round
    return _FLAT_SETUP + flat < max(_NEGLIGIBLE_SECONDS, _FLAT_PREFERENCE * rounds * one_round)


def exact_method(problem: FluidProblem) -> Method:
    """For plans whose later steps must keep their budgets to the last digit."""
    return "flat" if flat_size(problem) <= MAX_NONZEROS / 10 else "auto"


def solve(problem: FluidProblem, start: Start | None, solver: Solver, method: Method) -> Solution:
    """``start`` is None for the long run."""
    backend(solver)
    settings, scale = route(method, problem), scale_of(problem)
    try:
        if settings is None:
            return solve_flat(problem, start, solver, scale)
        return solve_decomposed(problem, start, solver, settings, scale)
    except UnmetBudgets as unmet:
        raise infeasibility_error(unmet, problem) from None
