"""What a forecast keeps of each step. Nothing is kept by both replication and arm."""

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp.layout import Layout
from wcmdp.simulation._accumulator import Steps


@attrs.define(eq=False)
class Trajectories:
    """The totals over all arms at each step of one block."""

    counts: Counts  # [replication, step + 1, state]
    used: Floats  # [replication, step, resource]
    budgets: Floats  # [step, resource], summed over the replications
    # [step, action, type]: arms, summed over the replications; None once another block absorbs it
    taken: Counts | None

    @staticmethod
    def empty(layout: Layout, rows: int, steps: int) -> "Trajectories":
        """All zeros, for ``rows`` replications."""
        return Trajectories(
            np.zeros((rows, steps + 1, layout.states), dtype=np.int64),
            np.zeros((rows, steps, len(layout.resources))),
            np.zeros((steps, len(layout.resources))),
            np.zeros((steps, layout.actions, layout.types), dtype=np.int64),
        )

    def add(self, layout: Layout, steps: Steps, used: Floats, totals: Floats) -> None:
        """Record some steps. ``used`` and ``totals`` are ``[step, row, resource]``."""
        assert self.taken is not None
        span = slice(steps.first, steps.first + len(used))
        by_state = layout.by_type(steps.counts).sum(axis=2)
        self.counts[:, span.start : span.stop + 1] = by_state.swapaxes(0, 1)
        self.used[:, span], self.budgets[span] = used.swapaxes(0, 1), totals.sum(axis=1)
        self.taken[span] = layout.by_type(steps.allocations).sum(axis=(1, 4))

    def absorb_action_counts(self, other: "Trajectories") -> None:
        """Add another block's ``taken`` and free it, so that memory does not grow with blocks."""
        assert self.taken is not None
        assert other.taken is not None
        self.taken += other.taken
        other.taken = None
