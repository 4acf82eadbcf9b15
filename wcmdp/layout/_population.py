"""A model at a given size: who is in it, what it may spend, and whether an action keeps to that."""

from functools import cached_property
from typing import Any

import numpy as np

from wcmdp._arrays import Array, apportion, evenly_spread, whole_number
from wcmdp._errors import ModelError, TooLargeError
from wcmdp.layout._cells import layout_of
from wcmdp.model import WORDS, Average, Deadline, Discounted, Model, amounts, by_state

MAX_ARMS = 10**10
# Absorbs floating-point error and nothing else: 0.29 * 100 is 28.999999999999996.
_TOLERANCE = 1e-12


class Fluid:
    """A model with its types' shares, its start and its budgets per arm made definite."""

    def __init__(self, model: Model, arms: int | None = None) -> None:
        self.model, self.layout = model, layout_of(model)
        goal = model.objective
        self.average = isinstance(goal, Average)
        self.discount = goal.factor if isinstance(goal, Discounted) else 1.0
        self.deadline = goal.steps if isinstance(goal, Deadline) else None
        self.terminal = np.zeros(self.layout.cells)
        if isinstance(goal, Deadline) and goal.terminal is not None:
            self.terminal = by_state(goal.terminal, "terminal", self.layout.labels).reshape(-1)
        self.shares = np.ones(1) if model.shares is None else model.shares
        self._budgets = _budgets_per_arm(model, arms)
        self.solved: dict[Any, Any] = {}  # Relaxations, shared by a policy and its judge.

    @cached_property
    def start(self) -> Array | None:
        """``[cell]``: the share of all arms that starts in each cell, if the model says."""
        if self.model.initial is None:
            return None
        return (self.shares[:, None] * self.model.initial).reshape(-1)

    def stage(self, step: int) -> int:
        """The row of budgets that holds at ``step``."""
        return min(step, len(self._budgets) - 1)

    def budgets(self, step: int, steps: int = 1) -> Array:
        """``[steps, resource]``: the budgets per arm from ``step`` on."""
        return self._budgets[np.minimum(np.arange(step, step + steps), len(self._budgets) - 1)]


def _budgets_per_arm(model: Model, arms: int | None) -> Array:
    columns = []
    for resource in model.resources:
        if resource.total is not None and arms is None:
            raise ModelError(
                f"resource {resource.name!r} gives a total for all arms; pass the number of arms"
            )
        columns.append(amounts(resource) / (1 if resource.total is None else arms or 1))
    return np.column_stack(np.broadcast_arrays(*columns)) if columns else np.zeros((1, 0))


