"""What a unit of each resource is worth to one decision."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import InfeasibleError
from wcmdp.control.allocation import FirstStage
from wcmdp.control.one_step import Classes, OneStepProgram, StepProblem

# A change of a total, in typical uses, that is short of the next kink. Among very many arms it is
# this share of them, which a solver can still see.
_PERTURBATION, _PERTURBATION_PER_ARM = 1e-3, 1e-6
_MOST_SOLVES = 32  # Past this many budgets, those of one stated resource are raised together.


class TodaysPrices:
    """From the linear relaxation of the one-step program, on the Q-values of the plan."""

    def __init__(self, step: StepProblem, first: FirstStage, classes: Classes) -> None:
        self._step, self._first, self._classes = step, first, classes
        self._plan = first.duals(0)
        self.q_values = self._plan.q_values
        program = OneStepProgram(step.population, step.moment, classes)
        # [resource]: a set of duals that go together. They leave out what the Q-values have paid.
        self.duals = program.duals(self.q_values, self._plan.prices)

    def _after_change(self, resources: Counts, side: int) -> Floats:
        """``[resource]``: the prices once the totals of these resources are a little changed."""
        population, planned = self._step.population, self._first.step.moment
        totals = population.totals(planned).copy()
        perturbation = max(_PERTURBATION, _PERTURBATION_PER_ARM * population.arms)
        totals[resources] += side * perturbation * population.layout.use_units[resources]
        moment = planned._replace(totals=totals)
        plan = self._first.duals(0, moment)
        program = OneStepProgram(population, moment, self._classes)
        return program.duals(plan.q_values, self.duals) + plan.balance_prices

    @cached_property
    def for_more(self) -> Floats:
        """``[resource]``: the right derivative, or the left one where more cannot be used up.

        At a kink the duals are not unique, and may be no rate at all. Just past it, they are.
        """
        layout, prices = self._step.layout, self.duals + self._plan.balance_prices
        ambiguous = np.flatnonzero(
            (prices != 0) | (layout.signs <= 0)
        )  # A cap that is free stays so.
        batches = list(ambiguous[:, None])
        if len(batches) > _MOST_SOLVES:
            batches = [np.intersect1d(ambiguous, budgets) for budgets in layout.owners]
        for resources in filter(len, batches):
            for side in (1, -1):
                with suppress(InfeasibleError):
                    prices[resources] = self._after_change(resources, side)[resources]
                    break
        return prices
