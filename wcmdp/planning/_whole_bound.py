"""An upper bound that, unlike the fluid relaxation, keeps the numbers of arms integer.

Take any value function V of one arm. In each stage, a policy earns at most the greatest total
*advantage* ``r + discount P V - V`` of an integer allocation within the budgets, which is a small
integer program. As the terms in V telescope, the sum over the stages bounds the objective.

That bound is convex in V. It is minimised by the cutting-plane method (Kelley, 1960) inside a trust
region, starting from the relaxation's values, which give the fluid bound or less.
"""

from functools import partial

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import InfeasibleError, SolverError
from wcmdp.layout import FluidProblem, Moment, Population, laid_out, population_of
from wcmdp.model import Model
from wcmdp.planning._fluid_optimum import FluidOptimum
from wcmdp.solvers import LARGEST_ENTRY, HighsSession, Program, bound_integer

# Limits on effort. Higher ones tighten the bound and take longer, and the bound is valid wherever
# the search stops. They are counts and not times, so that the answer is repeatable.
_WORK = 30_000  # Variables, summed over all integer programs solved.
_WORK_PER_CALL = 80  # The fixed cost of calling the solver, counted in variables.
_MOST_ROUNDS = 60  # Of cutting planes.
_NODES = 200  # Of branch and bound, for each integer program.
_ITERATIONS = 8000  # Of the simplex method, over all integer programs.
_MOST_PAIRS = 600  # With more, the first program alone takes seconds, and finds next to nothing.

# The search ends when the cuts allow no greater improvement than this, per step in reward units.
_TOLERANCE = 1e-5
# The trust region is a box around the best values. It starts at one reward unit, the natural size
# of a change. It doubles after a step that achieves half of the predicted improvement.
_FIRST_BOX = 1.0
# It shrinks after a step that achieves none; mildly, since that step's cuts improve the model too.
_SHRINK = 0.7
_SAFETY_MARGIN = 1e-7  # Added to each stage's bound to cover the solver's tolerance.
_LARGEST_COST = 1e6  # Costs past this many reward units are out of the solver's range.


