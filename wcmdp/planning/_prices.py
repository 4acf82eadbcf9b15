"""Prices as derivatives of the bound with respect to the budgets.

The bound is concave and piecewise linear in the budgets. At a kink the duals are not unique, and a
solver returns any of them. So the one-sided derivatives are found by solving again with a budget
slightly raised or lowered.
"""

import warnings
from functools import cached_property
from itertools import product

import attrs
import numpy as np

from wcmdp._util.arrays import Flags, Floats
from wcmdp._util.errors import InfeasibleError, WcmdpWarning
from wcmdp.planning._fluid_optimum import FluidOptimum
from wcmdp.planning._route import solve

# By route, the change of a budget as a share of a typical use. It must exceed the route's
# tolerance, and stay short of the next kink.
_PERTURBATION = {"flat": 2e-6, "decomposition": 1e-3}
# By route, the relative difference of two derivatives that the error of its duals can explain.
_SAME = {"flat": 1e-4, "decomposition": 5e-2}
# A flat program of up to this many nonzeros is quick enough to solve again for each local budget.
_QUICK_NONZEROS = 5000
# Derivatives by stage take a solve for each stage and resource. Past this many, a resource is
# raised at all stages at once, which is quicker, but may differ from one stage's rate at a kink.
_MOST_SOLVES = 60


class BoundDerivatives:
    """One-sided derivatives of the bound, from the duals at slightly changed budgets."""

    def __init__(self, optimum: FluidOptimum) -> None:
        self._optimum, self._problem = optimum, optimum.problem

    @property
    def are_slow(self) -> bool:
        """Whether a solve for each budget would take far longer than the bound itself."""
        found = self._optimum.solution
        is_quick = found.route == "flat" and self._problem.nonzeros <= _QUICK_NONZEROS
        layout = self._problem.layout
        return (layout.has_groups or layout.has_many_budgets) and not is_quick

    def _weighted_prices(self, k: int, stages: Flags | slice, side: int) -> Floats:
        """``[stage]``: resource ``k``'s weighted duals, with its budget moved at ``stages``.

        ``side`` is +1 to raise it and -1 to lower it. They are infinite if that is infeasible.
        """
        optimum, problem, found = self._optimum, self._problem, self._optimum.solution
        budgets = problem.budgets.copy()
        budgets[stages, k] += side * _PERTURBATION[found.route] * problem.layout.use_units[k]
        changed = attrs.evolve(problem, budgets=budgets)
        try:
            with warnings.catch_warnings(action="ignore", category=WcmdpWarning):
                prices = solve(changed, optimum.start, optimum.solver, optimum.method).prices
        except InfeasibleError:
            return np.full(len(budgets), -side * np.inf)
        return problem.stages.weights * prices[:, k] + 0.0

    def _one_sided(self, side: int) -> Floats:
        resources = range(self._problem.budgets.shape[1])
        found = [self._weighted_prices(k, slice(None), side) for k in resources]
        return np.reshape(found, (-1, len(self._problem.stages))).T

    @cached_property
    def _right_derivatives(self) -> Floats:
        return self._one_sided(+1)

    @cached_property
    def range(self) -> Floats:
        """``[resource, 2]``: the right and the left derivative, for a change at every step."""
        return np.column_stack(
            [self._right_derivatives.sum(axis=0), self._one_sided(-1).sum(axis=0)]
        )

    @property
    def duals(self) -> Floats:
        """``[resource]``: the unperturbed solution's duals, in a weighted sum over stages."""
        return self._problem.stages.weights @ self._optimum.solution.prices + 0.0

    @cached_property
    def for_more(self) -> Floats:
        """``[resource]``: the right derivative, or the left one where raising is infeasible.

        The plain `duals` stand in where both are infinite, or would take too long.
        """
        if self.are_slow:
            return self.duals
        more = self._right_derivatives.sum(axis=0)
        if np.isfinite(more).all():
            return more
        less = self.range[:, 1]
        return np.where(np.isfinite(more), more, np.where(np.isfinite(less), less, self.duals))

    @property
    def is_unique(self) -> Flags:
        """``[resource]``: whether both derivatives are finite and agree."""
        found, (more, less) = self._optimum.solution, self.range.T
        same, unit = _SAME[found.route], found.scale.unit / self._problem.layout.use_units
        return np.isfinite(self.range).all(axis=1) & (
            np.abs(np.nan_to_num(less) / 2 - np.nan_to_num(more) / 2)
            <= same / 2 * (np.abs(more) + same * unit)
        )

    @cached_property
    def by_stage(self) -> Floats:
        """``[stage, resource]``: the right derivative for a change at that stage alone."""
        count, resources = self._problem.budgets.shape
        if self.are_slow:
            return self._problem.stages.weights[:, None] * self._optimum.solution.prices
        if count * resources > _MOST_SOLVES:
            return self._right_derivatives
        rates = np.zeros((count, resources))
        for stage, k in product(range(count), range(resources)):
            rates[stage, k] = self._weighted_prices(k, np.arange(count) == stage, +1)[stage]
        return rates
