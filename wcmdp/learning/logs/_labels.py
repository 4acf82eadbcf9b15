"""A log's columns of ids, groups, states and actions, as labels."""

import numbers
import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import cast

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Flags
from wcmdp._util.errors import ModelError, listed, warn
from wcmdp.model import Axis, axis_of, look_up
from wcmdp.tables import (
    BLANK,
    Column,
    Columns,
    as_ids,
    as_labels,
    column_of,
    is_missing,
    loose,
    simplest,
    warn_of_slips,
)

UNKNOWN = -1
_WHOLE_NUMBER = re.compile(r"-?(0|[1-9]\d*)")
_DECIMAL = re.compile(r"-?(0|[1-9]\d*)(\.(0|\d*[1-9]))?")  # As a float is printed.
_DIGITS = re.compile(r"(\d+)")
_DOING_NOTHING = "0,false,none,no,nothing,no action,wait,rest,idle,passive,run,keep"
_NO_ACTION = "none"


def _natural_sort_key(label: Hashable) -> tuple[object, ...]:
    """Sorts ``P2`` before ``P10``."""
    if not isinstance(label, str) and isinstance(label, numbers.Real):
        return 0, label
    parts = _DIGITS.split(str(label))  # Text at the even places, and digits at the odd ones.
    return 1, [int(part) if at % 2 else part for at, part in enumerate(parts)]


def without_codes(table: Columns, missing: Sequence[Hashable]) -> Columns:
    """With the user's codes for "missing" made empty, except among ids, times and groups."""
    roles = [
        role
        for role in table.columns
        if role not in ("id", "time") and cast(tuple[str], role)[0] != "by"
    ]
    return table.without(frozenset(loose(str(code)) for code in missing), roles)


def cleaned(column: Column, exact: bool, given: Axis | None) -> Column:
    """With None for missing entries, whole numbers as ints, and one spelling of each label.

    ``exact`` is for ids and groups, whose spelling is kept. A label in ``given`` is never missing.
    """
    kept = ["NA", "-"] if exact else []
    # In a column of signs such as "+", "-" is a label and no missing value.
    if not exact and any(
        re.fullmatch(r"\s*[+=<>~*\u00b1]+[/-]*\s*", str(entry)) for entry in column.distinct
    ):
        kept = ["-"]

    def clean(entry: object) -> Hashable:
        if exact and type(entry) is str and entry[-1:].isdigit():  # As most ids are.
            return entry
        if isinstance(entry, np.generic):
            entry = entry.item() if not isinstance(entry, np.datetime64) else entry
        if is_missing(entry) and not (entry in (given or ()) or str(entry).strip(BLANK) in kept):
            return None
        if isinstance(entry, str):
            return entry if exact else unicodedata.normalize("NFC", entry)
        return simplest(entry) if isinstance(entry, float) else entry

    column = (as_ids(column) if exact else as_labels(column)).changed(clean)
    texts = [entry for entry in column.distinct if isinstance(entry, str)]
    plain = (lambda text: text) if exact else loose
    if given is None and all(_WHOLE_NUMBER.fullmatch(plain(text)) for text in texts):
        return column.changed(lambda entry: int(plain(entry)) if isinstance(entry, str) else entry)
    if exact or given is not None:
        return column
    if all(map(_DECIMAL.fullmatch, texts)):
        return column.changed(
            lambda entry: simplest(float(entry)) if isinstance(entry, str) else entry
        )
    spellings: dict[str, str] = {}
    times = np.bincount(column.codes, minlength=len(column.distinct))
    for code in np.argsort(-times, kind="stable"):
        if isinstance(column.distinct[code], str):
            spellings.setdefault(loose(column.distinct[code]), column.distinct[code])
    return column.changed(
        lambda entry: spellings[loose(entry)] if isinstance(entry, str) else entry
    )


def in_order(column: Column, what: str) -> tuple[Axis, Counts]:
    """The sorted labels, and ``[row]`` indices into them; `UNKNOWN` where a cell is empty."""
    labels = sorted(
        (label for label in column.distinct if label is not None), key=_natural_sort_key
    )
    places = {label: at for at, label in enumerate(labels)}
    codes = np.array([places.get(label, UNKNOWN) for label in column.distinct])[column.codes]
    return axis_of(labels, None, what, as_text=False), codes


