"""The one layout that the algorithms work in.

Each (type, state) is a *cell*, numbered ``type * states + state``. Arms that differ are
then identical arms on a block-diagonal chain, so one set of algorithms serves both.
"""

from collections.abc import Sequence
from functools import cached_property

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Array, Counts, Flags, Floats, best_rows, read_only
from wcmdp._util.errors import TooLargeError
from wcmdp.model import Budget, Labels, axis_of

# A probability under this fraction of the largest one into the same state is dropped, because
# such entries stall LP solvers. It must stay small enough that dropping them barely moves a bound.
_NEGLIGIBLE = 1e-8
_MAX_DENSE = 200_000_000  # Entries of the dense `Layout.use`, which then takes 1.6 GB.
# From this many local budgets on, use is stored sparsely and the methods for many budgets are
# chosen. Set by judgement: with fewer, dense arrays cost little.
_MANY_BUDGETS = 6
# The weight of absolute consumption in `Layout.cheapest`, small enough only to break ties in load.
_TIE_BREAK = 1e-9


def to_cells(values: Array) -> Array:
    """``[..., type, action, state]`` to ``[..., action, cell]``."""
    *lead, types, actions, states = values.shape
    return np.ascontiguousarray(np.swapaxes(values, -3, -2)).reshape(*lead, actions, types * states)


