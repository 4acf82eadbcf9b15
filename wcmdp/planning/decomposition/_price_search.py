"""The main loop of column generation (Dantzig and Wolfe, 1960), stabilised by a trust region.

Seen from the dual, this minimises the Lagrangian bound over the prices by cutting planes. Types are
pooled into groups, each with separate cuts, and prices move inside a box around the best ones so
far. Without the groups or the box, it takes several times as many rounds.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Generic

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.progress import progress_bar
from wcmdp.layout import FluidProblem, Start, UnmetBudgets, use_range
from wcmdp.planning.decomposition._budget_rows import BudgetRows
from wcmdp.planning.decomposition._master import Detail, Master, MasterSummary, Proposal
from wcmdp.planning.decomposition._settings import Decomposition
from wcmdp.solvers import Solver

_VIOLATION_TOLERANCE = 1e-8  # A hard budget violated by less holds; CBC reports eight digits.
_PRECISION = 1e-11  # The relative gap that floating point can resolve.

# The trust region follows the ratio of a step's actual to its predicted improvement. These change
# the number of rounds, and not the validity of the bound.
_GOOD_STEP = 0.6  # The box doubles after a step to its edge with at least this ratio.
_POOR_STEP = 0.1  # It shrinks after a step with less than this.
_SHRINK = 0.6  # The factor by which it does; mild, since a poor step still adds cuts.
_AT_EDGE = 0.999  # A step of this share of the box reaches its edge, up to rounding.
# From this many types, the bound's kinks are so small that a parabola fits it, and sets the factor.
_SMOOTH_FROM_TYPES = 1000
_STRONGEST_SHRINK = 0.2  # The least such factor, so that one bad step cannot collapse the box.

_HUGE_BOX = 1e12  # A box this many times any reward means that the prices diverge: infeasibility.
_BLAMED = 1e-3  # Budgets with at least this share of the highest price are then named as the cause.

# More groups give more cuts a round and so fewer rounds, but a larger master. Their number grows
# with the cells, so that the master's time stays in proportion to that of a pass over the arms.
_CELLS_PER_GROUP = 150
_FEWEST_GROUPS = 12
_MOST_GROUPS = 60  # Must stay under 256, as the compiled pass holds a group in one byte.
_MASTER_ENTRIES = 20_000  # Groups times rows, past which the master costs more than it saves.


@attrs.frozen(eq=False)
class Guess:
    """Prices ``[stage, resource]`` to start from, and how far off they may be, in reward units."""

    prices: Floats
    box: float


@attrs.frozen(eq=False)
class Mixture(Generic[Detail]):
    """A convex combination of proposals, with the best prices found."""

    parts: list[tuple[Floats, Detail]]  # For each proposal, its weights by group and its detail.
    prices: Floats  # [stage, resource]
    gap: float  # Infinite if the combination does not meet the budgets yet.
    moved: float  # How far the prices went from the guess.


def group_edges(problem: FluidProblem) -> Counts:
    """The first cell of each group of whole types, and the end of the last."""
    layout = problem.layout
    wanted = min(max(layout.cells // _CELLS_PER_GROUP, _FEWEST_GROUPS), _MOST_GROUPS)
    count = min(layout.types, wanted, max(_MASTER_ENTRIES // max(problem.budgets.size, 1), 1))
    return np.linspace(0, layout.types, count + 1).astype(np.int64) * layout.states


class PriceSearch:
    """Finds the prices of one problem's budgets."""

    def __init__(
        self, problem: FluidProblem, unit: float, settings: Decomposition, solver: Solver
    ) -> None:
        self.rows, self._problem = BudgetRows(problem, unit), problem
        self._settings, self._solver = settings, solver
        self._target = settings.tolerance * problem.stages.weights.sum()

    def run(
        self,
        respond: Callable[[Floats], Proposal[Detail]],
        start: Start | None,
        guess: Guess | None,
        later_violation: float = 0.0,
        initial_proposals: Sequence[Proposal[Detail]] = (),
    ) -> Mixture[Detail]:
        """Alternate between the master and the arms until the duality gap is small enough.

        ``respond`` solves the arms' subproblems at prices by row. Steps after the first may violate
        their budgets by ``later_violation``.
        """
        rows, amounts = self.rows, self.rows.amounts(start)
        guess = guess or Guess(np.zeros(rows.shape), 1.0)
        origin = centre = rows.row_prices(guess.prices)
        proposal, box = respond(centre), guess.box
        if not len(centre):
            gap = rows.unit * max(proposal.most - proposal.values.sum(), 0)
            return Mixture(
                [(np.ones(len(proposal.values)), proposal.detail)], rows.prices(centre), gap, 0
            )
        master = Master([proposal, *initial_proposals], rows, amounts, self._solver)
        bound = proposal.most + float(centre @ amounts) - master.base_reward

        def has_converged(found: MasterSummary) -> bool:
            close = bound - found.reward <= self._target + _PRECISION * (
                abs(bound) + abs(master.base_reward)
            )
            return (
                close
                and found.first_violation <= _VIOLATION_TOLERANCE
                and found.violation <= max(later_violation, _VIOLATION_TOLERANCE)
            )

        with progress_bar(None, after=2) as update:
            for done in range(1, self._settings.max_rounds + 1):
                prices, found = master.solve(centre, box)
                if has_converged(found):
                    found = master.switch_to_user_solver(centre) or found
                    if has_converged(found):
                        break
                    continue
                if done == self._settings.max_rounds:
                    break
                gap = rows.unit * max(bound - found.model_bound, 0)
                update(f"pricing the budgets, round {done}, gap {gap:.2g}", 1)
                proposal = respond(prices)
                predicted = bound - found.model_bound
                achieved = bound - (proposal.most + float(prices @ amounts) - master.base_reward)
                at_edge = found.step_length > _AT_EDGE * box
                if not master.offer(proposal) and achieved <= 0 and not at_edge:
                    break  # No progress is possible within the master's precision.
                if achieved > 0:
                    centre, bound = prices, bound - achieved
                if at_edge and achieved >= _GOOD_STEP * predicted - _PRECISION:
                    box *= 2
                    self._check_feasible(bound + master.base_reward, centre, box, amounts)
                elif achieved < _POOR_STEP * predicted and predicted > self._target:
                    box *= self._shrink_factor(achieved / predicted)
        found = master.switch_to_user_solver(centre) or found
        gap = (
            rows.unit * max(bound - found.reward, 0)
            if found.violation <= _VIOLATION_TOLERANCE
            else np.inf
        )
        return Mixture(
            master.parts(), rows.prices(centre), gap, float(np.abs(centre - origin).max())
        )

    def _shrink_factor(self, ratio: float) -> float:
        """The box's factor after a step with this ``ratio`` of actual to predicted improvement."""
        if self._problem.layout.types >= _SMOOTH_FROM_TYPES:
            return max(0.5 / (1 - ratio), _STRONGEST_SHRINK)  # The parabola's minimum.
        return _SHRINK

    @cached_property
    def _reward_range(self) -> tuple[float, float]:
        """The least that any plan earns before penalties, and the largest reward, in units."""
        problem, unit = self._problem, self.rows.unit
        low = min(layout.rewards.min() for layout in problem.layouts)
        high = max(layout.rewards.max() for layout in problem.layouts)
        least = problem.stages.weights.sum() * low + min(problem.terminal.min(), 0)
        return least / unit, max(-low, high, np.abs(problem.terminal).max(), unit) / unit

    def _check_feasible(self, bound: float, centre: Floats, box: float, amounts: Floats) -> None:
        """A bound under the least that any plan earns proves the hard budgets infeasible."""
        rows, (least, largest) = self.rows, self._reward_range
        limits = np.abs(np.append(rows.floor, rows.ceiling))
        largest_penalty = limits[np.isfinite(limits)].max(initial=0)
        if largest_penalty:
            problem = self._problem
            most_use = np.abs(use_range(problem.layouts) / problem.layout.use_units).max()
            least -= (
                largest_penalty
                * (np.abs(amounts) + most_use * self._problem.stages.weights.sum()).sum()
            )
        if bound < least - self._target - _VIOLATION_TOLERANCE * abs(
            least
        ) or box > _HUGE_BOX * max(largest, largest_penalty):
            blamed = np.unique(rows.resource[np.abs(centre) > _BLAMED * np.abs(centre).max()])
            raise UnmetBudgets(blamed)
