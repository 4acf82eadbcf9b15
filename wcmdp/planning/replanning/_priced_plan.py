"""A plan's first step with the prices of all its steps, and the Q-values that they give."""

from functools import cached_property

import attrs

from wcmdp._util.arrays import Floats
from wcmdp.layout import FluidProblem
from wcmdp.planning.single_arm import values_at


@attrs.frozen(eq=False, slots=False)
class PricedPlan:
    """The solution of the finite-horizon problem from one start."""

    occupancy: Floats | None  # [action, cell]: arms at the first step; None if it is infeasible
    problem: FluidProblem
    stage: int  # The stage of the problem at which the arms enter.
    prices: Floats  # [stage, resource]

    @cached_property
    def balance_prices(self) -> Floats:
        """``[resource]``: the later value of a unit that the first step leaves unspent."""
        return self.problem.balance_prices(self.stage, self.prices)

    @cached_property
    def q_values(self) -> Floats:
        """``[action, cell]``: the reward, and the later value of the arm and of the balances.

        The first step's hard budgets are not charged, because the allocation enforces them.
        """
        problem = self.problem
        before_prices = problem.q_values(self.stage, values_at(problem, self.prices))
        return before_prices - problem.layout_at(self.stage).charge(self.balance_prices)
