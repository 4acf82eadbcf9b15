"""A fixed priority order."""

import warnings
from collections.abc import Hashable, Iterable, Mapping

import attrs
import numpy as np

import wcmdp
from wcmdp_plugins.rmab._bandit import pull_of, q_values_of


def _order(given: Iterable[Hashable] | None) -> tuple[Hashable, ...] | None:
    if given is not None and (
        isinstance(given, str | Mapping | set) or not isinstance(given, Iterable)
    ):
        raise wcmdp.ModelError(f"order must be a list of states, not {given!r}")
    return None if given is None else tuple(given)


@attrs.frozen
class FixedOrder(wcmdp.PriorityPolicy):
    """Pull arms state by state until the budget is spent.

    Attributes
    ----------
    order
        States by index or label, the most urgent first; by default the model's order. States
        left out are pulled only where the budget demands it.
    """

    order: tuple[Hashable, ...] | None = attrs.field(default=None, converter=_order)
    name = "fixed order"

    def worth(self, model: wcmdp.Model) -> np.ndarray:
        """Q-values whose ratio to the resource used falls along the order."""
        pull, cost = pull_of(model, "a fixed order")
        known: dict[Hashable, int] = {name: at for at, name in enumerate(model.states.names)}
        known.update({label: at for at, label in enumerate(model.states.labels)})
        for at in set(range(len(model.states))).intersection(self.order or ()):
            if known.get(at, at) != at:
                message = (
                    f"the order's {at} is read as an index; for the state called so, write '{at}'"
                )
                warnings.warn(message, wcmdp.WcmdpWarning, stacklevel=2)
        known.update({at: at for at in range(len(model.states))})
        rank = np.full(len(model.states), -1.0)
        for place, state in enumerate(model.states.names if self.order is None else self.order):
            if state not in known or rank[known[state]] > 0:
                why = "twice" if state in known else "but the model has no such state"
                raise wcmdp.ModelError(f"the order lists {state!r} {why}")
            rank[known[state]] = len(rank) - place
        return q_values_of(pull, rank * cost)
