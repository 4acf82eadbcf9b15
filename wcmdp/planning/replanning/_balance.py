"""The value of a budget's *balance*: what has been granted so far, less what has been used.

It is a concave function, for average and cumulative budgets alike. Its slope is the relaxation's
price at a target balance, and rises without limit with the shortfall from that target. That is a
virtual queue (Neely, 2010), and so it meets any average that can be met.

The slope is quantised: it is the relaxation's price plus a *price level* times the *price step*.
There are few levels, so that a policy has few different problems to solve and can cache them.
"""

from typing import TypeAlias

import numpy as np

from wcmdp._util.arrays import Floats
from wcmdp._util.errors import listed, warn
from wcmdp.layout import Moment, Population
from wcmdp.planning import FluidOptimum
from wcmdp.planning.single_arm import values_at
from wcmdp.solvers import FEASIBLE, price_range

# The price step as a share of the price: what a shortfall of one time step's budget adds. A larger
# one restores the balance sooner, and a smaller one keeps the plans closer to the optimal prices.
_PRICE_STEP = 0.02
# Under a discount, this many times the interest rate is added to that share. It must be well above
# 1, so that the price rises faster than a debt compounds.
_INTEREST_MULTIPLE = 5
# Shortfalls are rounded down to powers of this. Nearer 1 is more exact, but gives more levels.
_LEVEL_RATIO = 2**0.5
# Past a shortfall of this many time steps' budgets, the level grows with its square, to stop a debt
# that a linear rise has not. At this shortfall, the linear rise alone doubles the price.
_QUADRATIC_FROM = 50
# For about this many levels, a price that is small beside the rewards moves in proportion to its
# own size. Steps of the rewards' size sent the pavement problem into a cycle of decay and
# rebuilding that cost 7%. Later levels take full steps, so that even a price of 0 can rise.
_DAMPED_LEVELS = 10

PriceLevels: TypeAlias = tuple[float, ...]  # By resource, in price steps.


