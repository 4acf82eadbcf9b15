"""Reading one state, type or action for each arm, from a list, a mapping or a table's column."""

import enum
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping

import numpy as np

from wcmdp._util.arrays import Array, Counts
from wcmdp._util.errors import ModelError, listed, suggestion, warn
from wcmdp.model.labels._axis import Axis
from wcmdp.tables import Columns, column_of, is_frame, is_series


def arm_ids(given: object) -> list[Hashable] | None:
    """The keys of a mapping or the index of a series; None for a plain list."""
    if isinstance(given, Mapping):
        return list(given)
    return given.index.tolist() if is_series(given) else None


def per_arm_entries(given: object, what: str) -> Array:
    """The entries of a list, a mapping or a series."""
    if isinstance(given, Mapping):
        given = given.values()
    elif is_series(given):
        given = given.tolist()
    elif is_frame(given):
        raise ModelError(f"expected one {what} per arm, not a data frame; pass one of its columns")
    if not isinstance(given, np.ndarray):
        if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
            raise ModelError(f"expected one {what} per arm, not {given!r}")
        values = list(given)
        if set(map(type, values)) <= {int}:
            return np.array(values)
        return np.fromiter(values, dtype=object, count=len(values))
    if given.ndim != 1:
        raise ModelError(f"expected one {what} per arm, not shape {given.shape}")
    return given


def _look_up(entries: Array, find: Callable[[object], int | None], what: str) -> Counts:
    """``[arm]``: the result of ``find``, or -1 for None. Each distinct entry is looked up once."""
    column = column_of(entries, f"each arm's {what}")
    found = [-1 if at is None else at for at in map(find, column.distinct)]
    return np.array(found, dtype=np.int64)[column.codes]


def _unknown(given: object, entries: Array, arm: int, what: str, hint: str) -> ModelError:
    ids = arm_ids(given)
    name = arm if ids is None else repr(ids[arm])
    return ModelError(f"arm {name} has unknown {what} {entries[[arm]].tolist()[0]!r}; {hint}")


def by_label(given: object, axis: Axis, what: str) -> Counts:
    """Turn one label per arm into indices."""
    entries = per_arm_entries(given, what)
    found = _look_up(entries, axis.find, what)
    if (found < 0).any():
        arm = int(found.argmin())
        raise _unknown(given, entries, arm, what, suggestion(entries[arm], axis.names))
    return found


def by_index_or_label(given: object, axis: Axis, what: str) -> Counts:
    """Turn one index or label per arm into indices. Numbers are indices wherever all can be."""
    entries = per_arm_entries(given, what)

    def as_index(entry: object) -> int | None:
        if isinstance(entry, enum.Enum) and entry in axis:
            return axis.find(entry)
        if isinstance(entry, numbers.Real | np.bool_):
            return int(float(entry)) if entry in range(len(axis)) else None
        return axis.find(entry)

    if entries.dtype.kind in "iu":
        found = np.where(entries < len(axis), entries.astype(np.int64), -1)
    else:
        found = _look_up(entries, as_index, what)
    if (found >= 0).all():
        _warn_if_labels(entries, found, axis, what)
        return found
    labelled = _look_up(entries, axis.find, what)
    if (labelled >= 0).all():
        return labelled
    unknown = (found < 0) & (labelled < 0)
    arm = int(unknown.argmax() if unknown.any() else found.argmin())
    hint = f"indices run from 0 to {len(axis) - 1}"
    if not isinstance(entries[arm], numbers.Real):
        hint = suggestion(entries[arm], axis.names)
    raise _unknown(given, entries, arm, what, hint)


def _warn_if_labels(entries: Array, found: Counts, axis: Axis, what: str) -> None:
    """Warn where a number that was read as an index is also the label of another entry."""
    for index in np.flatnonzero(np.bincount(found)).tolist():
        if axis.names[index] == str(index) or axis.find(index) in (None, index):
            continue
        entry = entries[found == index][0]
        if isinstance(entry, numbers.Real) and not isinstance(entry, enum.Enum):
            warn(
                f"the number {index} is read as an index, so it means {what} {axis[index]!r} and "
                f"not the {what} called {index}; to go by label, use assign() or pass text"
            )
            return


def look_up(
    table: Columns,
    name: Hashable,
    axis: Axis,
    what: str,
    *,
    other: int | None = None,
    empty: int | None = None,
) -> Counts:
    """``[row]``: the position of each entry; ``other`` if unknown, and ``empty`` if blank."""
    column, found = table.columns[name], []
    for code, entry in enumerate(column.distinct):
        is_empty = entry is None or not str(entry).strip()
        matches = [] if is_empty else axis.spelt_like(entry)
        if not matches and (instead := empty if is_empty else other) is not None:
            matches = [instead]
        if len(matches) != 1:
            shown = entry.strip()[:80] if isinstance(entry, str) else entry
            why = f"unknown {what} {shown!r}; {suggestion(shown, axis.names)}"
            if matches:
                why = f"{what} {entry!r} could be any of {listed(axis.names[at] for at in matches)}"
            raise table.entry_error(name, code, f"the {what} is missing" if is_empty else why)
        found.append(matches[0])
    return np.array(found, dtype=np.int64)[column.codes]
