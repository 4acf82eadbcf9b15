"""Choosing whole arms by the plan's value from where they lead: Kelley's cutting planes (1960).

That value is concave in the next counts. So each solve of the later plan gives a *cut*: a linear
function of the allocation that is exact for the one tried, and an upper bound for all others.
"""

from functools import cached_property

import attrs
import numpy as np

from wcmdp._util.arrays import Array, Counts, Floats
from wcmdp.control.allocation import Allocator, FirstStage, IntegerProgram
from wcmdp.control.improvement._masters import Master, NeighbourMaster, ProgramMaster
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import FluidProblem, Moment
from wcmdp.planning import Method
from wcmdp.planning.replanning import Lookahead, RecedingHorizon
from wcmdp.solvers import FEASIBLE, Solver

# The most allocations tried for one decision, each at the cost of solving a plan. Few decisions
# need half as many.
_MOST_TRIALS = 13
# Nonzeros of all flat programs solved for one decision, which take about a second. A search that
# cannot afford two trials is not begun.
_EFFORT = 500_000
_TIE = 1e-7  # In reward units: a smaller gain may be only the planner's tie-break.


class CutSearch:
    """An `Improver` for LP-update, whose plans are set by ``receding`` and take this ``route``."""

    def __init__(
        self, receding: RecedingHorizon, solver: Solver, method: Method, route: str
    ) -> None:
        self._receding, self._population = receding, receding.population
        self._solver, self._method, self._route = solver, method, route

    @cached_property
    def _next_step_plans(self) -> Lookahead | None:
        """Plans from the next step on; None if the plan has no second step."""
        receding = self._receding
        if not receding.reaches_deadline(0):
            shortest = int(self._population.has_balance)  # Only a plan can value a balance.
            receding = attrs.evolve(receding, horizon=max(receding.horizon - 1, shortest))
        return Lookahead(receding, self._solver, self._method) if receding.horizon else None

    @cached_property
    def _first_problem(self) -> FluidProblem:
        return self._receding.problem(Moment(0, int(self._population.chain.start.argmax())))

    @cached_property
    def _unit(self) -> float:
        return self._receding.scale(self._first_problem).unit

    def _trials(self, moment: Moment) -> int:
        """How many allocations one decision can afford to try."""
        if self._route != "flat":
            return _MOST_TRIALS
        solves = len(self._population.chain.successors(moment.signal))
        share_left = self._receding.steps(moment.step) / self._receding.steps(0)
        return min(
            int(_EFFORT / (solves * share_left * self._first_problem.nonzeros)), _MOST_TRIALS
        )

    @staticmethod
    def _master_after(allocator: Allocator) -> type[Master]:
        return ProgramMaster if isinstance(allocator, IntegerProgram) else NeighbourMaster

    def accepts(self, step: StepProblem, allocator: Allocator) -> bool:
        """See `Improver.accepts`."""
        return (
            allocator.is_searched
            and self._master_after(allocator).is_worthwhile(step, self._receding, self._route)
            and self._trials(step.moment) > 1
        )

    def improve(
        self, step: StepProblem, first: FirstStage, allocator: Allocator, row: int, start: Counts
    ) -> Counts:
        """Try the master's candidates, until no other can beat the best."""
        master = self._master_after(allocator)(
            step, first, row, self._receding, self._unit, self._cut
        )
        if master.plan is not None and np.abs(master.plan - start).max() < FEASIBLE:
            return start  # The plan is already in whole arms, so nothing can beat it.
        best, best_value = start, -np.inf
        candidate: Counts | None = start
        for _ in range(self._trials(step.moment)):
            assert candidate is not None
            cut = self._cut(step, candidate)
            if cut is not None:
                value = float(np.vdot(cut, candidate) - step.costs(candidate))
                if value > best_value + _TIE * self._unit:
                    best, best_value = candidate, value
            candidate = master.next_candidate(candidate, cut, best_value + _TIE * self._unit)
            if candidate is None:
                break
        return best

    def _cut(self, step: StepProblem, allocation: Array) -> Floats | None:
        """``[action, cell]``: the cut at ``allocation``; None if no later plan is feasible."""
        population, layout, moment = self._population, step.layout, step.moment
        slopes = self._later_slopes(step, allocation)
        if slopes is None:
            return None
        cut = layout.rewards + population.discount * layout.expect(slopes[: layout.cells])
        if moment.balance is not None:
            # An average's balance bears interest, which cancels the discount.
            prices = slopes[layout.cells :] * np.where(
                population.on_average, 1, population.discount
            )
            cut += prices @ (moment.balance + population.totals(moment)) / population.arms
            cut -= layout.charge(prices)
        return cut

    def _later_slopes(self, step: StepProblem, allocation: Array) -> Floats | None:
        """The gradient of the later plan's value: by cell, and then by any balances."""
        population, layout, moment = self._population, step.layout, step.moment
        balance = population.balance_left_by(allocation, moment)
        if self._next_step_plans is None or moment.step + 1 == population.deadline:
            by_signal = (len(population.layouts), layout.cells)
            terminal = np.broadcast_to(self._receding.terminal, by_signal)[moment.signal]
            if balance is None:
                return terminal
            surplus, debt = self._receding.final_slopes(self._first_problem)
            is_over = balance < -FEASIBLE * layout.use_units * layout.signs
            return np.append(terminal, population.on_average * np.where(is_over, debt, surplus))
        arriving, slopes = layout.advance(allocation), []
        for signal, probability in population.chain.successors(moment.signal):
            found = self._next_step_plans.cut(arriving, Moment(moment.step + 1, signal, balance))
            if found is None:
                return None
            slopes.append(probability * found)
        return np.add.reduce(slopes)
