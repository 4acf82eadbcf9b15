"""Putting a labelled table in the order of a model's axes."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import permutations
from typing import cast

import numpy as np

from wcmdp._util.arrays import Floats, read_only
from wcmdp._util.errors import ModelError, listed, suggestion, warn
from wcmdp.model.labels._axis import Axis, axis_of
from wcmdp.model.labels._tables import Keys, Table, table_of, unstacked


def _are_indices(keys: Sequence[Hashable], count: int) -> bool:
    return all(type(key) is int and 0 <= key < count for key in keys)


def _all_known(keys: Keys, axis: Axis | None) -> bool:
    return isinstance(keys, tuple) and axis is not None and all(key in axis for key in keys)


def oriented(table: Table, axes: Sequence[Axis | None]) -> Table:
    """Transpose a table whose labels show its axes in another order, as in ``[state, action]``."""

    def matches(order: Sequence[int]) -> int:
        return sum(_all_known(table.keys[at], axis) for at, axis in zip(order, axes, strict=True))

    if not table.labelled or table.values.ndim != len(axes):
        return table
    order = max(permutations(range(len(axes))), key=matches)  # Ties go to the given order.
    keys = tuple(table.keys[at] for at in order)
    return Table(table.values.transpose(order), keys, table.missing)


def found_axis(sources: Iterable[Keys], count: int, what: str) -> Axis:
    """The labels of an axis that was given none: the first complete set in any of the tables."""
    for keys in sources:
        if isinstance(keys, tuple) and len(keys) == count and not _are_indices(keys, count):
            axis = axis_of(keys, count, what, as_text=False)
            axis.numbered = True
            return axis
    return axis_of(None, count, what)


def places_of(keys: Keys, axis: Axis, role: str, what: str) -> list[int] | None:
    """Where each entry goes along ``axis``; None to leave them as they are."""
    if keys is None:
        return None
    found = [axis.find(key) for key in keys]
    known = [at for at in found if at is not None]
    if isinstance(keys, range) and len(keys) == len(axis):
        if len(known) == len(keys) and known != list(keys):
            warn(f"{what} has pandas' default numbering, so its {role}s are read by position")
        return None
    if len(known) == len(keys):
        if len(set(known)) < len(known):
            raise ModelError(f"{what}: one {role} is given twice among {listed(keys)}")
        return known
    if not known and _are_indices(keys, len(axis)):
        return [cast(int, key) for key in keys]
    if not known and len(keys) == len(axis):
        warn(
            f"{what} is labelled {listed(keys, 4)}, but the {role}s are {listed(axis, 4)}, so it "
            "is read by position; use the same labels, or pass a plain array"
        )
        return None
    if isinstance(keys, range):
        return None  # The caller reports its shape.
    stray = keys[found.index(None)]
    raise ModelError(f"{what}: unknown {role} {stray!r}; {suggestion(stray, axis.names)}")


def aligned(table: Table, axes: Mapping[str, Axis], what: str) -> Floats:
    """The table's values, aligned by label with the trailing ``axes``. The shape is not checked."""
    if not table.labelled:
        return table.values
    table = unstacked(table, 1, list(axes.values()))
    if table.values.ndim > len(axes):
        return table.values
    roles = list(axes)[len(axes) - table.values.ndim :]
    table = oriented(table, [axes[role] for role in roles])
    values = table.values
    for at, (keys, role) in enumerate(zip(table.keys, roles, strict=True)):
        places = places_of(keys, axes[role], role, what)
        if places is not None:
            shape = (*values.shape[:at], len(axes[role]), *values.shape[at + 1 :])
            moved = np.full(shape, table.missing, dtype=float)
            np.moveaxis(moved, at, 0)[places] = np.moveaxis(values, at, 0)
            values = moved
    return values


def ordered(given: object, axes: Mapping[str, Axis], what: str, missing: float = np.nan) -> Floats:
    """Copy an array, aligned by label if it has labels."""
    return aligned(table_of(given, what, missing), axes, what)


def kept(given: object, what: str, missing: float = np.nan) -> Floats | Table:
    """Copy an array that is to be aligned later, when the model is known."""
    table = table_of(given, what, missing)
    return table if table.labelled else read_only(table.values)
