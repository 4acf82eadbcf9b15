"""The contract of a running policy: it decides for many replications at once."""

from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats, rank_within, tally
from wcmdp._util.errors import NotApplicableError, PolicyError
from wcmdp.layout import Layout, Moment, Population

Snapshot: TypeAlias = dict[str, Any]  # An engine's saved state. Each engine chooses its keys.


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
        """``[row, arm]`` cells to ``[row, arm]`` actions. Arms of a cell are drawn at random."""
        allocations = self.allocate(tally(cells, self.layout.cells), moment)
        rows = zip(allocations, cells, strict=True)
        return np.array(
            [assigned_actions(taken, row, self.rng.permutation(len(row))) for taken, row in rows]
        )

    def law(self, counts: Counts, moment: Moment) -> tuple[Floats, Counts]:
        """The probabilities and the allocations for one ``[cell]``; by default, just one."""
        before = self.rng.bit_generator.state
        allocation = self.allocate(counts[None], moment)
        if self.rng.bit_generator.state != before:
            raise NotApplicableError("its random draws have no known law; simulate it instead")
        return np.ones(1), allocation

    def snapshot(self) -> Snapshot:
        """What a controller's engine remembers, as numbers, text and arrays, none of them shared.

        Define this and `restore` for an engine with a memory, so that its controller can propose
        and be saved. An array under the key ``"arms"`` has a row for each arm, and one under
        ``"types"`` for each type. Rows follow them as they come and go, and a new one holds -1.
        """
        return {}

    def restore(self, snapshot: Snapshot) -> None:
        """Go back to a `snapshot`, which may be of another number of arms."""


def assigned_actions(taken: Counts, groups: Counts, shuffled: Counts) -> Counts:
    """``[arm]``: actions, so that ``taken[action, group]`` arms of each group take each action.

    ``groups[arm]`` is each arm's group. Within a group, the actions go to the arms in the order of
    the permutation ``shuffled``.
    """
    order, actions = shuffled[np.argsort(groups[shuffled], kind="stable")], np.empty_like(groups)
    actions[order] = (taken[:, groups[order]].cumsum(axis=0) <= rank_within(groups[order])).sum(0)
    return actions


def allocations_of(layout: Layout, cells: Counts, actions: Counts) -> Counts:
    """``[row, action, cell]`` arms from ``[row, arm]`` cells and actions."""
    pairs = actions * layout.cells + cells
    return tally(pairs, layout.allowed.size).reshape(-1, *layout.allowed.shape)
