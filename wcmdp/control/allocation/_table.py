"""The table of allocators, and the choice among them."""

from collections.abc import Sequence
from typing import Protocol

from wcmdp.control.allocation._algorithm_2 import Algorithm2
from wcmdp.control.allocation._allocator import Allocator
from wcmdp.control.allocation._first_stage import Preferences
from wcmdp.control.allocation._integer_program import IntegerProgram
from wcmdp.control.allocation._priority_order import PriorityOrder
from wcmdp.control.allocation._randomised_rounding import RandomisedRounding
from wcmdp.control.allocation._rounding import Rounding
from wcmdp.control.one_step import StepProblem


class AllocatorType(Protocol):
    """A row of the table. Any subclass of `Allocator` is one."""

    def accepts(self, step: StepProblem, preferences: Preferences) -> bool:
        """See `Allocator.accepts`."""

    def __call__(self, step: StepProblem, preferences: Preferences) -> Allocator:
        """The allocator."""


# The first that accepts a step takes it. Those after the integer program know nothing of forced
# actions or of the user's constraints, and the last accepts anything.
ALLOCATORS: Sequence[AllocatorType] = (
    PriorityOrder,
    IntegerProgram,
    Algorithm2,
    RandomisedRounding,
    Rounding,
)


def choose_allocator(
    step: StepProblem, preferences: Preferences, table: Sequence[AllocatorType]
) -> Allocator:
    """The first of the ``table`` that accepts the step."""
    return next(row for row in table if row.accepts(step, preferences))(step, preferences)