@attrs.frozen(eq=False, slots=False)
class Layout:
    """A model's arrays by cell, under one value of the signal. Forbidden pairs hold zeros.

    A *stated resource* is a `Resource` of the model. With ``per=`` it has one budget for each
    group of arms, and a *resource* is here one such budget.
    """

    labels: Labels
    kernel: csr_array  # [(action, cell), next cell]: the transition probabilities
    rewards: Floats  # [action, cell]
    draws: Floats  # [stated resource, action, cell]: what an arm uses of its group's budget
    owners: Counts  # [stated resource, type or 1]: the index of the resource that the type uses
    allowed: Flags  # [action, cell]
    signs: Counts  # [resource]: 1 for <=, 0 for ==, -1 for >=
    use_units: Floats  # [resource]: a typical consumption, which makes resources comparable
    resources: tuple[Budget, ...]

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
    def has_groups(self) -> bool:
        """Whether some stated resource has several budgets."""
        return len(self.draws) < len(self.resources)

    @cached_property
    def has_many_budgets(self) -> bool:
        """Whether there are many local budgets, of which each arm uses only a few."""
        count = len(self.resources)
        return count >= _MANY_BUDGETS and 2 * self.touches.nnz <= count * self.types

    @cached_property
    def _is_sparse(self) -> bool:
        return self.has_groups or self.has_many_budgets

    def of_owners(self, values: Array) -> Array:
        """``[resource]`` to ``[stated resource, cell]``: the value for each cell's group."""
        by_type = np.broadcast_to(values[self.owners], (len(self.owners), self.types))
        return self.per_cell(by_type)

    @cached_property
    def sparse_use(self) -> sparse.csc_array:
        """``[resource, pair]``, whose size does not grow with the number of groups."""
        by_pair = self.draws.reshape(len(self.draws), self.allowed.size).T
        owners = np.tile(self.of_owners(np.arange(len(self.resources))).T, (self.actions, 1))
        real = by_pair != 0
        arrays = by_pair[real], owners[real], np.append(0, real.sum(axis=1).cumsum())
        return sparse.csc_array(arrays, shape=(len(self.resources), self.allowed.size))

    @cached_property
    def touches(self) -> csr_array:
        """``[resource, type]``: nonzero where the type uses the resource."""
        stated, types = np.nonzero(self.by_type((self.draws != 0).any(axis=1)).any(axis=2))
        owners = np.broadcast_to(self.owners, (len(self.draws), self.types))[stated, types]
        shape = len(self.resources), self.types
        return sparse.csr_array((np.ones(len(types)), (owners, types)), shape=shape)

    @cached_property
    def is_local(self) -> Flags:
        """``[resource]``: whether some types do not use it."""
        return np.diff(self.touches.indptr) < self.types

    @cached_property
    def use(self) -> Floats:
        """``[resource, action, cell]``, for the methods that suit few budgets."""
        if not self.has_groups:
            return self.draws
        if len(self.resources) * self.allowed.size > _MAX_DENSE:
            raise TooLargeError(
                f"this takes a table for each of the {len(self.resources):,} budgets, which "
                f"passes the limit of {_MAX_DENSE:,} numbers; relax, LP-update and LP-priority "
                "need none, unless told which method to use"
            )
        return self.sparse_use.toarray(order="C").reshape(-1, *self.allowed.shape)

    @cached_property
    def use_range(self) -> tuple[Floats, Floats]:
        """``[resource]``: the least and the most that one arm uses."""
        if self.has_groups:
            use = self.sparse_use
            return use.min(axis=1).toarray().reshape(-1), use.max(axis=1).toarray().reshape(-1)
        return self.pair_use.min(axis=1), self.pair_use.max(axis=1)

    @cached_property
    def pair_use(self) -> Floats:
        """``[resource, pair]``, where a *pair* is ``action * cells + cell``."""
        return self.use.reshape(len(self.use), self.allowed.size)

    @cached_property
    def load(self) -> Floats:
        """``[action, cell]``: the total use of all ``<=`` and ``==`` resources, in `use_units`."""
        return self.charge(np.where(self.signs >= 0, 1 / self.use_units, 0))

    @cached_property
    def cheapest(self) -> Counts:
        """``[cell]``: the allowed action of least load, which is the free one if there is one."""
        units = self.of_owners(_TIE_BREAK / self.use_units)
        size = np.einsum("kc,kac->ac", units, np.abs(self.draws))
        return best_rows(np.where(self.allowed, -self.load - size, -np.inf))[0]

    @property
    def cheapest_pairs(self) -> Counts:
        """``[cell]``: the number of the pair that has its `cheapest` action."""
        return self.cheapest * self.cells + np.arange(self.cells)

    def at_cheapest(self, values: Floats) -> Floats:
        """``[..., action, cell]`` to ``[..., cell]``, under the `cheapest` actions."""
        return values[..., self.cheapest, np.arange(self.cells)]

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
        """The layout without negligible probabilities, such as Poisson tails.

        They are judged against the likeliest transition into a state, so none becomes unreachable.
        """
        if self.kernel.data.min() >= _NEGLIGIBLE:
            return self
        entries = self.kernel.tocoo(copy=True)
        likeliest = np.zeros(self.cells)
        moving = entries.row % self.cells != entries.col
        np.maximum.at(likeliest, entries.col[moving], entries.data[moving])
        entries.data[entries.data < _NEGLIGIBLE * likeliest[entries.col]] = 0
        entries.eliminate_zeros()
        entries.data /= entries.sum(axis=1)[entries.row]
        return attrs.evolve(self, kernel=entries.tocsr())

    @cached_property
    def _backwards(self) -> sparse.csc_array:
        return self.kernel.T

    def expect(self, values: Floats) -> Floats:
        """``[action, cell]``: the mean of ``values[cell]`` after one step."""
        return (self.kernel @ values).reshape(self.actions, self.cells)

    def advance(self, occupancy: Array) -> Floats:
        """``[cell]``: the expected next population from ``[action, cell]`` (the paper's Phi)."""
        return self._backwards @ occupancy.reshape(-1)

    def used(self, allocations: Array) -> Floats:
        """``[..., resource]``: the use by all arms of ``[..., action, cell]``."""
        lead = allocations.shape[:-2]
        if self._is_sparse:
            used = self.sparse_use @ allocations.reshape(-1, self.allowed.size).T
            return used.T.reshape(*lead, -1)
        return allocations.reshape(*lead, self.allowed.size) @ self.pair_use.T

    def charge(self, prices: Floats) -> Floats:
        """``[action, cell]``: what the use costs at ``prices[resource]``."""
        use = self.sparse_use if self._is_sparse else self.pair_use
        return (prices @ use).reshape(self.allowed.shape)

    def priced(self, prices: Floats) -> Floats:
        """``[action, cell]``: the Lagrangian reward, net of `charge`; -inf if forbidden."""
        net = self.rewards - self.charge(prices)
        net[~self.allowed] = -np.inf
        return net

    def by_type(self, values: Array) -> Array:
        """``[..., cell]`` to ``[..., type, state]``."""
        return values.reshape(*values.shape[:-1], self.types, self.states)

    def per_cell(self, values: Array) -> Array:
        """``[..., type]`` to ``[..., cell]``."""
        return np.repeat(values, self.states, axis=-1)

    def most_by_type(self, values: Floats) -> Floats:
        """``[..., cell]`` to ``[..., type]``: the maximum over the states that each type has."""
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
            draws=self.draws.take(cells, axis=-1),
            owners=self.owners[:, types] if self.owners.shape[1] > 1 else self.owners,
            allowed=self.allowed.take(cells, axis=-1),
        )


def compact(probabilities: Floats, targets: Array, starts: Array, cells: int) -> csr_array:
    """A kernel with 32-bit indices, which halves their memory and suits the compiled loops."""
    if len(probabilities) >= 2**31:
        raise TooLargeError(
            f"{len(probabilities):,} transition probabilities pass the limit of 2 billion"
        )
    arrays = (
        probabilities,
        targets.astype(np.int32, copy=False),
        starts.astype(np.int32, copy=False),
    )
    return sparse.csr_array(arrays, shape=(len(starts) - 1, cells))


def use_range(layouts: Sequence[Layout]) -> tuple[Floats, Floats]:
    """`Layout.use_range` over all values of the signal."""
    distinct = {id(layout.draws): layout for layout in layouts}.values()
    least, most = zip(*(layout.use_range for layout in distinct), strict=True)
    return np.min(least, axis=0), np.max(most, axis=0)
