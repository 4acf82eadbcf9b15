"""Arrays by ``[(type,) action, state, next state]``, dense, sparse or labelled."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias, cast

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Flags, Floats
from wcmdp._util.errors import ModelError
from wcmdp.model._probabilities import Rows, check_and_rescale
from wcmdp.model.labels import (
    Axis,
    Keys,
    Labels,
    Table,
    aligned,
    axis_of,
    oriented,
    table_of,
    unstacked,
)
from wcmdp.tables import is_frame

Matrices: TypeAlias = Floats | tuple[csr_array, ...] | tuple[tuple[csr_array, ...], ...]


@attrs.frozen(eq=False)
class ByNextState:
    """Rewards or consumption that depend on where the arm goes: ``[action, state, next state]``.

    The model keeps their expectation. Entries for transitions that cannot happen are ignored.

    Examples
    --------
    >>> import wcmdp
    >>> wcmdp.Model([[[0.8, 0.2], [0, 1]]], wcmdp.ByNextState([[[5, 0], [0, 1]]])).rewards.tolist()
    [[4.0, 1.0]]
    """

    values: object = attrs.field(converter=copy.deepcopy)


def _items(given: object) -> list[Any]:
    """The parts of a list, a mapping or an array of objects; none for anything else."""
    if isinstance(given, Mapping):
        return list(given.values())
    is_objects = isinstance(given, np.ndarray) and given.dtype == object and given.ndim > 0
    return (
        list(cast(Iterable[object], given)) if is_objects or isinstance(given, list | tuple) else []
    )


def _holds_sparse(given: object) -> bool:
    return any(map(sparse.issparse, _items(given)))


def _mapping_keys(given: object) -> Keys:
    return tuple(given) if isinstance(given, Mapping) else None


class GivenTransitions:
    """A ``[(type,) action, state, next state]`` array as given, before the labels are known."""

    shape: tuple[int, ...]
    keys: tuple[Keys, ...]

    def __init__(self, given: object, what: str, known: Sequence[Axis | None]) -> None:
        """``known`` are the labels of types, actions and states, where they were given."""
        self._what, self._table = what, None
        if sparse.issparse(given):
            raise ModelError(f"{what} need one sparse matrix per action; pass a list of them")
        if _holds_sparse(given):
            self._read_sparse([given])
            self.shape, self.keys = self.shape[1:], self.keys[1:]
        elif _holds_sparse(next(iter(_items(given)), None)):
            self._read_sparse(given)
        else:
            table = unstacked(table_of(given, what, missing=0), 3, known[1:])
            axes = [*known, known[-1]]
            self._table = _square(oriented(table, axes[-table.values.ndim :]), known[-1])
            self.shape, self.keys = self._table.values.shape, self._table.keys
            shape = self.shape
            if len(shape) not in (3, 4) or not math.prod(shape) or shape[-1] != shape[-2]:
                raise ModelError(
                    f"{what} have shape {shape}, but must be [action, state, next state], "
                    f"after a type axis if arms differ{_axes_hint(shape)}"
                )

    def _read_sparse(self, given: object) -> None:
        per_type, what = _items(given), self._what
        actions = _mapping_keys(per_type[0])
        try:
            groups = [
                [of_type[key] for key in actions] if actions else _items(of_type)
                for of_type in per_type
            ]
            matrices = [sparse.csr_array(m, dtype=float) for group in groups for m in group]
        except (TypeError, ValueError, KeyError) as error:
            raise ModelError(f"{what} must be one matrix per action ({error})") from None
        shapes = sorted({matrix.shape for matrix in matrices})
        if len(shapes) > 1 or shapes[0] != shapes[0][:1] * 2:
            raise ModelError(f"transition matrices must be square and of one size, not {shapes}")
        if len(set(map(len, per_type))) > 1:
            raise ModelError(f"{what} must give every type the same number of actions")
        if any(is_frame(matrix) for group in groups for matrix in group):
            raise ModelError(f"{what} mix data frames with sparse matrices, which have no labels")
        self._rows = sparse.vstack(matrices, format="csr").copy()
        self._rows.sum_duplicates()
        self._rows.eliminate_zeros()
        self.shape = (len(groups), len(groups[0]), *shapes[0])
        self.keys = (_mapping_keys(given), actions, None, None)

    def rows(self, labels: Labels) -> Rows:
        """``[(type, action, state), next state]``, in the order of the model's labels."""
        axes, full = labels.pair_axes(), (*labels.shape, len(labels.states))
        if self._table is not None:
            values = aligned(self._table, {**axes, "next state": labels.states}, self._what)
            self._check_shape(values.shape, full)
            if values.shape != full[-len(axes) - 1 :]:
                values = np.broadcast_to(values, full).copy()
            return np.ascontiguousarray(values).reshape(-1, full[-1])
        self._check_shape(self.shape, full)
        numbers = np.arange(self._rows.shape[0], dtype=float).reshape(self.shape[:-1])
        order = aligned(Table(numbers, self.keys[:-1]), axes, self._what)
        return self._rows[np.broadcast_to(order, labels.shape).astype(int).reshape(-1)]

    def _check_shape(self, shape: tuple[int, ...], full: tuple[int, ...]) -> None:
        if shape not in (full, full[1:]):
            raise ModelError(
                f"{self._what}: got shape {shape}, expected [action, state, next "
                f"state] = {full[1:]}"
            )


