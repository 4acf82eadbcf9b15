"""One day's decision, with its reasons."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wcmdp._arrays import Counts, Flags, Floats
from wcmdp._display import Record, Tabular, number, short_table
from wcmdp.control._engine import allocations_of
from wcmdp.control._facts import ArmsToday
from wcmdp.control._reasons import Reasons, reasons_for
from wcmdp.layout import Moment, Population
from wcmdp.replanning import Guide
from wcmdp.rounding import Today


@attrs.frozen(eq=False, repr=False, slots=False)
class Decision(Tabular):
    """What `Controller.propose` returns. Its reasons are worked out when first asked for."""

    _shape: Callable[[list[Hashable]], Any]  # Puts labels in the form that the states had.
    _arms: ArmsToday
    _taken: Counts  # [arm]
    _open: Flags  # [action, arm]
    _today: Population
    _moment: Moment
    _ask_guide: Callable[[], Guide]
    _booking: object  # What the controller needs to commit it.

    @cached_property
    def actions(self) -> Any:
        """Each arm's action, as `Controller.assign` returns them."""
        labels = self._arms.layout.labels.actions.labels
        return self._shape([labels[action] for action in self._taken.tolist()])

    @property
    def step(self) -> int:
        """The number of the decision, from 0."""
        return self._moment.step

    def _named(self, values: Floats) -> dict[str, float]:
        return {
            own.name: value
            for own, value in zip(self._arms.layout.resources, values.tolist(), strict=True)
        }

    @cached_property
    def _allocation(self) -> Counts:
        return allocations_of(self._arms.layout, self._arms.cells[None], self._taken[None])[0]

    @property
    def used(self) -> dict[str, float]:
        """By resource: what all arms use."""
        return self._named(self._arms.layout.used(self._allocation))

    @property
    def totals(self) -> dict[str, float]:
        """By resource: today's budget for all arms, without any balance."""
        return self._named(self._today.totals(self._moment))

    @property
    def variables(self) -> dict[str, float]:
        """By name, such as ``"visit[north]"``: the values of the model's own Pyomo variables."""
        own = self._today.own_rows(self._moment)
        return {} if own is None else own.values(self._allocation)

    @property
    def cost(self) -> float:
        """What the model's own constraints charge for this decision."""
        return float(self._today.own_costs(self._allocation, self._moment))

    @cached_property
    def _valued(self) -> tuple[Guide, Floats]:
        guide, kinds = self._ask_guide(), self._arms.kinds(self._open)[0]
        return guide, Today(self._today, self._moment, kinds).prices(guide.worth, guide.prices)

    @property
    def prices(self) -> dict[str, float]:
        """By resource: what one more unit today adds to the reward of all arms, now and later."""
        guide, prices = self._valued
        return self._named(prices + guide.balance_prices + 0.0)

    @cached_property
    def _reasons(self) -> Reasons:
        (guide, prices), today = self._valued, self._today
        used = self._arms.layout.used(self._allocation)
        limits = today.within(today.available(self._moment))
        least = np.where(today.on_average, -np.inf, np.minimum(limits[0] - used, 0))
        most = np.where(today.on_average, np.inf, np.maximum(limits[1] - used, 0))
        worth, barring, cells = guide.worth, np.full(self._open.shape, -1), self._arms.cells
        if (own := today.own_rows(self._moment)) is not None:
            worth = worth - own.arm_costs.reshape(worth.shape)
            new = np.arange(len(worth))[:, None] * worth.shape[1] + cells
            old = np.tile(self._taken * worth.shape[1] + cells, len(worth))
            barring = own.barring(self._allocation, old, new.reshape(-1)).reshape(new.shape)
        room = least, most
        return reasons_for(self._arms, self._taken, self._open, worth, prices, room, barring)

    def records(self) -> list[Record]:
        """One dict for each arm, with its ``id``, ``state`` and ``action``, and the reasons.

        ``wanted`` is its action if today's budgets were no limit, and ``blocked_by`` the resource
        or constraint in the way, or None. ``benefit`` is what ``wanted`` adds over the cheapest
        action. ``rank`` is the order in which budget reaches arms, from 1: first those that it has
        reached, then those that wait, and last those that want nothing.
        """
        layout, reasons = self._arms.layout, self._reasons
        states, actions = layout.labels.states.labels, layout.labels.actions.labels
        own = self._today.own_rows(self._moment)
        names = [*(entry.name for entry in layout.resources), *(own.names if own else ()), None]
        columns = {
            "id": self._arms.ids,
            "state": [states[at] for at in (self._arms.cells % layout.states).tolist()],
            "action": [actions[at] for at in self._taken.tolist()],
            "wanted": [actions[at] for at in reasons.wanted.tolist()],
            "blocked_by": [names[at] for at in reasons.blocked_by.tolist()],
            "benefit": reasons.benefit.tolist(),
            "rank": reasons.rank.tolist(),
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def __str__(self) -> str:
        layout = self._arms.layout
        taken = zip(layout.labels.actions.names, self._allocation.sum(axis=1), strict=True)
        lines = [f"{len(self._taken):,} arms: " + ", ".join(f"{name} {n:,}" for name, n in taken)]
        rows, weights = self._budget_rows(layout.used(self._allocation))
        if rows:
            lines.append(short_table(["resource", "use", "budget"], rows, weights))
        return "\n".join(lines + self._about_constraints())

    def _budget_rows(self, used: Floats) -> tuple[list[list[str]], list[tuple[bool, float]]]:
        """Each resource's name, use and budget, and its weight in a `short_table`."""
        rows, weights, totals = [], [], self._today.totals(self._moment)
        for entry, use, total in zip(self._arms.layout.resources, used, totals, strict=True):
            rows.append([entry.name, number(use, 12), f"{entry.sense} {number(total, 12)}"])
            weights.append((entry.is_shared, use - total))
        return rows, weights

    def _about_constraints(self) -> list[str]:
        if not self._today.constraints:
            return []
        rows = [[name, number(value)] for name, value in self.variables.items() if value]
        shown = [short_table(["variable", "value"], rows, [0] * len(rows))] if rows else []
        return [*shown, f"Cost by the model's constraints: {number(self.cost)}"]
