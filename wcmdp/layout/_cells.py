"""The one layout that the algorithms work in.

Each (type, state) is a *cell*, numbered ``type * states + state``. Arms that differ are
then identical arms on a block-diagonal chain, so one set of algorithms serves both.
"""

from functools import cached_property

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._arrays import Array, Counts, Flags, Floats, best_rows, read_only
from wcmdp._errors import TooLargeError
from wcmdp.model import Labels, Resource, axis_of

_NEGLIGIBLE = 1e-8  # A probability this far under the others into its state stalls solvers.
_TIE_BREAK = 1e-9  # Of two actions of equal load, the one that touches less counts as cheaper.


def to_cells(values: Array) -> Array:
    """``[..., type, action, state]`` to ``[..., action, cell]``."""
    *lead, types, actions, states = values.shape
    return np.ascontiguousarray(np.swapaxes(values, -3, -2)).reshape(*lead, actions, types * states)


@attrs.frozen(eq=False, slots=False)
class Layout:
    """A model's numbers by cell, under one value of the signal. Forbidden pairs hold zeros."""

    labels: Labels
    kernel: csr_array  # [(action, cell), next cell]
    rewards: Floats  # [action, cell]
    use: Floats  # [resource, action, cell]
    allowed: Flags  # [action, cell]
    signs: Counts  # [resource]: 1 for <=, 0 for ==, -1 for >=
    use_units: Floats  # [resource]: a typical consumption, which makes resources comparable
    resources: tuple[Resource, ...]

    @cached_property
    def types(self) -> int:
        """The number of types."""
        return self.labels.shape[0]

    @cached_property
    def states(self) -> int:
        """The number of states."""
        return len(self.labels.states)

    @cached_property
    def actions(self) -> int:
        """The number of actions."""
        return len(self.labels.actions)

    @cached_property
    def cells(self) -> int:
        """The number of cells."""
        return self.types * self.states

    @cached_property
    def present(self) -> Flags:
        """``[cell]``: false where a type lacks the state."""
        return np.logical_or.reduce(self.allowed, axis=0)

    @cached_property
    def absent(self) -> Counts:
        """The cells that are not `present`."""
        return np.flatnonzero(~self.present)

    @cached_property
    def pair_use(self) -> Floats:
        """``[resource, pair]``, where a *pair* is ``action * cells + cell``."""
        return self.use.reshape(len(self.use), self.allowed.size)

    @cached_property
    def load(self) -> Floats:
        """``[action, cell]``: the draw on all capped resources together, in `use_units`."""
        return np.tensordot(np.where(self.signs >= 0, 1 / self.use_units, 0), self.use, axes=1)

    @cached_property
    def cheapest(self) -> Counts:
        """``[cell]``: the allowed action of least load, which is the free one if there is one."""
        size = np.tensordot(_TIE_BREAK / self.use_units, np.abs(self.use), axes=1)
        return best_rows(np.where(self.allowed, -self.load - size, -np.inf))[0]

    @cached_property
    def blocks(self) -> Floats:
        """The kernel as a dense ``[action, cell, next state]``."""
        kernel = self.kernel
        narrow = sparse.csr_array(
            (kernel.data, kernel.indices % self.states, kernel.indptr),
            shape=(kernel.shape[0], self.states),
        )
        return narrow.toarray().reshape(self.actions, self.cells, self.states)

    @cached_property
    def without_tails(self) -> "Layout":
        """Without negligible probabilities, such as Poisson tails. The only way in is kept."""
        if self.kernel.data.min() >= _NEGLIGIBLE:
            return self
        moves = self.kernel.tocoo(copy=True)
        likeliest = np.zeros(self.cells)
        moving = moves.row % self.cells != moves.col
        np.maximum.at(likeliest, moves.col[moving], moves.data[moving])
        moves.data[moves.data < _NEGLIGIBLE * likeliest[moves.col]] = 0
        moves.eliminate_zeros()
        moves.data /= moves.sum(axis=1)[moves.row]
        return attrs.evolve(self, kernel=moves.tocsr())

    @cached_property
    def _backwards(self) -> sparse.csc_array:
        return self.kernel.T

    def expect(self, values: Floats) -> Floats:
        """``[action, cell]``: the mean of ``values[cell]`` after one step."""
        return (self.kernel @ values).reshape(self.actions, self.cells)

    def advance(self, occupancy: Array) -> Floats:
        """``[cell]``: the mean population after one step from ``[action, cell]`` (Phi)."""
        return self._backwards @ occupancy.reshape(-1)

    def used(self, allocations: Array) -> Floats:
        """``[..., resource]``: the use by all arms of ``[..., action, cell]``."""
        return allocations.reshape(*allocations.shape[:-2], self.allowed.size) @ self.pair_use.T

    def priced(self, prices: Floats) -> Floats:
        """``[action, cell]``: rewards less the resources' cost; minus infinity if forbidden."""
        net = self.rewards - (prices @ self.pair_use).reshape(self.allowed.shape)
        net[~self.allowed] = -np.inf
        return net

    def by_type(self, values: Array) -> Array:
        """``[..., cell]`` to ``[..., type, state]``."""
        return values.reshape(*values.shape[:-1], self.types, self.states)

    def per_cell(self, values: Array) -> Array:
        """``[..., type]`` to ``[..., cell]``."""
        return np.repeat(values, self.states, axis=-1)

    def most_by_type(self, values: Floats) -> Floats:
        """``[..., cell]`` to the greatest of each type's own states."""
        return self.by_type(np.where(self.present, values, -np.inf)).max(axis=-1)

    def public_states(self, values: Array) -> Array:
        """``[..., cell]`` to the public, read-only ``[..., (type,) state]``."""
        return read_only(self.by_type(values) if self.labels.types else values)

    def public_pairs(self, values: Array) -> Array:
        """``[..., action, cell]`` to the public ``[..., (type,) action, state]``."""
        return np.swapaxes(self.by_type(values), -3, -2) if self.labels.types else values

    @cached_property
    def pair_shape(self) -> tuple[int, ...]:
        """The public shape of an occupancy or an allocation."""
        return self.labels.shape if self.labels.types else self.labels.shape[1:]

    def private_pairs(self, values: Array) -> Array:
        """The inverse of `public_pairs`."""
        return to_cells(values) if self.labels.types else values

    def of_types(self, types: Counts) -> "Layout":
        """The layout of some of the types."""
        cells = (types[:, None] * self.states + np.arange(self.states)).reshape(-1)
        rows = self.kernel[(np.arange(self.actions)[:, None] * self.cells + cells).reshape(-1)]
        firsts = np.tile(np.arange(len(cells)) // self.states * self.states, self.actions)
        targets = rows.indices % self.states + np.repeat(firsts, np.diff(rows.indptr))
        return attrs.evolve(
            self,
            labels=attrs.evolve(self.labels, types=axis_of(None, len(types), "type")),
            kernel=compact(rows.data, targets, rows.indptr, len(cells)),
            rewards=self.rewards.take(cells, axis=-1),
            use=self.use.take(cells, axis=-1),
            allowed=self.allowed.take(cells, axis=-1),
        )


def compact(chances: Floats, targets: Array, starts: Array, cells: int) -> csr_array:
    """A kernel with 32-bit indices, which halves their memory and suits the compiled loops."""
    if len(chances) >= 2**31:
        raise TooLargeError(
            f"{len(chances):,} transition probabilities pass the limit of 2 billion"
        )
    arrays = chances, targets.astype(np.int32, copy=False), starts.astype(np.int32, copy=False)
    return sparse.csr_array(arrays, shape=(len(starts) - 1, cells))
