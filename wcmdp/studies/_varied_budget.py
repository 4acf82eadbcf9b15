"""One budget of a model as a scalar parameter, for sweeps and searches."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from wcmdp._util.arrays import Floats
from wcmdp._util.errors import ModelError, suggestion
from wcmdp.layout import population_of
from wcmdp.model import BySignal, Model, amount_of, each_variant, holds_at_every_step
from wcmdp.planning import Relaxation

# Uses with at most this many decimals have a greatest common divisor. By judgement: it must cover
# what people type, and leave the scaled uses exact in a float.
_DIGITS = 6
_ROUNDING = 1e-9  # Keeps a whole number of uses from being rounded down to the one below.


class VariedBudget:
    """A budget that is set by one number, its *level*.

    The level is the total for all arms. If the amount differs by group, step or signal, it is
    instead a factor on all the amounts, and ``is_factor`` is true.
    """

    def __init__(self, model: Model, name: str, arms: int | None) -> None:
        self.name, self.population = name, population_of(model, arms)
        population, budgets = self.population, self.population.layout.resources
        self._rows = [
            k for k, entry in enumerate(budgets) if name in (entry.name, entry.stated.name)
        ]
        if not self._rows:
            names = dict.fromkeys(
                [*(entry.name for entry in model.resources), *model.resource_names]
            )
            raise ModelError(f"unknown resource {name!r}; {suggestion(name, names)}")
        self.resource = budgets[self._rows[0]].stated
        self._amount = amount_of(self.resource)
        if name != self.resource.name and isinstance(self._amount, dict):
            self._amount = self._amount[budgets[self._rows[0]].group]
        is_all_groups = self.resource.per is not None and name == self.resource.name
        self.is_factor = is_all_groups or not isinstance(self._amount, float)
        self._totals = population.arms * population.budget_table[..., self._rows]
        self._mean_totals = self._totals.mean(axis=(0, 1))
        self.level = 1.0 if self.is_factor else float(f"{self._mean_totals.sum():.12g}")
        if self.is_factor and not self._mean_totals.any():
            raise ModelError(f"resource {name!r} is changed by a factor, but its budgets are all 0")

    def total(self, level: float) -> float:
        """The total at this level, for all arms and groups, as a mean over the steps."""
        return level * float(self._mean_totals.sum()) if self.is_factor else level

    def at(self, level: float) -> Model:
        """The model with this level."""
        model, amount = self.population.model, _scaled(self._amount, level)
        if self.resource.total is not None:
            return model.with_budget(self.name, total=amount if self.is_factor else level)
        if not self.is_factor:
            members = self.population.layout.owners == self._rows[0]
            amount = level / (members.any(axis=0) * self.population.sizes).sum().clip(1)
        return model.with_budget(self.name, amount)

    def price(self, relaxed: Relaxation) -> float:
        """The shadow price: what one more unit at each step adds to the bound for all arms.

        Among groups, the unit is divided in proportion to their budgets.
        """
        weights = self._mean_totals / self._mean_totals.sum() if self.is_factor else np.ones(1)
        return float(relaxed._rates.for_more[self._rows] @ weights)

    def _uses(self) -> Floats:
        """``[signal value, budget, type]``: the most that one arm uses."""
        found = []
        for layout in self.population.layouts:
            use = sparse.coo_array(layout.sparse_use.tocsr()[self._rows])
            most = np.zeros((len(self._rows), layout.types))
            np.maximum.at(most, (use.row, use.col % layout.cells // layout.states), use.data)
            found.append(most)
        return np.array(found)

    @cached_property
    def slack_level(self) -> float:
        """A level from which the budget never binds, whatever the arms do."""
        needs = (self._uses() @ self.population.sizes).max(axis=0)
        if not self.is_factor:
            return float(needs.sum())
        return float((needs / np.where(self._totals > 0, self._totals, np.inf)).max())

    @property
    def step(self) -> float:
        """The spacing of the levels that differ for whole arms; 0 if any change may matter."""
        return 0.0 if self.is_factor else self._use_gcd

    def rounded_down(self, level: float) -> float:
        """The least factor that gives each budget as many whole uses as ``level`` does."""
        if not (self.is_factor and self._use_gcd):
            return level
        uses = self._totals[self._totals > 0] / self._use_gcd
        return float((np.floor(level * uses + _ROUNDING) / uses).max())

    @cached_property
    def _use_gcd(self) -> float:
        """The greatest common divisor of a hard budget's uses; 0 if soft, or if there is none."""
        if not holds_at_every_step(self.resource):
            return 0.0
        uses = [layout.sparse_use.tocsr()[self._rows].data for layout in self.population.layouts]
        scaled = np.unique(np.abs(np.concatenate(uses))) * 10**_DIGITS
        if scaled.max(initial=0) > 2**53 or not np.allclose(scaled, scaled.round(), 1e-12, 0):
            return 0.0
        return float(np.gcd.reduce(scaled.round().astype(np.int64)) / 10**_DIGITS)


def _scaled(amount: object, factor: float) -> ArrayLike | BySignal | dict[str, object]:
    """Multiply every number in an amount, which may be by group, signal or step."""
    if isinstance(amount, dict):
        return {group: _scaled(part, factor) for group, part in amount.items()}
    return each_variant(amount, lambda part: (np.asarray(part) * factor).tolist())
