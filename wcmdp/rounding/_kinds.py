"""The arms of one decision, in kinds that are alike today."""

import attrs
import numpy as np

from wcmdp._arrays import Array, Counts, Flags
from wcmdp.layout import Layout


@attrs.frozen(eq=False)
class Kinds:
    """Arms of one kind share a cell, and the actions that are open to them."""

    cells: Counts  # [kind]
    sizes: Counts  # [kind], none of them 0
    open: Flags  # [action, kind]

    @staticmethod
    def of(layout: Layout, counts: Counts) -> "Kinds":
        """One kind for each cell that has arms."""
        cells = np.flatnonzero(counts)
        return Kinds(cells, counts[cells], layout.allowed[:, cells])

    def by_cell(self, layout: Layout, values: Counts) -> Counts:
        """``[..., kind]`` added up to ``[..., cell]``."""
        total = np.zeros((layout.cells, *values.T.shape[1:]), dtype=np.int64)
        np.add.at(total, self.cells, values.T)
        return np.ascontiguousarray(total.T)

    def reach(self, layout: Layout) -> tuple[Array, Array]:
        """``[resource]``: the least and the most that these arms can use, each taken alone."""
        draws, numbers = layout.draws[:, :, self.cells], np.arange(len(layout.resources))
        owners = layout.of_owners(numbers)[:, self.cells].reshape(-1)
        least = draws.min(axis=1, where=self.open, initial=np.inf) * self.sizes
        most = draws.max(axis=1, where=self.open, initial=-np.inf) * self.sizes
        return (
            np.bincount(owners, least.reshape(-1), len(numbers)),
            np.bincount(owners, most.reshape(-1), len(numbers)),
        )