class Population(Fluid):
    """A model with a whole number of arms of each type."""

    def __init__(self, model: Model, arms: int, sizes: Array | None = None) -> None:
        self.arms = whole_number(arms, "arms")
        if self.arms > MAX_ARMS:
            raise TooLargeError(f"{self.arms:,} arms pass the limit of {MAX_ARMS:,}")
        super().__init__(model, self.arms)
        if sizes is None:
            sizes = apportion(self.shares[None], np.array([self.arms]))[0]
        self.sizes = sizes
        self.shares = sizes / self.arms
        self._totals = self._budgets * self.arms
        use = self.layout.use
        # Sums of both signs cancel, so their error follows the terms and not the result.
        cancelling = np.minimum(use.max(axis=(1, 2)).clip(0), (-use).max(axis=(1, 2)).clip(0))
        self._slack = _TOLERANCE * (np.abs(self._totals) + self.arms * cancelling)
        self._use = use.reshape(len(use), self.layout.allowed.size).T
        self._forbidden = np.flatnonzero(~self.layout.allowed)

    def __reduce__(self) -> tuple[Any, ...]:
        return Population, (self.model, self.arms, self.sizes)

    @cached_property
    def start(self) -> Array | None:
        """``[cell]``: the start in whole arms, as shares."""
        initial = self.model.initial
        return None if initial is None else self.place(initial) / self.arms

    @cached_property
    def arm_types(self) -> Array:
        """``[arm]``: each arm's type, where arms fill the types in order."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def place(self, weights: Array) -> Array:
        """``[cell]``: whole arms, spread within each type in proportion to ``weights``."""
        weights = weights.reshape(self.layout.types, self.layout.states)
        if self.layout.types == 1:
            return apportion(weights, self.sizes).reshape(-1)
        # Largest remainders would put every lone arm in the same state.
        edges = weights.cumsum(axis=1)
        edges = edges / np.maximum(edges[:, -1:], 1e-300) * self.sizes[:, None]
        below = np.floor(edges + evenly_spread(len(edges))[:, None]).astype(np.int64)
        return np.diff(np.minimum(below, self.sizes[:, None]), axis=1, prepend=0).reshape(-1)

    def totals(self, step: int) -> Array:
        """``[resource]``: the budgets for all arms, without floating-point dust."""
        totals, slack = self._totals[self.stage(step)], self._slack[self.stage(step)]
        return np.where(np.abs(np.rint(totals) - totals) <= slack / 2, np.rint(totals), totals)

    def limits(self, step: int, margin: float = 1.0) -> tuple[Array, Array]:
        """The least and the most of each resource that all arms may use.

        Rounding aims inside a smaller ``margin``, so that the order of a sum never decides
        whether its answer passes the check.
        """
        totals, slack = self._totals[self.stage(step)], margin * self._slack[self.stage(step)]
        signs = self.layout.signs
        return (
            np.where(signs <= 0, totals - slack, -np.inf),
            np.where(signs >= 0, totals + slack, np.inf),
        )

    def used(self, allocations: Array) -> Array:
        """``[..., resource]``: the use by all arms of ``[..., action, cell]``."""
        return allocations.reshape(*allocations.shape[:-2], -1) @ self._use

    def fault(self, allocations: Array, counts: Array, step: int) -> tuple[int, str] | None:
        """Find the first of ``[row, action, cell]`` that is no valid action, and say why."""
        labels = self.layout.labels
        if allocations.min() < 0:
            row, action, cell = np.argwhere(allocations < 0)[0]
            what = f"a negative number of arms action {labels.actions[action]!r}"
            return row, f"gave {what} in {labels.cell(cell)}"
        placed = allocations.sum(axis=1)
        if (placed != counts).any():
            row, cell = np.argwhere(placed != counts)[0]
            where = f"{labels.cell(cell)}, which holds {counts[row, cell]}"
            return row, f"gave actions to {placed[row, cell]} arms in {where}"
        barred = allocations.reshape(len(allocations), -1)[:, self._forbidden]
        if barred.any():
            row, at = np.argwhere(barred)[0]
            action, cell = divmod(self._forbidden[at], self.layout.cells)
            what = f"action {labels.actions[action]!r} in {labels.cell(cell)}"
            return row, f"took {what}, which is not allowed"
        used, (least, most) = self.used(allocations), self.limits(step)
        broken = (used < least) | (used > most)
        if broken.any():
            row, k = np.argwhere(broken)[0]
            return row, f"used {used[row, k]:.12g} of {self.demand(k, step)}"
        return None

    def demand(self, resource: int, step: int) -> str:
        """For example ``resource 'crew', whose budget is at most 3 for 10 arms``."""
        entry = self.model.resources[resource]
        amount = f"{WORDS[entry.sense]} {self.totals(step)[resource]:.12g}"
        return f"resource {entry.name!r}, whose budget is {amount} for {self.arms} arms"


def fluid_of(model: Model, arms: int | None) -> Fluid:
    """The model's population of ``arms``, or its limit of many arms."""
    return Fluid(model) if arms is None else Population(model, arms)


def population_of(model: Model, arms: int, initial: Any) -> Population:
    """The population that starts from ``initial``, or from where the model says."""
    layout_of(model)
    return Population(model if initial is None else model.replace(initial=initial), arms)
