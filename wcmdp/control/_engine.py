"""The contract of a running policy: it decides for many replications at once."""

from typing import Any

import numpy as np
from numpy.random import Generator

from wcmdp._arrays import Counts, Floats, rank_within, tally
from wcmdp._errors import NotApplicableError, PolicyError
from wcmdp.layout import Layout, Moment, Population
from wcmdp.replanning import Guide
from wcmdp.rounding import Kinds


class Engine:
    """Holds all that changes while a policy runs; `Policy.start_engine` returns one.

    Each row of its arrays is a replication. A *cell* is ``type * len(model.states) + state``, so
    for identical arms it is the state. Define `allocate`, or set ``by_arm`` and define `act`.
    Each call has a ``moment`` with the ``step``, the index of the ``signal``, the ``balance`` by
    resource (None if nothing carries over), and the ``rows`` that are at that moment, as an index
    into all replications. Every answer is checked against the budgets and the mask.

    Attributes
    ----------
    model, arms, rng
        The model, the number of arms, and the source of all of the policy's randomness.
    by_arm
        Whether it needs to know which arm is which.

    Examples
    --------
    >>> import numpy as np, wcmdp
    >>> class Idling(wcmdp.Engine):
    ...     def allocate(self, counts, moment):
    ...         return np.stack([counts, 0 * counts, 0 * counts], axis=1)
    >>> class Idle(wcmdp.Policy):
    ...     def start_engine(self, population, rng, replications):
    ...         return Idling(population, rng)
    >>> wcmdp.simulate(wcmdp.problem("maintenance"), Idle(), arms=10, steps=10).use.tolist()
    [0.0, 0.0]
    """

    by_arm = False
    trusted = False  # Whether its answers are valid by construction, and need no check.
    route: str | None = None  # How it solves its programs, if it has any.
    horizon: int | None = None  # The steps that it plans, if it plans.

    def __init__(self, population: Population, rng: Generator) -> None:
        self.population, self.layout, self.rng = population, population.layout, rng
        self.model, self.arms = population.model, population.arms

    def budgets(self, moment: Moment) -> Floats:
        """``[resource]``: what all arms may use, with what a cumulative budget has saved."""
        return self.population.available(moment)

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        """``[row, cell]`` arms to ``[row, action, cell]`` arms."""
        if self.by_arm:
            raise NotApplicableError(
                "this policy follows individual arms, so counts are not enough; "
                "use act(states), or simulate it"
            )
        raise PolicyError(f"{type(self).__name__} must define allocate(counts, moment)")

    def act(self, cells: Counts, moment: Moment) -> Counts:
        """``[row, arm]`` cells to ``[row, arm]`` actions. Arms in one cell are drawn by lot."""
        allocations = self.allocate(tally(cells, self.layout.cells), moment)
        return np.array([by_lot(*own, self.rng) for own in zip(allocations, cells, strict=True)])

    def law(self, counts: Counts, moment: Moment) -> tuple[Floats, Counts]:
        """The probabilities and the allocations for one ``[cell]``; by default, a sure one."""
        before = self.rng.bit_generator.state
        allocation = self.allocate(counts[None], moment)
        if self.rng.bit_generator.state != before:
            raise NotApplicableError("its random draws have no known law; simulate it instead")
        return np.ones(1), allocation

    def snapshot(self) -> dict[str, Any]:
        """What a controller's engine remembers, as numbers, text and arrays, none of them shared.

        Define this and `restore` for an engine with a memory, so that its controller can propose
        and be saved. An array under the key ``"arms"`` has a row for each arm, and one under
        ``"types"`` for each type. Rows follow them as they come and go, and a new one holds -1.
        """
        return {}

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Go back to a `snapshot`, which may be of another number of arms."""

    def _check_can_go_back(self) -> None:
        """Raise if the engine may remember something that its `snapshot` lacks."""

    def _act_by_facts(
        self, cells: Counts, of_arms: Counts, kinds: Kinds, moment: Moment, today: Population
    ) -> Counts:
        """``[arm]``: actions, for arms in ``cells[arm]`` and of the kinds ``of_arms[arm]``."""
        return by_lot(self._allocate_by_facts(kinds, moment, today), of_arms, self.rng)

    def _for_reasons(self, before: dict[str, Any], after: dict[str, Any]) -> dict[str, Any]:
        """The snapshot from which `_guide_for` sees a decision as it was taken."""
        return before

    def _allocate_by_facts(self, kinds: Kinds, moment: Moment, today: Population) -> Counts:
        """``[action, kind]``: a decision by today's totals, and each kind's open actions."""
        raise _has_no_worth("take totals, forced or forbidden actions")

    def _guide_for(self, counts: Counts, moment: Moment) -> Guide:
        """What each action is worth to the policy, from ``counts[cell]``."""
        raise _has_no_worth("give reasons or prices")

    def _book_actions(self, actions: Counts) -> None:
        """Hear that the arms took ``actions[arm]``, and not those of the last decision."""


def _has_no_worth(what: str) -> NotApplicableError:
    return NotApplicableError(
        f"this policy puts no worth on actions, so it cannot {what}; use LP-update or LP-priority"
    )


def by_lot(taken: Counts, groups: Counts, rng: Generator) -> Counts:
    """``[arm]``: actions, for ``taken[action, group]`` of the arms in ``groups[arm]``."""
    lots, actions = rng.permutation(len(groups)), np.empty_like(groups)
    order = lots[np.argsort(groups[lots], kind="stable")]
    actions[order] = (taken[:, groups[order]].cumsum(axis=0) <= rank_within(groups[order])).sum(0)
    return actions


def allocations_of(layout: Layout, cells: Counts, actions: Counts) -> Counts:
    """``[row, action, cell]`` arms from ``[row, arm]`` cells and actions."""
    pairs = actions * layout.cells + cells
    return tally(pairs, layout.allowed.size).reshape(-1, *layout.allowed.shape)


def by_program(engine: Engine, counts: Counts, moment: Moment) -> Counts:
    """``[action, cell]``: the engine's integer program on a day with no facts of its own."""
    kinds = Kinds.of(engine.layout, counts)
    return kinds.by_cell(engine.layout, engine._allocate_by_facts(kinds, moment, engine.population))
