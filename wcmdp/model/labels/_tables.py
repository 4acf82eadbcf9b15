"""Numbers that may carry labels: data frames, series, mappings, and lists of those."""

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, TypeAlias, cast

import attrs
import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Floats, floats
from wcmdp._util.errors import ModelError
from wcmdp._util.value import Value
from wcmdp.model.labels._axis import Axis
from wcmdp.tables import is_frame, is_series

if TYPE_CHECKING:
    import pandas

Keys: TypeAlias = tuple[Hashable, ...] | range | None  # A range is pandas' default numbering.


@attrs.frozen(eq=False)
class Table(Value):
    """An array, with the labels that came with each axis. ``missing`` fills absent entries."""

    values: Floats
    keys: tuple[Keys, ...]
    missing: float = np.nan

    @property
    def labelled(self) -> bool:
        """Whether any axis has labels."""
        return any(keys is not None for keys in self.keys)

    def __array__(self, dtype: None = None, copy: bool | None = None) -> Floats:
        return self.values


def table_of(given: object, what: str, missing: float = np.nan) -> Table:
    """Copy ``given``. Entries that are no numbers become NaN, for the caller to judge."""
    if isinstance(given, Table):
        return Table(given.values.copy(), given.keys, given.missing)
    if is_series(given) or is_frame(given):
        keys = tuple(_keys(index, what) for index in given.axes)
        return Table(table_of(given.to_numpy(), what).values, keys, missing)
    if isinstance(given, Mapping):
        return _stacked(list(given.values()), tuple(given), what, missing)
    if sparse.issparse(given):
        given = sparse.coo_array(given).toarray()
    if isinstance(given, np.ndarray) and given.dtype == object:
        given = given.tolist()
    nested = isinstance(given, list | tuple)
    if not _holds_tables(given):
        try:
            values = floats(given, what)
            return Table(values, (None,) * values.ndim, missing)
        except ModelError:
            if not nested:
                raise
    return _stacked(cast(Sequence[object], given), None, what, missing)


def _holds_tables(given: object) -> bool:
    if isinstance(given, list | tuple):
        return bool(given) and not isinstance(given[0], float) and any(map(_holds_tables, given))
    return isinstance(given, Mapping | Table) or is_series(given) or is_frame(given)


def _keys(index: "pandas.Index", what: str) -> Keys:
    if type(index).__name__ == "RangeIndex" and list(index) == list(range(len(index))):
        return range(len(index))
    if not index.is_unique:
        raise ModelError(f"{what}: the label {index[index.duplicated()][0]!r} is given twice")
    return tuple(index.tolist())


def _part(entry: object, what: str, missing: float) -> Table | None:
    """One entry as a table; None for a placeholder, such as "n/a" for a missing action."""
    if isinstance(entry, str) or not (isinstance(entry, Iterable | Table | numbers.Number)):
        try:
            return Table(np.array(float(cast(str, entry))), ())
        except (TypeError, ValueError):
            return None
    part = table_of(entry, what, missing)
    return None if not part.values.size or (not part.keys and np.isnan(part.values)) else part


def _stacked(entries: Sequence[object], keys: Keys, what: str, missing: float) -> Table:
    """Stack parts along a new first axis, aligning their labels with each other."""
    parts = [_part(entry, what, missing) for entry in entries]
    real = [part for part in parts if part is not None]
    uneven = ModelError(f"{what} must be real numbers in rows of equal length")
    if len({part.values.ndim for part in real}) > 1:
        raise uneven
    inner = [_union(column) for column in zip(*(part.keys for part in real), strict=True)]
    shape = [
        real[0].values.shape[at] if labels is None else len(labels)
        for at, labels in enumerate(inner)
    ]
    places = [{key: at for at, key in enumerate(labels or ())} for labels in inner]
    values = np.full((len(parts), *shape), missing, dtype=float)
    for at, part in enumerate(parts):
        if part is None:
            values[at] = np.nan
            continue
        where: list[Sequence[int]] = []
        for labels, length, size, place in zip(
            part.keys, part.values.shape, shape, places, strict=True
        ):
            if not isinstance(labels, tuple) and length != size:
                raise uneven
            where.append(
                [place[key] for key in labels] if isinstance(labels, tuple) else range(size)
            )
        values[at, ...][np.ix_(*where)] = part.values
    return Table(values, (keys, *inner), missing)


def _union(column: Sequence[Keys]) -> Keys:
    """All the labels that the parts have on one axis, in order of first appearance."""
    labelled = [keys for keys in column if isinstance(keys, tuple)]
    if not labelled:
        return column[0]
    if len(labelled) < len(column) and len(set(labelled)) > 1:
        raise ModelError("parts of one array differ in their labels, and some have none; label all")
    return tuple(dict.fromkeys(chain.from_iterable(labelled)))


def unstacked(table: Table, least_axes: int, known: Sequence[Axis | None]) -> Table:
    """Spread keys such as ``(action, state)`` over several axes, unless they are labels."""
    for at, keys in enumerate(table.keys):
        tuples = [key for key in keys or () if isinstance(key, tuple)]
        if not keys or len(tuples) < len(keys) or len(set(map(len, tuples))) > 1:
            continue
        if any(axis is not None and keys[0] in axis for axis in known):
            continue
        if table.values.ndim >= least_axes and None in known:
            continue
        levels = [tuple(dict.fromkeys(level)) for level in zip(*tuples, strict=True)]
        places = [{key: place for place, key in enumerate(level)} for level in levels]
        where = [[place[key[level]] for key in tuples] for level, place in enumerate(places)]
        shape = table.values.shape
        values = np.full(
            (*shape[:at], *map(len, levels), *shape[at + 1 :]), table.missing, dtype=float
        )
        values[(slice(None),) * at + tuple(where)] = table.values
        spread = Table(values, (*table.keys[:at], *levels, *table.keys[at + 1 :]), table.missing)
        return unstacked(spread, least_axes, known)
    return table
