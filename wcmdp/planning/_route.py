"""The choice between the two routes, the flat program and the decomposition."""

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


# A model of each route's running time in seconds, fitted to examples/benchmarks/routes.py. Only the
# ratios matter. First, to build and solve the flat program:
_FLAT_SETUP = 0.012
_FLAT_ROW = 3.5e-4  # For each flow row.
_FLAT_ENTRY = 3e-6  # For each nonzero.
# One round of the decomposition:
_ROUND = 1e-4
_PASS_ENTRY = 1e-8  # For each nonzero, in the pass over the arms.
_MASTER_ROW = 3e-6  # For each budget row of the master program.
# Policy iteration in such a round, under an infinite horizon:
_ITERATION = 1.5e-3
_ITERATION_CELL = 6e-6  # For each cell of a looping stage.
# The number of rounds is _FEWEST_ROUNDS + _ROUNDS_FACTOR * (budget rows) ** _ROUNDS_POWER.
_FEWEST_ROUNDS = 10
_ROUNDS_FACTOR = 2
_ROUNDS_POWER = 1.3
# The share of a cold solve's time that a controller's warm-started solve takes, on each route.
_WARM_FLAT = 0.15
_WARM_ROUNDS = 0.3
# With many local budgets, the decomposition is smoothed:
_SMOOTHED_PASSES = 200  # The number of passes over the arms.
_SMOOTHED_STAGE = 2e-4  # The time of a pass, for each stage.
_SMOOTHED_ENTRY = 1e-8  # And for each nonzero.

# Up to this many cells a controller takes the flat route whatever the estimate, because cached
# bases then answer most decisions without a solve.
_FEW_CELLS = 40
# The flat route is exact and needs no compiled code. So it is chosen if it takes too little time to
# notice, or less than this multiple of the decomposition's time.
_NEGLIGIBLE_SECONDS = 0.05
_FLAT_PREFERENCE = 1.5
# The default tolerance with many local budgets, where each further digit costs as much time again.
_COARSE_TOLERANCE = 1e-3
# With fewer types than this, the last digits take few rounds, so the default tolerance is finer.
_MANY_TYPES = 200
_FINE_TOLERANCE = 1e-8
# `exact_method` insists on the flat route up to this size. It stays well under the limit on a Pyomo
# program, because such plans are solved at every step.
_MOST_EXACT_SIZE = MAX_NONZEROS / 10


def decomposition_for(
    method: Method, problem: FluidProblem, replanning_tolerance: float | None = None
) -> Decomposition | None:
    """The decomposition to use, or None for the flat program.

    A controller, which solves the problem at every step, gives its ``replanning_tolerance``. The
    choice then goes by the time of a warm-started solve.
    """
    if problem.constraints and checked_method(method) not in ("auto", "flat"):
        raise NotApplicableError("user constraints need method='flat' or 'auto'")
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
    """Compare the routes' estimated times, for one solve or for ``repeated`` ones."""
    if flat_size(problem) > MAX_NONZEROS:
        return False
    layout, stages, budgets = problem.layout, problem.stages, problem.budgets.size
    flows, looping_cells = (
        len(stages) * layout.cells,
        (len(stages) - stages.first_looping) * layout.cells,
    )
    one_round = _ROUND + _PASS_ENTRY * problem.nonzeros + _MASTER_ROW * budgets
    if looping_cells:
        one_round += _ITERATION + _ITERATION_CELL * looping_cells
    rounds = _FEWEST_ROUNDS + _ROUNDS_FACTOR * budgets**_ROUNDS_POWER
    if layout.has_many_budgets:
        rounds, one_round = (
            _SMOOTHED_PASSES,
            _SMOOTHED_STAGE * len(stages) + _SMOOTHED_ENTRY * problem.nonzeros,
        )
        one_round += _ITERATION if looping_cells else 0
    flat = _FLAT_ROW * flows + _FLAT_ENTRY * problem.nonzeros
    if repeated:
        return layout.cells <= _FEW_CELLS or _WARM_FLAT * flat < _WARM_ROUNDS * rounds * one_round
    return _FLAT_SETUP + flat < max(_NEGLIGIBLE_SECONDS, _FLAT_PREFERENCE * rounds * one_round)


def exact_method(problem: FluidProblem) -> Method:
    """The method for plans whose later steps must meet their budgets exactly too."""
    return "flat" if flat_size(problem) <= _MOST_EXACT_SIZE else "auto"


def solve(problem: FluidProblem, start: Start | None, solver: Solver, method: Method) -> Solution:
    """Solve by the route that `decomposition_for` picks. ``start`` is None for the steady state."""
    backend(solver)
    settings, scale = decomposition_for(method, problem), scale_of(problem)
    try:
        if settings is None:
            return solve_flat(problem, start, solver, scale)
        return solve_decomposed(problem, start, solver, settings, scale)
    except UnmetBudgets as unmet:
        raise infeasibility_error(unmet, problem) from None
