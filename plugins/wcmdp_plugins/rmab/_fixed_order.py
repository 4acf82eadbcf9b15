"""A fixed priority order."""

from collections.abc import Iterable

import attrs
import numpy as np

import wcmdp
from wcmdp_plugins.rmab._bandit import pull_of, worth_of


def _order(given: Iterable[int | str] | None) -> tuple[int | str, ...] | None:
    if given is not None and (isinstance(given, str) or not isinstance(given, Iterable)):
        raise wcmdp.ModelError(f"order must be a list of states, not {given!r}")
    return None if given is None else tuple(given)


@attrs.frozen
class FixedOrder(wcmdp.PriorityPolicy):
    """Pull arms state by state until the budget is spent.

    Attributes
    ----------
    order
        States by index or name, the most urgent first; by default the model's order. States
        left out are pulled only where the budget demands it.
    """

    order: tuple[int | str, ...] | None = attrs.field(default=None, converter=_order)
    name = "fixed order"

    def worth(self, model: wcmdp.Model) -> np.ndarray:
        """A worth per unit of resource that falls along the order."""
        pull, cost = pull_of(model, "a fixed order")
        known: dict[int | str, int] = {name: at for at, name in enumerate(model.states)}
        known.update({at: at for at in range(len(model.states))})
        rank = np.full(len(model.states), -1.0)
        for place, state in enumerate(model.states if self.order is None else self.order):
            if state not in known or rank[known[state]] > 0:
                why = "twice" if state in known else "but the model has no such state"
                raise wcmdp.ModelError(f"the order lists {state!r} {why}")
            rank[known[state]] = len(rank) - place
        return worth_of(pull, rank * cost)
