"""Keeping clear of dead ends: states from which no action keeps the hard budgets for long."""

from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats
from wcmdp.control.allocation import Allocator, FirstStage
from wcmdp.control.improvement._viability import (
    SearchLimitError,
    ViabilityKernel,
    may_have_dead_ends,
)
from wcmdp.control.one_step import OneStepProgram, StepProblem
from wcmdp.layout import Layout, Moment, Population
from wcmdp.planning import DEFAULT_HORIZON, exact_method, start_weights
from wcmdp.planning.replanning import Lookahead, RecedingHorizon
from wcmdp.solvers import Solver

# A start that is a dead end is redrawn this many times. For as many attempts more, a doubling share
# of the arms is moved to the state of least use. More redraws stay closer to the start's
# distribution, but each costs a viability check. Set by judgement.
_REDRAWS = 20


class ViabilityGuard:
    """An `Improver` that replaces an allocation which risks a dead end.

    It is exact for few arms. For more, a plan must be feasible from where the allocation leads,
    and in whole arms where transitions are certain.
    """

    def __init__(self, receding: RecedingHorizon, solver: Solver) -> None:
        self._receding, self._solver, self._population = receding, solver, receding.population
        self._kernel = ViabilityKernel(self._population)

    @staticmethod
    def of(
        population: Population, solver: Solver, receding: RecedingHorizon | None = None
    ) -> "ViabilityGuard | None":
        """The guard, or None where no choice can lead to a dead end.

        Without ``receding``, it plans to the deadline or over the default horizon.
        """
        if not may_have_dead_ends(population):
            return None
        steps = population.deadline or DEFAULT_HORIZON
        return ViabilityGuard(
            receding or RecedingHorizon(population, steps, population.terminal), solver
        )

    def _needs_integer_plan(self, allocation: Counts, layout: Layout) -> bool:
        """Whether a feasible fractional plan may hide that no plan in whole arms exists.

        That can happen under a lower bound or an exact budget, if some state is reached for
        certain.
        """
        # Under upper limits alone, arms on a certain, forced trajectory are whole in any plan.
        if (layout.signs[~self._population.soft] > 0).all():
            return False
        is_random = (np.diff(layout.kernel.indptr) > 1).reshape(allocation.shape)
        is_certain = layout.advance(allocation * is_random) == 0
        return bool(layout.advance(allocation)[is_certain].any())

    @cached_property
    def _planner(self) -> Lookahead:
        return Lookahead(
            self._receding, self._solver, exact_method(self._receding.problem(Moment()))
        )

    def _has_feasible_plan(self, counts: Floats, moment: Moment) -> bool:
        return self._planner.cut(counts, moment) is not None

    def _leaves_feasible_plan(self, allocation: Counts, moment: Moment) -> bool:
        """Whether a plan is feasible from the expected next counts, under every next signal."""
        population, layout = self._population, self._population.layouts[moment.signal]
        arriving = layout.advance(allocation)
        balance = population.balance_left_by(allocation, moment)
        later = (signal for signal, _ in population.chain.successors(moment.signal))
        return all(
            self._has_feasible_plan(arriving, Moment(moment.step + 1, z, balance)) for z in later
        )

    def accepts(self, step: StepProblem, allocator: Allocator) -> bool:
        """See `Improver.accepts`."""
        return not allocator.is_optimal and step.moment.step + 1 != step.population.deadline

    def improve(
        self, step: StepProblem, first: FirstStage, allocator: Allocator, row: int, start: Counts
    ) -> Counts:
        """``start`` if it is safe, and else the best allocation that is."""
        moment = step.moment
        if self._kernel.is_within_limit:
            with suppress(SearchLimitError):
                if self._kernel.is_safe(start, moment):
                    return start
                others = self._kernel.actions(step.classes(row), moment)
                values = np.tensordot(others, first.duals(row).q_values, axes=2) - step.costs(
                    others
                )
                for at in np.argsort(-values, kind="stable"):
                    if self._kernel.is_safe(others[at], moment):
                        return others[at]

        if not self._needs_integer_plan(start, step.layout) and self._leaves_feasible_plan(
            start, moment
        ):
            return start
        whole = self._planner.integer_first_step(step.counts[row], moment)
        if whole is None:
            # The random transitions may still avoid the dead end. If not, a later step raises an
            # error that names the budget.
            return start
        program = OneStepProgram(step.population, moment, step.classes(row))
        return program.nearest(whole.astype(float), first.duals(row).q_values)

    def is_viable(self, counts: Counts, moment: Moment) -> bool:
        """Whether the hard budgets can be kept from ``[cell]``."""
        if self._kernel.is_within_limit:
            with suppress(SearchLimitError):
                return self._kernel.is_viable(counts, moment)
        return self._has_feasible_plan(counts.astype(float), moment)


def starting_counts(
    population: Population, solver: Solver, signals: Counts, rng: Generator
) -> Counts:
    """``[row, cell]``: where arms start. A start that the model leaves open is no dead end."""
    weights, layout = start_weights(population, solver), population.layout
    starts = population.draw_counts(weights, len(signals), rng)
    guard = None if population.start is not None else ViabilityGuard.of(population, solver)
    if guard is None:
        return starts
    idle_use = np.where(layout.present, layout.at_cheapest(layout.load), np.inf)
    least_use_cells = layout.per_cell(
        layout.by_type(idle_use).argmin(axis=1) + layout.states * np.arange(layout.types)
    )
    for counts, signal in zip(starts, signals.tolist(), strict=True):
        for attempt in range(2 * _REDRAWS):
            if guard.is_viable(counts, Moment(0, signal, population.opening_balance())):
                break
            if attempt < _REDRAWS:
                counts[:] = population.draw_counts(weights, 1, rng)[0]
            else:
                relocated = rng.binomial(counts, 2.0 ** (attempt + 1 - 2 * _REDRAWS))
                counts += (
                    np.bincount(least_use_cells, relocated, layout.cells).astype(np.int64)
                    - relocated
                )
    return starts
