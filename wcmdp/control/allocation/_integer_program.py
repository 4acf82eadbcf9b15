"""Allocating by the one-step integer program, on the Q-values of the plan's duals."""

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats
from wcmdp.control.allocation._allocator import Allocator
from wcmdp.control.allocation._first_stage import Duals, FirstStage, Preferences, systematic_sample
from wcmdp.control.one_step import Deviation, OneStepProgram, StepProblem
from wcmdp.layout import Population

# The next three choose between the rounding, which is far quicker, and the integer program.
# Up to this many arms the rounding is kept, since the cut search reaches nearly every allocation.
_SEARCHABLE_ARMS = 8
# A budget is small if it buys at most this many of its largest use, so that rounding one arm can
# waste 5% of it.
_SMALL_BUDGET = 20
# Uses are unequal if the largest is this many times the typical one. Set by judgement.
_UNEQUAL_USE = 5
# The penalty on leaving the plan's use of an average budget, as a share of its price. Less lets
# tied arms swing the use; more overrides real differences between arms. Set by judgement.
_DEVIATION_PENALTY = 0.05
# Prices tell distinct arms apart, so these are held to the plan by only this share of its weight.
# At the full weight, the depots of the benchmarks lose 0.02% of their bound.
_DISTINCT_WEIGHT = 0.1


def rounds_badly(population: Population) -> bool:
    """Whether rounding a plan loses too much, or cannot keep the user's constraints.

    It loses too much where a small budget is local, or has unequal uses.
    """
    if population.constraints:
        return True
    layout, largest = population.layout, population.largest_use
    if population.arms <= _SEARCHABLE_ARMS or layout.types == 1:
        return False
    budgets = population.arms * np.abs(population.budget_table).max(axis=(0, 1))
    is_small = _SMALL_BUDGET * largest >= budgets
    is_uneven = layout.is_local | (largest >= _UNEQUAL_USE * layout.use_units)
    return bool(layout.has_many_budgets or (is_small & is_uneven).any())


class IntegerProgram(Allocator):
    """Maximises the sum of Q-values within this step's budgets. Ties go to the plan."""

    name = "integer program"
    is_slow = True

    def __init__(self, step: StepProblem, preferences: Preferences) -> None:
        super().__init__(step, preferences)
        self.is_random = preferences.tracks_noise

    @staticmethod
    def accepts(step: StepProblem, preferences: Preferences) -> bool:
        if step.restricted is not None or step.population.constraints:
            return True
        return rounds_badly(step.population) if preferences.exact is None else preferences.exact

    def allocate(self, step: StepProblem, first: FirstStage, rng: Generator) -> Counts:
        preferences, allocations, population = first.preferences, [], step.population
        weight = preferences.plan_weight
        if population.sizes.max() == 1 and not population.constraints:
            weight *= _DISTINCT_WEIGHT
        for row, counts in enumerate(step.counts):
            duals, target = first.duals(row), None
            if duals.plan is not None and self.is_random:
                target = first.sample(rng)[row]
            elif duals.plan is not None:
                target = systematic_sample(step.layout, duals.plan, counts)
            program = OneStepProgram(
                step.population, step.moment, step.classes(row), preferences.solver
            )
            deviation = _deviation(step, duals, target, first.reserve)
            allocations.append(
                program.best([duals.q_values], duals.prices, target, weight, deviation)
            )
        return np.array(allocations)


def _deviation(
    step: StepProblem, duals: Duals, target: Counts | None, reserve: Floats | float
) -> Deviation | None:
    """What it costs to use more or less of an average budget than the plan does.

    The Q-values charge for it at one price, at which many arms may be indifferent. The true value
    of the balance is concave, and this penalty restores its kink.
    """
    if duals.balance_slopes is None or step.moment.balance is None or target is None:
        return None
    population, price, (surplus, debt) = step.population, duals.balance_prices, duals.balance_slopes
    over, under = (
        np.where(population.on_average, side, 0) for side in (debt - price, price - surplus)
    )
    if duals.is_last:  # The kink is known exactly: it is where the balance runs out.
        return Deviation(
            step.moment.balance - reserve + population.totals(step.moment), over, under
        )
    most = _DEVIATION_PENALTY * np.abs(price)
    return Deviation(step.layout.used(target), np.minimum(over, most), np.minimum(under, most))
