"""The arms of one decision, in classes whose members are interchangeable."""

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from wcmdp._util.arrays import Array, Counts, Flags
from wcmdp.layout import Layout


@attrs.frozen(eq=False)
class Classes:
    """Arms of one class share a cell, and the same *open* actions: those that they may take now."""

    cells: Counts  # [class]
    sizes: Counts  # [class], none of them 0
    open: Flags  # [action, class]

    @staticmethod
    def of(layout: Layout, counts: Counts) -> "Classes":
        """One class for each cell that has arms."""
        cells = np.flatnonzero(counts)
        return Classes(cells, counts[cells], layout.allowed[:, cells])

    @staticmethod
    def of_arms(layout: Layout, cells: Counts, is_open: Flags) -> tuple["Classes", Counts]:
        """The classes of arms in ``cells[arm]`` with ``is_open[action, arm]``, and each arm's."""
        restricted = np.flatnonzero((is_open != layout.allowed[:, cells]).any(axis=0))
        patterns = np.unique(is_open[:, restricted], axis=1, return_inverse=True)[1]
        keys = cells * (len(cells) + 1)
        keys[restricted] += 1 + patterns.reshape(-1)
        _, firsts, class_of_arm, sizes = np.unique(keys, True, True, True)
        return Classes(cells[firsts], sizes, is_open[:, firsts]), class_of_arm

    def by_cell(self, layout: Layout, values: Counts) -> Counts:
        """``[..., class]`` added up to ``[..., cell]``."""
        total = np.zeros((layout.cells, *values.T.shape[1:]), dtype=np.int64)
        np.add.at(total, self.cells, values.T)
        return np.ascontiguousarray(total.T)

    def split(self, allocation: Counts) -> Counts | None:
        """``[action, cell]`` as ``[action, class]`` on open actions; None if that cannot be done.

        It is a maximum flow: from a source through the classes and the pairs to a sink.
        """
        count, pairs = len(self.cells), np.flatnonzero(allocation)
        actions, classes = np.nonzero(self.open & (allocation[:, self.cells] > 0))
        if not len(actions):
            return None
        pair_nodes = count + pairs.searchsorted(actions * allocation.shape[1] + self.cells[classes])
        source, sink = count + len(pairs), count + len(pairs) + 1
        tails = np.concatenate([np.full(count, source), classes, count + np.arange(len(pairs))])
        heads = np.concatenate([np.arange(count), pair_nodes, np.full(len(pairs), sink)])
        capacities = np.concatenate([self.sizes, self.sizes[classes], allocation.take(pairs)])
        capacities, tails, heads = np.array([capacities, tails, heads], dtype=np.int32)
        graph = sparse.csr_array((capacities, (tails, heads)), shape=(sink + 1, sink + 1))
        found = maximum_flow(graph, source, sink)
        if found.flow_value < self.sizes.sum():
            return None
        taken = np.zeros(self.open.shape, dtype=np.int64)
        taken[actions, classes] = sparse.csr_array(found.flow)[classes, pair_nodes]
        return taken

    def use_range(self, layout: Layout) -> tuple[Array, Array]:
        """``[resource]``: the least and the most that these arms can use, each taken alone."""
        draws, numbers = layout.draws[:, :, self.cells], np.arange(len(layout.resources))
        owners = layout.of_owners(numbers)[:, self.cells].reshape(-1)
        least = draws.min(axis=1, where=self.open, initial=np.inf) * self.sizes
        most = draws.max(axis=1, where=self.open, initial=-np.inf) * self.sizes
        return (
            np.bincount(owners, least.reshape(-1), len(numbers)),
            np.bincount(owners, most.reshape(-1), len(numbers)),
        )
