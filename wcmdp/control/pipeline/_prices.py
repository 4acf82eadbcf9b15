"""The marginal value of each resource in one decision."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import InfeasibleError
from wcmdp.control.allocation import FirstStage
from wcmdp.control.one_step import Classes, OneStepProgram, StepProblem

# The change of a total, in typical uses, by which a one-sided derivative is taken. It must exceed
# the solver's tolerance, and stay short of the next kink of the value.
_PERTURBATION = 1e-3
# Among very many arms it is this much per arm, so that the solver can still resolve it.
_PERTURBATION_PER_ARM = 1e-6
# Each budget's price takes one more solve. Past this many, the groups of one resource are perturbed
# together, which is quicker but less exact. Set by judgement.
_MOST_SOLVES = 32


class TodaysPrices:
    """Shadow prices from the one-step program's linear relaxation, on the plan's Q-values."""

    def __init__(self, step: StepProblem, first: FirstStage, classes: Classes) -> None:
        self._step, self._first, self._classes = step, first, classes
        self._plan = first.duals(0)
        self.q_values = self._plan.q_values
        program = OneStepProgram(step.population, step.moment, classes)
        # [resource]: one consistent dual solution. It leaves out the balances' prices, which the
        # Q-values already charge.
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

        At a kink the duals are not unique, and need not equal either derivative. So they are read
        just past the kink, where they are unique.
        """
        layout, prices = self._step.layout, self.duals + self._plan.balance_prices
        # An upper limit whose price is 0 keeps that price when it is raised.
        ambiguous = np.flatnonzero((prices != 0) | (layout.signs <= 0))
        batches = list(ambiguous[:, None])
        if len(batches) > _MOST_SOLVES:
            batches = [np.intersect1d(ambiguous, budgets) for budgets in layout.owners]
        for resources in filter(len, batches):
            for side in (1, -1):
                with suppress(InfeasibleError):
                    prices[resources] = self._after_change(resources, side)[resources]
                    break
        return prices
