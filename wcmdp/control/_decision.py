"""One step's decision, with the reasons for it."""

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp._util.display import Record, Tabular, number, short_table
from wcmdp.control._engine import allocations_of
from wcmdp.control._facts import ArmsToday
from wcmdp.control._proposals import Proposal, has_no_q_values
from wcmdp.control._reasons import Reasons, reasons_for
from wcmdp.control.pipeline import TodaysPrices
from wcmdp.layout import Moment, Population


@attrs.frozen(eq=False, repr=False, slots=False)
class Decision(Tabular):
    """What `Controller.propose` returns. Its reasons are computed when first asked for."""

    _shape: Callable[[list[Hashable]], object]  # Gives a dict, series or list, as the states were.
    _arms: ArmsToday
    _taken: Counts  # [arm]: the index of its action
    _open: Flags  # [action, arm]: whether the arm may take the action at this step
    _population: Population
    _moment: Moment
    _proposal: Proposal
    _pending: object = attrs.field(alias="booking")  # What the controller needs to commit it.

    @cached_property
    def actions(self) -> Any:
        """Each arm's action, as `Controller.assign` returns them."""
        labels = self._arms.layout.labels.actions.labels
        return self._shape([labels[action] for action in self._taken.tolist()])

    @property
    def step(self) -> int:
        """The number of the decision, from 0."""
        return self._moment.step

    @property
    def method(self) -> str:
        """The name of the allocator that made it, such as ``"Algorithm 2"``."""
        return self._proposal.method

    def _named(self, values: Floats) -> dict[str, float]:
        return {
            resource.name: value
            for resource, value in zip(self._arms.layout.resources, values.tolist(), strict=True)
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
        return self._named(self._population.totals(self._moment))

    @property
    def variables(self) -> dict[str, float]:
        """By name, such as ``"visit[north]"``: the values of the user constraints' variables."""
        user_rows = self._population.user_rows(self._moment)
        return {} if user_rows is None else user_rows.values(self._allocation)

    @property
    def cost(self) -> float:
        """The cost that the user constraints put on this decision."""
        return float(self._population.user_costs(self._allocation, self._moment))

    @cached_property
    def _prices(self) -> TodaysPrices:
        outcome = self._proposal.outcome
        if outcome is None:
            raise has_no_q_values("give reasons or prices")
        return TodaysPrices(outcome.step, outcome.first, self._arms.classes(self._open))

    @property
    def prices(self) -> dict[str, float]:
        """By resource: what one more unit today adds to the reward of all arms, now and later."""
        return self._named(self._prices.for_more + 0.0)

    @cached_property
    def _reasons(self) -> Reasons:
        q_values, prices, population = self._prices.q_values, self._prices.duals, self._population
        used = self._arms.layout.used(self._allocation)
        limits = population.within(population.available(self._moment))
        # By how much the use may still fall and rise. An average budget sets no limit on one step.
        least = np.where(population.on_average, -np.inf, np.minimum(limits[0] - used, 0))
        most = np.where(population.on_average, np.inf, np.maximum(limits[1] - used, 0))
        violated_rows, cells = np.full(self._open.shape, -1), self._arms.cells
        if (user_rows := population.user_rows(self._moment)) is not None:
            q_values = q_values - user_rows.arm_costs.reshape(q_values.shape)
            # The pairs (action, cell) before and after each possible change of one arm's action.
            new = np.arange(len(q_values))[:, None] * q_values.shape[1] + cells
            old = np.tile(self._taken * q_values.shape[1] + cells, len(q_values))
            violated_rows = user_rows.blocking_rows(self._allocation, old, new.reshape(-1)).reshape(
                new.shape
            )
        room = least, most
        return reasons_for(
            self._arms, self._taken, self._open, q_values, prices, room, violated_rows
        )

    def records(self) -> list[Record]:
        """One dict for each arm, with its ``id``, ``state`` and ``action``, and the reasons.

        ``wanted`` is its action if today's budgets were no limit, and ``blocked_by`` the resource
        or constraint in the way, or None. ``benefit`` is what ``wanted`` adds over the cheapest
        action. ``rank`` is the order in which budget reaches arms, from 1: first those that it has
        reached, then those that wait, and last those that want nothing.
        """
        layout, reasons = self._arms.layout, self._reasons
        states, actions = layout.labels.states.labels, layout.labels.actions.labels
        user_rows = self._population.user_rows(self._moment)
        names = [
            *(entry.name for entry in layout.resources),
            *(user_rows.names if user_rows else ()),
            None,
        ]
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
        rows, weights, totals = [], [], self._population.totals(self._moment)
        for entry, use, total in zip(self._arms.layout.resources, used, totals, strict=True):
            rows.append([entry.name, number(use, 12), f"{entry.sense} {number(total, 12)}"])
            weights.append((entry.is_shared, use - total))
        return rows, weights

    def _about_constraints(self) -> list[str]:
        if not self._population.constraints:
            return []
        rows = [[name, number(value)] for name, value in self.variables.items() if value]
        shown = [short_table(["variable", "value"], rows, [0] * len(rows))] if rows else []
        return [*shown, f"Cost by the model's constraints: {number(self.cost)}"]
