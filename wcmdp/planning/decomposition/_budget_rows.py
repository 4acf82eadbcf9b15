"""The budgets as the master's rows, scaled to order 1, each with an interval for its price."""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Floats
from wcmdp.layout import FluidProblem, Start


class BudgetRows:
    """A row for each stage and resource, but one in all for a budget held on average.

    The row of a cumulative budget is the running sum up to its stage. A row's price lies between
    ``floor`` and ``ceiling``, which are the penalties of a soft budget, and 0 or infinite for a
    hard one. ``is_first`` marks the rows of the first step.
    """

    def __init__(self, problem: FluidProblem, unit: float) -> None:
        self._problem, stages, layout = problem, problem.stages, problem.layout
        shape = problem.budgets.shape
        has_row = ~problem.averaged | (np.arange(len(stages)) == 0)[:, None]
        self._stage, self.resource = np.nonzero(has_row)
        self._use_units = layout.use_units[self.resource]
        self._price_units = unit / self._use_units
        self.shape, self.unit = shape, unit
        self._to_stages = (
            self._stage_matrix() if (problem.averaged | problem.carried).any() else None
        )

        least, most = (
            np.tile(prices, (len(stages), 1))
            for prices in (problem.least_prices, problem.most_prices)
        )
        # Only the final balance of a cumulative budget has a value in the objective.
        final = np.where(stages.is_last, stages.discount, 0)[:, None]
        for limit in (least, most):
            valued = problem.carried & np.isfinite(limit[0])
            limit[:, valued] *= final
        self.floor, self.ceiling = (limit[has_row] / self._price_units for limit in (least, most))
        self.is_first = (stages.steps[self._stage] == 0) & ~problem.averaged[self.resource]

    def _stage_matrix(self) -> csr_array:
        """``[(stage, resource), row]``: how much of a row's price each stage pays."""
        problem, stages = self._problem, self._problem.stages
        identity = later = np.eye(len(stages))
        if problem.carried.any():
            later = np.linalg.inv(identity - stages.discount * stages.onward.toarray())
        holds = [
            (np.ones(identity.shape), problem.averaged),
            (later, problem.carried),
            (identity, ~(problem.averaged | problem.carried)),
        ]
        matrix = sum(
            sparse.kron(paying, sparse.diags_array(1.0 * has_hold)) for paying, has_hold in holds
        )
        return sparse.csr_array(matrix)[:, self._stage * self.shape[1] + self.resource]

    def prices(self, row_prices: Floats) -> Floats:
        """``[stage, resource]``, in the user's units."""
        prices = row_prices * self._price_units
        return (prices if self._to_stages is None else self._to_stages @ prices).reshape(self.shape)

    def row_prices(self, prices: Floats) -> Floats:
        """Row prices near those that give ``prices[stage, resource]``."""
        problem, stages = self._problem, self._problem.stages
        if problem.carried.any():
            prices = np.where(
                problem.carried, prices - stages.discount * (stages.onward @ prices), prices
            )
        return (prices[self._stage, self.resource] / self._price_units).clip(
            self.floor, self.ceiling
        )

    def totals(self, weighted: Floats | csr_array) -> Floats:
        """``[group, row]`` from weighted amounts ``[group, stage, resource]``, dense or sparse."""
        amounts = weighted.reshape(weighted.shape[0], -1)
        return (amounts if self._to_stages is None else amounts @ self._to_stages) / self._use_units

    def amounts(self, start: Start | None) -> Floats:
        """``[row]``: the right-hand sides."""
        problem = self._problem
        budgets = problem.budgets_in_reach.copy()
        if start is not None:
            budgets[problem.stages.first] += start.balance
        return self.totals((problem.stages.weights[:, None] * budgets)[None])[0]