def coded(table: Columns, role: str, given: Axis | None, notes: list[str]) -> tuple[Axis, Counts]:
    """As `in_order`, or by the labels ``given``. Letter case and spaces tell no labels apart."""
    raw = table.intact(role)
    column = cleaned(raw, False, given)
    if given is None:
        axis, codes = in_order(column, role)
        if not axis:
            raise ModelError(f"{table.source}: the column of the {role}s is empty")
        warn_of_slips(axis.names, role)
    else:
        axis = given
        codes = look_up(
            attrs.evolve(table, columns={role: column}), role, axis, role, empty=UNKNOWN
        )
    emptied = (raw.distinct[code] for code in np.unique(raw.codes[codes == UNKNOWN]))
    if marks := [entry for entry in emptied if isinstance(entry, str) and entry.strip(BLANK)]:
        text = f"{listed(marks)} is read as no {role}; if it is one, list it in {role}s="
        notes.append(f"{text}.")
        if role == "state" and len(axis) == 1:
            warn(text)
    return axis, codes


def groups_in(table: Columns, roles: Sequence[Hashable], has_state: Flags) -> tuple[Axis, Counts]:
    """A group is one column's label, or the tuple of several columns'."""
    columns = [cleaned(as_labels(table.intact(role)), True, None) for role in roles]
    for column in columns:
        warn_of_slips((str(label) for label in column.distinct if label is not None), "group")
    sizes = [len(column.distinct) for column in columns]
    keys = column_of(
        np.ravel_multi_index([column.codes for column in columns], sizes), "the groups"
    )
    parts = zip(columns, np.unravel_index(keys.distinct, sizes), strict=True)
    labels = zip(*([column.distinct[at] for at in places] for column, places in parts), strict=True)
    known = [None if None in group else group if len(group) > 1 else group[0] for group in labels]
    axis, codes = in_order(Column(known, keys.codes), "group")
    for row in np.flatnonzero(has_state & (codes == UNKNOWN))[:1]:
        raise table.error(row, "the group is missing")
    return axis, codes


def passive_by_name(actions: Axis) -> list[int]:
    """The positions of the actions that are called like doing nothing, the likeliest first."""
    names = list(map(loose, actions.names))
    return [names.index(word) for word in _DOING_NOTHING.split(",") if word in names]


def actions_in(
    table: Columns,
    given: Axis | None,
    gap_action: Hashable | None,
    has_state: Flags,
    notes: list[str],
) -> tuple[Axis, Counts, int]:
    """The labels, ``[row]`` indices, and the action that stands for doing nothing."""
    if "action" not in table.columns:
        axis = axis_of([_NO_ACTION] if given is None else given, 1, "action", as_text=False)
        return axis, np.zeros(len(table.numbers), dtype=np.int64), 0
    axis, codes = coded(table, "action", given, notes)
    idle = passive_by_name(axis)
    if gap_action is not None and (given is not None or gap_action in axis):
        return axis, codes, axis.position(gap_action, "action")
    if gap_action is None and idle:
        return axis, codes, idle[0]
    # Where most cells are empty, only what was done has been written down.
    is_sparse = np.mean(codes[has_state] == UNKNOWN) > 0.5
    if given is None and is_sparse:
        axis = axis_of([gap_action or _NO_ACTION, *axis.labels], None, "action", as_text=False)
        return axis, np.where(codes == UNKNOWN, UNKNOWN, codes + 1), 0
    if gap_action is not None:
        return axis, codes, axis.position(gap_action, "action")
    times = np.bincount(codes[codes >= 0], minlength=len(axis))
    # In a sparse log, the empty cells stand for an action that is never written.
    unwritten = np.flatnonzero(times == 0)
    passive = int(unwritten[0] if is_sparse and len(unwritten) else times.argmax())
    if is_sparse and len(unwritten) != 1:
        warn(f"empty actions are taken to be {axis[passive]!r}; gap_action= changes that")
    return axis, codes, passive