class _WholeStage:
    """The integer program of one stage: put all arms on pairs, within the hard budgets."""

    def __init__(
        self, population: Population, problem: FluidProblem, stage: int, fixed: Counts | None
    ) -> None:
        """``fixed[cell]`` counts the arms where their states are known; else any states will do."""
        self.layout = layout = problem.layout_at(stage)
        possible = layout.per_cell(population.sizes > 0) if fixed is None else fixed > 0
        self.pairs = np.flatnonzero(layout.allowed & possible)
        cells = self.pairs % layout.cells
        groups, sizes = (
            (cells // layout.states, population.sizes) if fixed is None else (cells, fixed)
        )
        members = sparse.csr_array(
            (np.ones(len(cells)), (groups, np.arange(len(cells)))), (len(sizes), len(cells))
        )
        hard = ~(population.soft | population.cumulative)
        units = layout.use_units[hard]
        moment = Moment(int(problem.stages.steps[stage]), int(problem.stages.signals[stage]))
        use = (layout.pair_use[hard][:, self.pairs] / units[:, None]).clip(
            -LARGEST_ENTRY, LARGEST_ENTRY
        )
        # A budget beyond any possible use is clipped, to keep it in the solver's range.
        reach = 2 * population.arms * (np.abs(use).max(axis=1) + 1)
        self._program = Program(
            np.zeros(len(cells)),
            sparse.vstack([use, members]),
            np.append((population.totals(moment)[hard] / units).clip(-reach, reach), sizes),
            np.append(layout.signs[hard], np.zeros(len(sizes), dtype=int)),
        )
        self._groups, self._sizes, self.iterations = groups, sizes, 0

    def best(self, advantages: Floats) -> tuple[float, Floats | None]:
        """An upper bound on the total of ``advantages[action, cell]``, and the best point found."""
        cost, top = advantages.take(self.pairs), np.full(len(self._sizes), -np.inf)
        np.maximum.at(top, self._groups, cost)
        program = attrs.evolve(
            self._program, cost=np.maximum(cost - top[self._groups], -_LARGEST_COST)
        )
        most, found, iterations = bound_integer(program, np.ones(len(cost), dtype=bool), _NODES)
        self.iterations += iterations
        most += self._sizes[self._sizes > 0] @ top[self._sizes > 0]
        if found is None:
            return most, None
        allocation = np.zeros(advantages.shape)
        allocation.flat[self.pairs] = np.rint(found)
        return most, allocation


class _CuttingPlanes:
    """Minimises the bound over a *shift* of the relaxation's values, in reward units."""

    def __init__(self, population: Population, optimum: FluidOptimum) -> None:
        self._population, self._problem = population, optimum.problem
        problem, stages, found = optimum.problem, optimum.stages, optimum.solution
        self.unit, self._shape = found.scale.unit, found.values.shape
        start, self._start = optimum.start, np.zeros(self._shape)
        fixed = None
        if start is not None:
            self._start[stages.first] = np.outer(stages.weights[stages.first], start.shares)
            whole = population.whole_and_leftover(start.shares)[0]
            fixed = whole.reshape(-1) if whole.sum() == population.arms else None
        self.stages = [
            _WholeStage(population, problem, stage, fixed if stage in stages.first else None)
            for stage in range(len(stages))
        ]
        # Budgets that are soft or carry over stay relaxed, at the relaxation's prices.
        prices = np.where(population.soft | population.cumulative, found.prices, 0)
        self.constant = problem.budget_value(prices, start) + float(
            np.vdot(self._start, found.values)
        )
        self._advantages = [
            (
                problem.q_values(at, found.values)
                - program.layout.charge(prices[at])
                - found.values[at]
            )
            / self.unit
            for at, program in enumerate(self.stages)
        ]
        self._cuts: list[tuple[int, float, csr_array]] = []

    def evaluate(self, shift: Floats) -> float:
        """The bound with the values moved by ``shift[stage, cell]``. Adds a cut for each stage."""
        stages = self._problem.stages
        arms = self._population.arms
        total = np.vdot(self._start, shift)
        for at, program in enumerate(self.stages):
            advantages = self._advantages[at] - shift[at]
            if not stages.is_last[at]:
                advantages = advantages + stages.discount * program.layout.expect(
                    stages.after(at, shift)
                )
            most, allocation = program.best(advantages)
            total += stages.weights[at] * (most / arms + _SAFETY_MARGIN)
            if allocation is not None:
                slope = sparse.kron(
                    stages.discount * stages.onward[[at]], program.layout.advance(allocation)[None]
                )
                slope -= sparse.kron(np.eye(1, len(stages), at), allocation.sum(axis=0)[None])
                self._cuts.append(
                    (at, float(np.vdot(self._advantages[at], allocation)) / arms, slope / arms)
                )
        return float(total)

    def next_shift(self, centre: Floats, box: float) -> tuple[Floats, float]:
        """The shift within the box that minimises the cutting-plane model, and that minimum."""
        cut_stages, intercepts, slopes = zip(*self._cuts, strict=True)
        count = len(self.stages)
        program = Program(
            -np.append(self._start, self._problem.stages.weights),
            sparse.hstack(
                [-sparse.vstack(slopes), sparse.eye_array(count, format="csr")[list(cut_stages)]]
            ),
            np.array(intercepts),
            np.full(len(intercepts), -1),
            np.append(centre - box, np.full(count, -np.inf)),
            np.append(centre + box, np.full(count, np.inf)),
        )
        found = HighsSession(program).optimum("the whole-arm bound")
        return found[:-count].reshape(self._shape), float(-program.cost @ found)

    def minimise(self, rounds: int) -> float:
        """The least bound found, which is infinite if none was."""
        centre: Floats = np.zeros(self._shape)
        box = _FIRST_BOX
        best, close = self.evaluate(centre), _TOLERANCE * self._problem.stages.weights.sum()
        for _ in range(rounds - 1 if np.isfinite(best) else 0):
            if sum(stage.iterations for stage in self.stages) > _ITERATIONS:
                break
            try:
                shift, model_bound = self.next_shift(centre, box)
            except SolverError:
                break
            if best - model_bound <= close:
                break
            found = self.evaluate(shift)
            if found < best - (best - model_bound) / 2:
                box = min(2 * box, _LARGEST_COST)
            elif found >= best:
                box *= _SHRINK
            if found < best:
                centre, best = shift, found
        return self.constant + self.unit * best


def _least_bound(population: Population) -> float:
    """The lesser of the fluid bound and what cutting planes find within the limits on effort."""
    optimum, pairs = FluidOptimum(population), int(np.count_nonzero(population.layout.allowed))
    rounds = min(_WORK // (len(optimum.stages) * (pairs + _WORK_PER_CALL)), _MOST_ROUNDS)
    if not (rounds and population.model.resources and pairs <= _MOST_PAIRS):
        return optimum.solution.bound
    return min(optimum.solution.bound, _CuttingPlanes(population, optimum).minimise(rounds))


def whole_bound(model: Model, arms: int | None = None) -> float:
    """Return an upper bound on the gain of ``arms`` arms that knows that they are whole.

    It is never above ``relax(model, arms=arms).gain``, and with few arms often far under it. Its
    effort is limited, so on a large model it settles for a looser value, or for that one.

    Raises
    ------
    InfeasibleError
        If no whole-arm action can meet the budgets, from any states.

    Examples
    --------
    >>> import wcmdp
    >>> model = wcmdp.problem("maintenance")
    >>> wcmdp.whole_bound(model, arms=10) < 0.95 * wcmdp.relax(model).gain
    True
    """
    population = population_of(model, arms)
    bound = laid_out(model).result(("whole", population.arms), partial(_least_bound, population))
    if bound == -np.inf:
        raise InfeasibleError(
            f"no whole-arm action meets the budgets for {population.arms:,} arms; "
            "change the number "
            "of arms or a budget, or use '<='"
        )
    return bound
