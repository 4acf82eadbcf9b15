"""The data of the linear programs, by stage."""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp._util.errors import listed
from wcmdp.layout._cells import Layout, use_range
from wcmdp.layout._stages import Stages
from wcmdp.layout.constraints import UserRows, constraints_named


@attrs.frozen(eq=False)
class Start:
    """Where a plan begins, per arm."""

    shares: Floats  # [cell]
    balance: Floats  # [resource]


@attrs.frozen(eq=False, slots=False)
class FluidProblem:
    """The data of the relaxation (5) or the finite-horizon problem (8), apart from its start.

    The numbers (5) and (8) are those of Gast and Narasimha (2025). A soft budget is stated by
    bounds on its dual price: each unit over the budget costs ``most_prices``, and each unit under
    it earns ``least_prices``. The price of a hard budget is bounded only in sign, by its sense.
    """

    layouts: tuple[Layout, ...]  # By signal value.
    stages: Stages
    budgets: Floats  # [stage, resource], per arm
    shares: Floats  # [type]
    terminal: Floats  # [signal value, cell]: the value of the state that a last stage leads to
    least_prices: Floats  # [resource]
    most_prices: Floats  # [resource]
    constraints: tuple[UserRows, ...] = ()  # By stage, if the user has any.
    arms: int = 1  # The number of arms that the user constraints count.
    charges: Floats | None = None  # [stage, action, cell]: see `charged`

    @property
    def layout(self) -> Layout:
        """For what the signal does not change: sizes, labels, the mask and the senses."""
        return self.layouts[0]

    def layout_at(self, stage: int) -> Layout:
        """The layout under a stage's signal value, with any ``charges`` taken off its rewards."""
        if self.charges is None:
            return self.layouts[self.stages.signals[stage]]
        return self._charged_layouts[stage]

    def charged(self, charges: Floats | None) -> "FluidProblem":
        """The problem with ``charges`` taken off the rewards.

        They are the user constraints' terms in the Lagrangian, as one arm pays them.
        """
        return self if charges is self.charges else attrs.evolve(self, charges=charges)

    @cached_property
    def _charged_layouts(self) -> list[Layout]:
        layouts = (self.layouts[signal] for signal in self.stages.signals)
        return [
            attrs.evolve(layout, rewards=layout.rewards - charges * layout.allowed)
            for layout, charges in zip(layouts, cast(Floats, self.charges), strict=True)
        ]

    @property
    def steps(self) -> int:
        """The number of steps, a tail included."""
        return int(self.stages.steps[-1]) + 1

    def _held(self, *holds: str) -> Flags:
        return np.array([entry.hold in holds for entry in self.layout.resources], dtype=bool)

    @cached_property
    def carried(self) -> Flags:
        """``[resource]``: whether a balance is passed from stage to stage."""
        return self._held() if self.stages.is_steady else self._held("cumulative")

    @cached_property
    def averaged(self) -> Flags:
        """``[resource]``: whether the budget is one constraint, on the mean over all stages."""
        if not self.stages.is_steady:
            return self._held("average")
        # In the long run, savings can cover any fluctuation, so a cumulative budget acts as one on
        # the average. With one stage, both are the same as a budget for that stage.
        return self._held("average", "cumulative") if len(self.stages) > 1 else self._held()

    @cached_property
    def budgets_in_reach(self) -> Floats:
        """``[stage, resource]``: the budgets, clipped by `in_reach`."""
        return self.in_reach(self.budgets)

    def in_reach(self, budgets: Floats) -> Floats:
        """``[..., resource]``: clip each hard budget to twice the most that an arm can use.

        The feasible set stays the same, and a huge budget does not spoil the program's scaling.
        """
        most = np.abs(use_range(self.layouts)).max(axis=0)
        hard = ~(self.carried | self.averaged)
        hard &= np.where(self.layout.signs < 0, -self.least_prices, self.most_prices) == np.inf
        reach = np.where(hard, 2 * most, np.inf)
        # For a resource that nothing uses, only the sign of its budget matters.
        return np.where(hard & (most == 0), np.sign(budgets), budgets.clip(-reach, reach))

    def ahead(self, stage: int, values: Floats) -> Floats:
        """``[cell]``: the value after a stage, from ``values[stage, cell]`` or the terminal one."""
        if self.stages.is_last[stage]:
            return self.terminal[self.stages.signals[stage]]
        return self.stages.after(stage, values)

    def q_values(self, stage: int, values: Floats) -> Floats:
        """``[action, cell]``: the reward plus the value of the next state, before any prices."""
        layout = self.layout_at(stage)
        return layout.rewards + self.stages.discount * layout.expect(self.ahead(stage, values))

    def balance_prices(self, stage: int, prices: Floats) -> Floats:
        """``[resource]``: the marginal value of a unit that a stage leaves unspent for later."""
        later = np.where(self.layout.signs > 0, self.least_prices, self.most_prices)
        if not self.stages.is_last[stage]:
            later = self.stages.after(stage, prices)
        saved = self.stages.discount * np.where(self.carried, later, 0)
        return np.where(self.averaged, prices[stage], saved)

    def use(self, occupancy: Floats) -> Floats:
        """``[stage, resource]``: the use per arm of ``[stage, action, cell]``."""
        return np.array(
            [self.layout_at(at).used(at_stage) for at, at_stage in enumerate(occupancy)]
        )

    def value(self, occupancy: Floats) -> float:
        """What ``[stage, action, cell]`` earns, less the penalties that it pays."""
        stages, earned = self.stages, np.zeros(len(occupancy))
        for stage, at_stage in enumerate(occupancy):
            layout = self.layout_at(stage)
            earned[stage] = np.vdot(layout.rewards, at_stage)
            if stages.is_last[stage]:
                earned[stage] += (
                    stages.discount
                    * self.terminal[stages.signals[stage]]
                    @ layout.advance(at_stage)
                )
        excess = self.use(occupancy) - self.budgets
        prices = np.where(excess > 0, self.most_prices, self.least_prices)
        return float(
            stages.weights @ (earned - (np.where(np.isinf(prices), 0, prices) * excess).sum(axis=1))
        )

    def valid_prices(self, prices: Floats) -> Floats:
        """Make ``[stage, resource]`` prices dual feasible, so that they give a valid bound."""
        signs, stages = self.layout.signs, self.stages
        prices = prices.clip(self.least_prices, self.most_prices)
        # A unit that carries over can be saved, so its price is at least its discounted later one.
        if self.carried.any():
            sizes = (signs * prices)[:, self.carried]
            for _ in range(len(stages) - stages.first_looping + 1):
                for stage in np.flatnonzero(~stages.is_last)[::-1].tolist():
                    later = stages.discount * stages.after(stage, sizes)
                    sizes[stage] = np.maximum(sizes[stage], later)
            prices[:, self.carried] = signs[self.carried] * sizes
        return prices

    def budget_value(self, prices: Floats, start: Start | None) -> float:
        """The Lagrangian's constant: all budgets, and the starting balance, at these prices."""
        weights, first = self.stages.weights, self.stages.first
        value = weights @ (prices * self.budgets).sum(axis=1)
        return float(
            value if start is None else value + weights[first] @ prices[first] @ start.balance
        )

    @property
    def nonzeros(self) -> int:
        """An estimate of the nonzeros in the flat program's constraint matrix."""
        stages, layout = self.stages, self.layout
        within_stages = len(stages) * (
            np.count_nonzero(layout.allowed) + np.count_nonzero(layout.draws)
        )
        return int(within_stages + max(stages.onward.nnz, len(stages)) * layout.kernel.nnz)


class UnmetBudgets(Exception):
    """These budgets are infeasible together. The caller turns this into an error for the user."""

    def __init__(
        self, resources: Counts, reason: str = "", constraints: Sequence[str] = ()
    ) -> None:
        """``constraints`` names the user constraints that take part in the conflict."""
        self.resources, self.reason, self.constraints = resources, reason, constraints

    def named(self, layout: Layout) -> str:
        """For example ``budget of resource 'crew'``."""
        names = listed(layout.resources[k].name for k in self.resources)
        noun = "budget of resource" if len(self.resources) == 1 else "budgets of"
        parts = [f"{noun} {names}"] if len(self.resources) or not self.constraints else []
        parts += [constraints_named(self.constraints)] if self.constraints else []
        together = len(self.resources) + len(set(self.constraints)) != 1
        return " and the ".join(parts) + " together" * together
