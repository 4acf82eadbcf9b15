"""The numbers of the two linear programs, and their change to units of order 1."""

from functools import cached_property

import attrs
import numpy as np

from wcmdp._arrays import Array, typical
from wcmdp._errors import InfeasibleError, TooLargeError, listed
from wcmdp.layout._cells import Layout

MAX_NONZEROS = 5_000_000


@attrs.frozen(eq=False, slots=False)
class Steady:
    """The relaxation (5)."""

    layout: Layout
    budgets: Array  # [1, resource]
    shares: Array  # [type]

    def scaled(self) -> tuple["Steady", "Units"]:
        """The same problem with rewards and resources of order 1."""
        units = Units.of(self.layout, np.zeros(self.layout.cells))
        return Steady(units.layout, units.budgets(self.budgets), self.shares), units


@attrs.frozen(eq=False, slots=False)
class Horizon:
    """The finite-horizon problem (8), apart from its start.

    With ``tail``, the last step stands for all later ones: its occupancy is their discounted
    mean, and it keeps the budgets on that mean.
    """

    layout: Layout
    budgets: Array  # [step, resource]
    terminal: Array  # [cell]
    discount: float = 1.0
    tail: bool = False

    @property
    def steps(self) -> int:
        """The number of steps, the tail included."""
        return len(self.budgets)

    @cached_property
    def weights(self) -> Array:
        """``[step]``: what each step's reward counts for."""
        weights = self.discount ** np.arange(self.steps, dtype=float)
        if self.tail:
            weights[-1] /= 1 - self.discount
        return weights

    def value(self, occupancy: Array) -> float:
        """The objective at ``[step, action, cell]``."""
        earned = np.tensordot(occupancy, self.layout.rewards, axes=2) @ self.weights
        last = self.terminal @ self.layout.advance(occupancy[-1])
        return float(earned + self.discount**self.steps * last)

    def scaled(self) -> tuple["Horizon", "Units"]:
        """The same problem with rewards and resources of order 1."""
        terminal = (
            self.terminal - _middle(self.terminal[self.layout.present])
        ) * self.layout.present
        units = Units.of(self.layout, terminal)
        budgets = units.budgets(self.budgets)
        return Horizon(
            units.layout, budgets, terminal / units.reward, self.discount, self.tail
        ), units


def _middle(values: Array) -> float:
    return float(np.quantile(values, 0.5, method="lower"))


@attrs.frozen(eq=False)
class Units:
    """A change of units. Solvers' tolerances are absolute, and they drop extreme coefficients."""

    layout: Layout  # In the new units.
    reward: float
    use: Array  # [resource]

    @staticmethod
    def of(layout: Layout, terminal: Array) -> "Units":
        """Centre and scale the rewards, and scale each resource."""
        rewards = (layout.rewards - _middle(layout.rewards[layout.allowed])) * layout.allowed
        unit = typical(rewards if rewards.any() else terminal)
        unit = max(unit, 1e-6 * float(np.abs(terminal).max()))
        use = layout.use / layout.use_units[:, None, None]
        return Units(attrs.evolve(layout, rewards=rewards / unit, use=use), unit, layout.use_units)

    def budgets(self, budgets: Array) -> Array:
        """Scale budgets; one far out of reach is moved to just out of reach."""
        reach = np.abs(self.layout.use).max(axis=(1, 2))
        reach = np.where(reach > 0, 2 * reach, 1)
        scaled = np.where(self.layout.use.any(axis=(1, 2)), budgets / self.use, np.sign(budgets))
        return np.clip(scaled, -reach, reach)

    def prices(self, scaled: Array) -> Array:
        """Prices back in the user's units."""
        return scaled * self.reward / self.use


def nonzeros(layout: Layout, steps: int) -> int:
    """The size of the matrix of a program over ``steps`` steps."""
    return steps * int(layout.kernel.nnz + layout.allowed.sum() + np.count_nonzero(layout.use))


def check_size(layout: Layout, steps: int) -> None:
    """Refuse a program too large to build."""
    # A Pyomo variable takes the memory of about five coefficients.
    size = nonzeros(layout, steps) + 5 * steps * int(layout.allowed.sum())
    if size > MAX_NONZEROS:
        raise TooLargeError(
            f"the linear program over {steps:,} steps and {layout.cells:,} states has size "
            f"{size:,}, past the limit of {MAX_NONZEROS:,}; shorten the horizon, "
            "or use method='decomposition'"
        )


def unmet(layout: Layout, resources: Array, when: str, reason: str = "") -> InfeasibleError:
    """The error for budgets that cannot hold, alone or together."""
    names = listed(layout.resources[k] for k in resources)
    what = f"budget of resource {names}" if len(resources) == 1 else f"budgets of {names} together"
    return InfeasibleError(f"no policy can meet the {what} {when}{reason}; loosen a budget")
