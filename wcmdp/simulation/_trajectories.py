"""What a forecast keeps of each step, which for each replication is nothing by arm."""

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp.layout import Layout
from wcmdp.simulation._accumulator import Steps


@attrs.define(eq=False)
class Trajectories:
    """Of one block, for all arms together."""

    counts: Counts  # [replication, step + 1, state]
    used: Floats  # [replication, step, resource]
    budgets: Floats  # [step, resource], summed over the replications
    taken: Counts | None  # [step, action, type], likewise; handed over as blocks arrive

    @staticmethod
    def empty(layout: Layout, rows: int, steps: int) -> "Trajectories":
        """Before any step."""
        return Trajectories(
            np.zeros((rows, steps + 1, layout.states), dtype=np.int64),
            np.zeros((rows, steps, len(layout.resources))),
            np.zeros((steps, len(layout.resources))),
            np.zeros((steps, layout.actions, layout.types), dtype=np.int64),
        )

    def add(self, layout: Layout, steps: Steps, used: Floats, totals: Floats) -> None:
        """``used`` and ``totals`` are ``[step, row, resource]``."""
        assert self.taken is not None
        span = slice(steps.first, steps.first + len(used))
        by_state = layout.by_type(steps.counts).sum(axis=2)
        self.counts[:, span.start : span.stop + 1] = by_state.swapaxes(0, 1)
        self.used[:, span], self.budgets[span] = used.swapaxes(0, 1), totals.sum(axis=1)
        self.taken[span] = layout.by_type(steps.allocations).sum(axis=(1, 4))

    def absorb_action_counts(self, other: "Trajectories") -> None:
        """Add another block's sums by type, and free them."""
        assert self.taken is not None
        assert other.taken is not None
        self.taken += other.taken
        other.taken = None