class BalanceValue:
    """Prices the budgets that carry over, from their balances and the relaxation's ``optimum``."""

    def __init__(self, population: Population, optimum: FluidOptimum) -> None:
        self._optimum, layout, arms = optimum, population.layout, population.arms
        share = min(_PRICE_STEP + _INTEREST_MULTIPLE * (1 - population.discount), 1)
        prices, units = np.abs(optimum.mean_prices), layout.use_units
        # An average budget may need enforcing even where its price is 0, so its step has a floor. A
        # cumulative budget needs none, because no plan can overdraw it.
        reference = np.maximum(prices, optimum.solution.scale.unit / units)
        self.price_step = share * np.select(
            [population.on_average, population.cumulative], [reference, prices]
        )
        self._damping = np.where(population.on_average, prices / reference, 1)
        budgets = np.abs(population.budget_table).mean(axis=(0, 1))
        self._one_step = arms * np.where(
            budgets > 0, budgets, units * (layout.touches @ population.shares) + FEASIBLE * units
        )
        # A balance that nothing refills is worth nothing to the long-run average. So any surplus
        # of it takes the price to 0.
        is_one_off = population.carries_over & (budgets == 0) & (layout.use_range[0] >= 0)
        is_one_off &= population.average & (layout.signs > 0)
        if len(one_off := np.flatnonzero(is_one_off & (population.opening > 0))):
            warn(
                f"nothing refills {listed((layout.resources[k].name for k in one_off), 3)}, and a "
                "one-off balance adds nothing to a long-run average, so the policy has no reason "
                "to spend it well or soon; use objective=Discounted(factor) or Deadline(steps)"
            )
        self._surplus_step = np.where(
            is_one_off & population.cumulative, FEASIBLE * units, self._one_step
        )
        self._targets: Floats = np.zeros((1, len(units)))
        occupancy = optimum.solution.occupancy
        if occupancy.size and not population.average:
            self._targets = arms * self._planned(population)
        elif occupancy.size:
            # A cumulative budget aims at a reserve: the standard deviation of its use over the 1 /
            # share time steps that the price takes to respond.
            squares = layout.sparse_use.power(2) @ optimum.mean.reshape(-1)
            spread = np.sqrt(arms * (squares - layout.used(optimum.mean) ** 2).clip(0) / share)
            self._targets[0] = np.where(population.cumulative, layout.signs * spread, 0)

    def _planned(self, population: Population) -> Floats:
        """``[step, resource]``: the relaxation's mean balance per arm before each step."""
        problem, stages = self._optimum.problem, self._optimum.stages
        left = problem.budgets - problem.use(self._optimum.solution.occupancy)
        balances = [population.opening]
        growth = np.where(population.on_average, population.discount, 1)
        for step in range(problem.steps - 1):
            at_step = stages.steps == step
            balances.append((balances[-1] + stages.chances[at_step] @ left[at_step]) / growth)
        return np.array(balances)

    def price_levels(self, moment: Moment) -> PriceLevels:
        """For each resource, by how many price steps its price exceeds the relaxation's."""
        assert moment.balance is not None
        target = self._targets[min(moment.step, len(self._targets) - 1)]
        shortfall = target - moment.balance
        shortfall /= np.where(shortfall < 0, self._surplus_step, self._one_step)
        steps = np.abs(shortfall) * (1 + np.abs(shortfall) / _QUADRATIC_FROM)
        steps = np.where(
            steps < 1, 0, _LEVEL_RATIO ** np.floor(np.log(steps.clip(1)) / np.log(_LEVEL_RATIO))
        )
        size = np.maximum(self._damping * steps, steps - _DAMPED_LEVELS)
        # A price stops at 0, and more surplus then changes nothing.
        towards_0 = np.sign(shortfall) * self._optimum.layout.signs < 0
        room = np.abs(self._optimum.mean_prices) / np.where(self.price_step > 0, self.price_step, 1)
        size = np.where(towards_0, np.minimum(size, np.ceil(room) + 1), size)
        return tuple((np.sign(shortfall) * size * (self.price_step > 0) + 0.0).tolist())

    def reserve_after(self, step: int) -> Floats:
        """``[resource]``: what the relaxation leaves of each average budget for later steps."""
        fluid = self._optimum.fluid
        target = self._targets[min(step + 1, len(self._targets) - 1)]
        return np.where(fluid.on_average & (step + 1 != fluid.deadline), fluid.discount * target, 0)

    def prices(self, price_levels: PriceLevels) -> Floats:
        """``[stage, resource]``: the prices at these levels, for the relaxation's stages."""
        optimum = self._optimum
        return optimum.problem.valid_prices(
            optimum.solution.prices + np.array(price_levels) * self.price_step
        )

    def values(self, price_levels: PriceLevels) -> Floats | None:
        """``[stage, cell]``: an arm's values at those prices; None if they are the relaxation's."""
        optimum, prices = self._optimum, self.prices(price_levels)
        if np.array_equal(prices, optimum.solution.prices):
            return None
        return values_at(optimum.problem, prices, optimum.solution.scale.unit)

    def savings_prices(self, price_levels: PriceLevels, moment: Moment) -> Floats:
        """``[resource]``: the approximate later value of a unit that a decision leaves unspent."""
        optimum, fluid = self._optimum, self._optimum.fluid
        is_last = moment.step + 1 == fluid.deadline
        prices = optimum.at(self.prices(price_levels), moment.step + (not is_last), moment.signal)
        return np.where(fluid.on_average | (fluid.cumulative & (not is_last)), prices, 0)

    def slopes(self, price_levels: PriceLevels, step: int) -> tuple[Floats, Floats]:
        """``[resource]``: the value of a unit of surplus at ``step``, and the cost of a debt.

        They lie one price step below and above the price, so that a plan prefers to end level.
        """
        stages = self._optimum.stages
        at_step = stages.steps == min(step, stages.steps[-1])
        price = np.average(
            self.prices(price_levels)[at_step], axis=0, weights=stages.weights[at_step]
        )
        low, high = price_range(self._optimum.layout.signs)
        return (price - self.price_step).clip(low, high), (price + self.price_step).clip(low, high)
