"""The one layout that the algorithms work in.

Each (type, state) is a *cell*, numbered ``type * states + state``. Arms that differ are
then identical arms on a block-diagonal chain, so one set of algorithms serves both.
"""

import weakref
from functools import cached_property
from itertools import chain
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from wcmdp._arrays import Array, read_only, typical
from wcmdp.model import SIGNS, Labels, Model, checked_model, consumption


def to_cells(values: Array) -> Array:
    """``[..., type, action, state]`` to ``[..., action, cell]``."""
    *lead, types, actions, states = values.shape
    return np.ascontiguousarray(np.swapaxes(values, -3, -2)).reshape(*lead, actions, types * states)


def block_kernel(rows: Any, allowed: Array) -> Any:
    """Turn ``[(type, action, state), next state]`` into ``[(action, cell), next cell]``."""
    types, actions, states = allowed.shape
    order = to_cells(np.arange(allowed.size).reshape(allowed.shape)).reshape(-1)
    moved = sparse.csr_array(rows)[order]
    lengths = np.diff(moved.indptr)
    offsets = (order // (actions * states) * states).astype(moved.indices.dtype)
    kernel = sparse.csr_array(
        (
            moved.data * np.repeat(allowed.reshape(-1)[order], lengths),
            moved.indices + np.repeat(offsets, lengths),
            moved.indptr,
        ),
        shape=(allowed.size, types * states),
    )
    kernel.eliminate_zeros()
    return kernel


@attrs.frozen(eq=False, slots=False)
class Layout:
    """A model's numbers by cell. Forbidden pairs hold zeros."""

    labels: Labels
    kernel: Any  # sparse [(action, cell), next cell]
    rewards: Array  # [action, cell]
    use: Array  # [resource, action, cell]
    allowed: Array  # [action, cell]
    signs: Array  # [resource]: 1 for <=, 0 for ==, -1 for >=
    resources: tuple[str, ...]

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
    def present(self) -> Array:
        """``[cell]``: false where a type lacks the state."""
        return np.logical_or.reduce(self.allowed, axis=0)

    @cached_property
    def use_units(self) -> Array:
        """``[resource]``: a typical consumption, which makes resources comparable."""
        return np.array([typical(use) for use in self.use])

    @cached_property
    def load(self) -> Array:
        """``[action, cell]``: the draw on all capped resources together, in `use_units`."""
        return np.tensordot((self.signs >= 0) / self.use_units, self.use, axes=1)

    @cached_property
    def cheapest(self) -> Array:
        """``[cell]``: the allowed action of least load, which is the free one if there is one."""
        size = np.tensordot(1e-9 / self.use_units, np.abs(self.use), axes=1)
        return np.where(self.allowed, self.load + size, np.inf).argmin(axis=0)

    @cached_property
    def blocks(self) -> Array:
        """The kernel as a dense ``[action, cell, next state]``."""
        kernel = self.kernel
        narrow = sparse.csr_array(
            (kernel.data, kernel.indices % self.states, kernel.indptr),
            shape=(kernel.shape[0], self.states),
        )
        return narrow.toarray().reshape(self.actions, self.cells, self.states)

    @cached_property
    def _backwards(self) -> Any:
        return self.kernel.T

    def expect(self, values: Array) -> Array:
        """``[action, cell]``: the mean of ``values[cell]`` after one step."""
        return (self.kernel @ values).reshape(self.actions, self.cells)

    def advance(self, occupancy: Array) -> Array:
        """``[cell]``: the mean population after one step from ``[action, cell]`` (Phi)."""
        return self._backwards @ occupancy.reshape(-1)

    def by_type(self, values: Array) -> Array:
        """``[..., cell]`` to ``[..., type, state]``."""
        return values.reshape(*values.shape[:-1], self.types, self.states)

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


_LAYOUTS: dict[int, Layout] = {}  # By the model's id, for as long as the model lives.


def layout_of(model: Model) -> Layout:
    """Return the model's numbers in the algorithms' layout."""
    if id(checked_model(model)) not in _LAYOUTS:
        labels = Labels(model.types, model.actions, model.states)
        mask, moves = model.allowed.reshape(labels.shape), model.transitions
        if isinstance(moves, tuple):
            rows = sparse.vstack(list(chain(*moves)) if model.types else moves, format="csr")
        else:
            rows = moves.reshape(-1, len(model.states))
        use = np.array([consumption(entry, model.objective, labels) for entry in model.resources])
        _LAYOUTS[id(model)] = Layout(
            labels,
            block_kernel(rows, mask),
            to_cells(model.rewards * mask),
            to_cells(use.reshape(-1, *labels.shape) * mask),
            to_cells(mask),
            np.array([SIGNS[entry.sense] for entry in model.resources], dtype=int),
            tuple(entry.name for entry in model.resources),
        )
        weakref.finalize(model, _LAYOUTS.pop, id(model), None)
    return _LAYOUTS[id(model)]
