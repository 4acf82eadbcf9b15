"""What an improver is."""

from typing import Protocol

from wcmdp._util.arrays import Counts
from wcmdp.control.allocation import Allocator, FirstStage
from wcmdp.control.one_step import StepProblem


class Improver(Protocol):
    """Takes a feasible allocation, and gives one that earns more or is safer. It is not random."""

    def accepts(self, step: StepProblem, allocator: Allocator) -> bool:
        """Whether it applies after this allocator, whatever the counts and the balance."""

    def improve(
        self, step: StepProblem, first: FirstStage, allocator: Allocator, row: int, start: Counts
    ) -> Counts:
        """``[action, cell]``, for one row of the step, from the allocation ``start``."""