def _square(table: Table, states: Axis | None) -> Table:
    """Give both state axes the same labels, where one of them leaves out some states."""
    if table.values.ndim < 3:
        return table
    *lead, now, then = table.keys
    if not isinstance(now, tuple) or not isinstance(then, tuple):
        return table
    if len(now) == len(then) and not set(now) & set(then):
        return table  # The axes name the states differently, as in "from good" and "to good".
    every = tuple(dict.fromkeys([*now, *then]))
    if states is not None and all(key in states for key in every):
        every = states.labels
    axis = axis_of(every, None, "state")
    plain = Table(table.values, (*[None] * len(lead), now, then), table.missing)
    axes = {str(at): axis for at in range(len(lead))} | {"state": axis, "next state": axis}
    return Table(aligned(plain, axes, "transitions"), (*lead, every, every), table.missing)


def _axes_hint(shape: tuple[int, ...]) -> str:
    if len(shape) in (3, 4) and shape[-3] == shape[-1]:
        return "; the axes look like [state, action, state]: use np.swapaxes(P, -3, -2)"
    if len(shape) in (3, 4) and shape[-3] == shape[-2]:
        return "; the axes look like [state, next state, action]: use np.moveaxis(P, -1, -3)"
    return ""


def checked_rows(transitions: GivenTransitions, allowed: Flags, labels: Labels, what: str) -> Rows:
    """The transition probabilities as rows that sum to 1 wherever the action is allowed."""

    def place(row: int) -> str:
        arm_type, action, state = map(int, np.unravel_index(row, labels.shape))
        return f"{what} for {labels.pair(arm_type, action, state, link='from')}"

    rows = transitions.rows(labels)
    check_and_rescale(rows, allowed.reshape(-1), place, labels.states)
    return rows


def expectation(given: ByNextState, rows: Rows, labels: Labels, what: str) -> Floats:
    """``[(type,) action, state]``: the mean over the next state."""
    known = labels.types, labels.actions, labels.states
    values = GivenTransitions(given.values, what, known).rows(labels)
    transitions = sparse.coo_array(rows)
    terms = transitions.data * values[transitions.row, transitions.col]
    means = np.bincount(transitions.row, terms, rows.shape[0]).astype(float).reshape(labels.shape)
    return means if labels.types else means[0]


def frozen(rows: Rows, labels: Labels) -> Matrices:
    """Put the rows back in the public layout, read-only."""
    types, actions, states = labels.shape
    if isinstance(rows, np.ndarray):
        dense = rows.reshape(types, actions, states, states)
        return labels.public(dense)
    matrices = [rows[first : first + states] for first in range(0, rows.shape[0], states)]
    for matrix in matrices:
        matrix.sum_duplicates()
        for part in (matrix.data, matrix.indices, matrix.indptr):
            part.flags.writeable = False
    per_type = tuple(tuple(matrices[k * actions : (k + 1) * actions]) for k in range(types))
    return per_type if labels.types else per_type[0]


def as_rows(matrices: Matrices) -> Rows:
    """The inverse of `frozen`."""
    if isinstance(matrices, np.ndarray):
        return matrices.reshape(-1, matrices.shape[-1])
    each = list(chain.from_iterable(matrices)) if isinstance(matrices[0], tuple) else matrices
    return sparse.vstack(each, format="csr")
