"""A log as visits in order, with labels and whole steps."""

import numbers
import re
import unicodedata
from collections.abc import Hashable, Iterable

import attrs
import numpy as np

from wcmdp._arrays import Array, Counts, Flags, Floats, middle
from wcmdp._errors import ModelError, TooLargeError, warn
from wcmdp.learning.logs._times import Times, are_whole_steps, read_times, usual_step
from wcmdp.model import Axis, Labels, axis_of, look_up
from wcmdp.tables import BLANK, Column, Columns, as_numbers, is_missing, loose

MAX_GAP = 10_000
_WHOLE_NUMBER = re.compile(r"-?(0|[1-9]\d*)")
_DOING_NOTHING = (
    "0",
    "false",
    "none",
    "no",
    "nothing",
    "no action",
    "wait",
    "rest",
    "idle",
    "passive",
    "run",
    "keep",
)
_NO_ACTION = "none"
_UNKNOWN = -1


@attrs.frozen(eq=False)
class Log:
    """One entry per visit with a known state, by arm and then by time."""

    table: Columns
    labels: Labels
    rows: Counts  # The visit's row in the table.
    arms: Counts
    types: Counts
    states: Counts
    actions: Counts
    rewards: Floats | None
    gaps: Counts  # Steps to the arm's next visit; 0 if there is none that can be used.
    gap_action: int  # What is taken to be done between visits.
    step: str
    notes: list[str]


def _natural(label: Hashable) -> tuple[object, ...]:
    """Sorts ``P2`` before ``P10``."""
    if isinstance(label, numbers.Real):
        return 0, label
    return 1, [
        int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", str(label)))
    ]


def _cleaned(column: Column, exact: bool, given: Axis | None) -> Column:
    """With None for missing entries, whole numbers as ints, and one spelling of each label."""

    def clean(entry: object) -> Hashable:
        if isinstance(entry, np.generic):
            entry = entry.item() if not isinstance(entry, np.datetime64) else entry
        if (
            is_missing(entry)
            and not (given is not None and entry in given)
            and not (exact and str(entry).strip(BLANK) in ("NA", "-"))
        ):
            return None
        if isinstance(entry, float) and entry.is_integer():
            return int(entry)
        if not isinstance(entry, str):
            return entry
        return entry.strip(BLANK) if exact else unicodedata.normalize("NFC", entry.strip(BLANK))

    column = column.changed(clean)
    texts = [entry for entry in column.distinct if isinstance(entry, str)]
    plain = (lambda text: text) if exact else loose
    if given is None and all(_WHOLE_NUMBER.fullmatch(plain(text)) for text in texts):
        return column.changed(lambda entry: int(plain(entry)) if isinstance(entry, str) else entry)
    if exact or given is not None:
        return column
    spellings: dict[str, str] = {}
    for code in np.argsort(
        -np.bincount(column.codes, minlength=len(column.distinct)), kind="stable"
    ):
        if isinstance(column.distinct[code], str):
            spellings.setdefault(loose(column.distinct[code]), column.distinct[code])
    return column.changed(
        lambda entry: spellings[loose(entry)] if isinstance(entry, str) else entry
    )


def _coded(
    table: Columns, role: str, given: Iterable[Hashable] | None, exact: bool = False
) -> tuple[Axis, Counts]:
    """A column's labels, and ``[row]`` indices into them; `_UNKNOWN` where it is empty.

    Unless ``exact``, letter case and spaces do not tell labels apart.
    """
    axis = None if given is None else axis_of(given, None, role, as_text=False)
    column = _cleaned(table.columns[role], exact, axis)
    if axis is None:
        labels = sorted((own for own in column.distinct if own is not None), key=_natural)
        if not labels:
            raise ModelError(f"{table.source}: the column of the {role}s is empty")
        axis = axis_of(labels, None, role, as_text=False)
        for name in () if exact else axis.names:
            if (bare := name.rstrip(".,;")) != name and bare in axis.names:
                warn(f"{bare!r} and {name!r} are taken for two different {role}s; is one a typo?")
    cleaned = attrs.evolve(table, columns={role: column})
    return axis, look_up(cleaned, role, axis, role, empty=_UNKNOWN)


def _required(table: Columns, role: str, what: str) -> tuple[Axis, Counts]:
    axis, codes = _coded(table, role, None, exact=True)
    if codes.min() == _UNKNOWN:
        raise table.error(int(codes.argmin()), f"the {what} is missing")
    return axis, codes


def _actions(
    table: Columns, given: Iterable[Hashable] | None, gap_action: Hashable | None, has_state: Flags
) -> tuple[Axis, Counts, int]:
    """The labels, ``[row]`` indices, and the action that stands for doing nothing."""
    if "action" not in table.columns:
        axis = axis_of([_NO_ACTION] if given is None else given, 1, "action", as_text=False)
        return axis, np.zeros(len(table.numbers), dtype=np.int64), 0
    axis, codes = _coded(table, "action", given)
    idle = [
        at for word in _DOING_NOTHING for at, name in enumerate(axis.names) if loose(name) == word
    ]
    if gap_action is not None and (given is not None or gap_action in axis):
        return axis, codes, axis.position(gap_action, "action")
    if gap_action is None and idle:
        return axis, codes, idle[0]
    # Where most cells are empty, only what was done has been written down.
    if given is None and np.mean(codes[has_state] == _UNKNOWN) > 0.5:
        axis = axis_of([gap_action or _NO_ACTION, *axis.labels], None, "action", as_text=False)
        return axis, codes + 1, 0
    if gap_action is not None:
        return axis, codes, axis.position(gap_action, "action")
    return axis, codes, int(np.bincount(codes[codes >= 0], minlength=1).argmax())


def _in_order(
    table: Columns, arms: Counts, times: Floats, same: dict[str, Array], ids: Axis
) -> Counts:
    """Rows by arm and time, without repeats. ``times`` is by distinct entry of that column."""
    distinct, ranks = np.unique(times, return_inverse=True)
    keys = arms * len(distinct) + ranks[table.columns["time"].codes]
    order = np.argsort(keys, kind="stable")
    repeats = np.flatnonzero(np.diff(keys[order]) == 0)
    for what, values in same.items():
        one, other = values[order[repeats]], values[order[repeats + 1]]
        for at in repeats[(one != other) & ~(np.isnan(one) & np.isnan(other))][:1]:
            first, second = order[at], order[at + 1]
            time = table.columns["time"].distinct[table.columns["time"].codes[first]]
            raise ModelError(
                f"{table.source}, rows {table.numbers[first]} and {table.numbers[second]}: id "
                f"{ids[arms[first]]!r} has two different {what}s at time {time}; remove one"
            )
    return np.delete(order, repeats + 1)


def _whole_gaps(
    arms: Counts, at: Floats, times: Times, notes: list[str]
) -> tuple[Flags, Counts, str]:
    """Which visits to keep, the steps from each of those to the next, and the step in words."""
    follows, kept = np.diff(arms) == 0, np.ones(len(arms), dtype=bool)
    if not follows.any():
        raise ModelError(
            "no arm is seen twice in the log, so it shows no move; check id= and time="
        )
    step = times.step or usual_step(np.diff(at)[follows], times)
    steps = np.diff(at) / step
    if middle(steps[follows]) <= 0.5:  # The log is finer than the step.
        firsts = np.maximum.accumulate(np.where(np.append(True, ~follows), np.arange(len(arms)), 0))
        numbers = np.floor((at - at[firsts]) / step + 1e-9)
        kept[1:] = ~follows | (np.diff(numbers) > 0)
        warn(
            f"the log is finer than the step of {times.described(step)}, so only each step's first "
            f"visit is used, and {np.sum(~kept):,} others are left out with their actions"
        )
        follows, steps = np.diff(arms[kept]) == 0, np.diff(numbers[kept])
    rounded = np.count_nonzero(~are_whole_steps(steps[follows]))
    if rounded:
        notes.append(
            f"{rounded:,} times between visits were rounded to whole steps, at least one each."
        )
    gaps = np.append(np.where(follows, np.maximum(np.rint(steps), 1), 0), 0)
    if gaps.max() > MAX_GAP:
        raise TooLargeError(
            f"a gap of {gaps.max():,.0f} steps passes the limit of {MAX_GAP:,}; give a longer step="
        )
    return kept, gaps.astype(np.int64), times.described(step)


def read_log(
    table: Columns,
    states: Iterable[Hashable] | None,
    actions: Iterable[Hashable] | None,
    step: object,
    dayfirst: bool | None,
    gap_action: Hashable | None,
) -> Log:
    """From the columns by role."""
    ids, arms = _required(table, "id", "id")
    types = None
    groups: Counts = np.zeros(len(arms), dtype=np.int64)
    if "by" in table.columns:
        is_by_id = table.columns["by"] is table.columns["id"]
        types, groups = (ids, arms) if is_by_id else _required(table, "by", "group")
    state_axis, seen = _coded(table, "state", states)
    action_axis, taken, idle = _actions(table, actions, gap_action, seen != _UNKNOWN)
    same: dict[str, Array] = {"state": seen, "action": taken, "group": groups}
    if "reward" in table.columns:
        same["reward"] = as_numbers(table, "reward")[table.columns["reward"].codes]
    times = read_times(table, step, dayfirst)
    notes: list[str] = []
    if "reward" in same and (unpaid := np.isnan(same["reward"]).sum()):
        notes.append(f"{unpaid:,} rows have no reward, and are left out of its means.")
    order = _in_order(table, arms, times.values, same, ids)

    # An action at a visit with no state spoils the gap that it falls in.
    is_blind = seen[order] == _UNKNOWN
    blind_acts = np.cumsum(is_blind & (taken[order] != _UNKNOWN) & (taken[order] != idle))[
        ~is_blind
    ]
    order = order[~is_blind]
    kept, gaps, step_text = _whole_gaps(
        arms[order], times.values[table.columns["time"].codes[order]], times, notes
    )
    order, spoilt = order[kept], np.append(np.diff(blind_acts[kept]) > 0, False) & (gaps > 0)
    if spoilt.any():
        notes.append(
            f"{spoilt.sum():,} gaps are left out, as they hold an action in an unknown state."
        )
    gaps[spoilt] = 0
    blank, name = np.count_nonzero((taken[order] == _UNKNOWN) & (gaps > 0)), action_axis[idle]
    if blank:
        notes.append(f"{blank:,} empty actions are taken to be {name!r}; gap_action= changes that.")
    if gaps.max() > 1:
        inside = (
            f", with action {name!r} between visits; gap_action= changes that"
            if len(action_axis) > 1
            else ""
        )
        notes.append(
            f"{np.sum(gaps > 1):,} gaps of up to {gaps.max():,} steps are fitted by EM{inside}."
        )
    return Log(
        table,
        Labels(types, action_axis, state_axis),
        order,
        arms[order],
        groups[order],
        seen[order],
        np.where(taken[order] == _UNKNOWN, idle, taken[order]),
        same["reward"][order] if "reward" in same else None,
        gaps,
        idle,
        step_text,
        notes,
    )
