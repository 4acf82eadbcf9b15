"""A log as visits in order, with labels and whole steps."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import attrs
import numpy as np

from wcmdp._util.arrays import Array, Counts, Flags, Floats, middle
from wcmdp._util.errors import ModelError, TooLargeError, warn
from wcmdp.learning.logs._labels import UNKNOWN, actions_in, cleaned, coded, groups_in, in_order
from wcmdp.learning.logs._times import Times, are_whole_steps, read_times, usual_step
from wcmdp.model import Axis, Labels
from wcmdp.tables import Columns, as_numbers

# Steps between two visits. EM's work grows with the gap, and by judgement a longer one means that
# the step is wrong.
MAX_GAP = 10_000
_FINER_THAN_STEP = 0.5  # Steps. With a median gap this short, most gaps would round to no step.
_FLOOR_TOLERANCE = 1e-9  # Absorbs rounding just below a whole number of steps.


@attrs.frozen(eq=False, slots=False)
class Log:
    """One entry per visit with a known state, by arm and then by time."""

    table: Columns
    labels: Labels
    rows: Counts  # The visit's row in the table.
    arms_of_rows: Counts  # For all of the table's rows.
    arms: Counts
    types: Counts
    states: Counts
    actions: Counts
    rewards: Floats | None
    gaps: Counts  # Steps to the arm's next visit; 0 if there is none that can be used.
    gap_action: int  # What is taken to be done between visits.
    # [work, 3]: for each action inside a gap, the visit before it, the steps since, and the action.
    works: Counts
    step: str
    times: Floats  # In steps.

    @cached_property
    def transitions(self) -> Counts:
        """Each visit's transition, but the last's, as a flat ``[type, action, state, next]``."""
        _, actions, states = self.labels.shape
        rows = (self.types * actions + self.actions) * states + self.states
        return rows[:-1] * states + self.states[1:]


def _merge_duplicates(
    table: Columns, arms: Counts, times: Floats, observed: dict[str, Array], notes: list[str]
) -> Counts:
    """One row for each arm and time, in order.

    Its empty cells in ``observed`` are filled in place from its duplicates, which must agree.
    ``times`` is by distinct entry of that column.
    """
    moments, ranks = np.unique(times, return_inverse=True)
    keys = arms * len(moments) + ranks[table.columns["time"].codes]
    order = np.argsort(keys, kind="stable")
    is_first = np.append(True, np.diff(keys[order]) != 0)
    if is_first.all():
        return order
    firsts, groups = order[is_first], is_first.cumsum() - 1
    for what, values in observed.items():
        known = np.flatnonzero(
            (values != UNKNOWN if values.dtype.kind == "i" else ~np.isnan(values))[order]
        )
        rows = order[known]
        for at in np.flatnonzero((np.diff(groups[known]) == 0) & (np.diff(values[rows]) != 0))[:1]:
            first, second = rows[at : at + 2]
            name, time = (
                column.distinct[column.codes[first]]
                for column in map(table.columns.__getitem__, ("id", "time"))
            )
            one, other = table.source_of(first), table.source_of(second)
            where = f"{one}, rows {table.numbers[first]} and"
            where = (
                where if one == other else f"{one}, row {table.numbers[first]}, and {other}, row"
            )
            raise ModelError(
                f"{where} {table.numbers[second]}: id "
                f"{name!r} has two different {what}s at time {time}; remove one"
            )
        values[firsts[groups[known]]] = values[rows]
    notes.append(f"{np.sum(~is_first):,} rows are joined to another of the same id and time.")
    return firsts


def _whole_gaps(
    arms: Counts, at: Floats, times: Times, notes: list[str]
) -> tuple[Flags, Counts, float]:
    """Which visits to keep, the steps from each of those to the next, and the length of a step."""
    follows, kept = np.diff(arms) == 0, np.ones(len(arms), dtype=bool)
    if not follows.any():
        raise ModelError(
            "no arm is seen twice in the log, so it shows no transition; check id= and time="
        )
    apart = np.diff(at)[follows]
    step = times.step or usual_step(apart, times)
    steps = apart / step
    if middle(steps) <= _FINER_THAN_STEP:
        firsts = np.maximum.accumulate(np.where(np.append(True, ~follows), np.arange(len(arms)), 0))
        numbers = np.floor((at - at[firsts]) / step + _FLOOR_TOLERANCE)
        kept[1:] = ~follows | (np.diff(numbers) > 0)
        warn(
            f"the log is finer than the step of {times.described(step)}, so only each step's first "
            f"visit is used, and {np.sum(~kept):,} others are left out with their actions"
        )
        follows = np.diff(arms[kept]) == 0
        steps = np.diff(numbers[kept])[follows]
    rounded = np.count_nonzero(~are_whole_steps(steps[steps != 1]))
    if rounded:
        notes.append(
            f"{rounded:,} times between visits were rounded to whole steps, at least one each."
        )
    if (longest := np.rint(steps.max(initial=0))) > MAX_GAP:
        raise TooLargeError(
            f"a gap of {longest:,.0f} steps passes the limit of {MAX_GAP:,}; give a longer step="
        )
    gaps = np.zeros(len(follows) + 1, dtype=np.int64)
    gaps[:-1][follows] = np.rint(steps).clip(1)
    return kept, gaps, step


def _place_works(
    before: Counts,
    when: Floats,
    done: Counts,
    at: Floats,
    gaps: Counts,
    actions: Counts,
    notes: list[str],
) -> Counts:
    """`Log.works`, for works ``done`` after the visits ``before``; -1 for none.

    A work in the same step as a visit becomes that visit's action. A gap with two works in one
    step is left out. So ``actions`` and ``gaps`` are changed in place.
    """
    is_inside = (before >= 0) & (gaps[before] > 0)
    if not is_inside.all():
        text = f"{np.sum(~is_inside):,} actions lie between no two known states of their arm"
        notes.append(f"{text}, and are left out.")
        if not is_inside.any():
            warn(f"{text}; check their ids and times")
    before, when, done = before[is_inside], when[is_inside], done[is_inside]
    passed = (when - at[before]) / (at[before + 1] - at[before])
    steps = np.minimum(
        np.floor(passed * gaps[before] + _FLOOR_TOLERANCE).astype(int), gaps[before] - 1
    )
    busy = np.unique(before[actions[before] != UNKNOWN])
    at_visits = np.column_stack([busy, 0 * busy, actions[busy]])
    works = np.unique(np.vstack([np.column_stack([before, steps, done]), at_visits]), axis=0)
    crowded = np.unique(works[1:][(np.diff(works[:, :2], axis=0) == 0).all(axis=1), 0])
    if len(crowded):
        notes.append(f"{len(crowded):,} gaps are left out, as one step in them has two actions.")
    gaps[crowded] = 0
    actions[works[works[:, 1] == 0, 0]] = works[works[:, 1] == 0, 2]
    if len(before):
        notes.append(
            f"{len(before):,} actions between visits count for the step that they fall in."
        )
    return works[(works[:, 1] > 0) & (gaps[works[:, 0]] > 0)]


def read_log(
    table: Columns,
    by: Sequence[Hashable] | None,
    states: Axis | None,
    actions: Axis | None,
    step: object,
    dayfirst: bool | None,
    gap_action: Hashable | None,
    notes: list[str],
) -> Log:
    """From the columns by role. ``by`` are the roles that make a type, or None for each arm."""
    ids = cleaned(table.intact("id"), True, None)
    if None in ids.distinct:
        raise table.error(ids.first_row(ids.distinct.index(None)), "the id is missing")
    table = attrs.evolve(table, columns=table.columns | {"id": ids})
    types, arms = in_order(ids, "id") if by is None else (None, ids.codes)
    state_axis, seen = coded(table, "state", states, notes)
    action_axis, taken, passive = actions_in(table, actions, gap_action, seen != UNKNOWN, notes)
    groups = arms if by is None else np.zeros(len(arms), dtype=np.int64)
    if by:
        types, groups = groups_in(table, by, seen != UNKNOWN)
    observed: dict[str, Array] = {"state": seen, "action": taken, "group": groups}
    if "reward" in table.columns:
        observed["reward"] = as_numbers(table, "reward", table.missing)[
            table.columns["reward"].codes
        ]
    times = read_times(table, seen != UNKNOWN, step, dayfirst)
    rows = _merge_duplicates(table, arms, times.values, observed, notes)
    acted = np.where(taken == passive, UNKNOWN, taken)
    is_visit = (seen != UNKNOWN)[rows]
    is_work = ~is_visit & (acted != UNKNOWN)[rows]
    if empty := np.count_nonzero(~is_visit & ~is_work):
        notes.append(f"{empty:,} entries have no state, and count as missed visits.")
    order, work_rows = rows[is_visit], rows[is_work]
    at, when = (times.values[table.columns["time"].codes[part]] for part in (order, work_rows))
    kept, gaps, length = _whole_gaps(arms[order], at, times, notes)
    is_visit[is_visit], order = kept, order[kept]
    is_blank, done = (taken == UNKNOWN)[order], acted[order]
    before = is_visit.cumsum()[is_work] - 1
    works = _place_works(before, when, taken[work_rows], at[kept], gaps, done, notes)
    if "reward" in observed and (without_reward := np.isnan(observed["reward"][order]).sum()):
        notes.append(f"{without_reward:,} rows have no reward, and are left out of its means.")
    name = action_axis[passive]
    if blank := np.count_nonzero(is_blank & (done == UNKNOWN) & (gaps > 0)):
        notes.append(f"{blank:,} empty actions are taken to be {name!r}; gap_action= changes that.")
    if gaps.max() > 1:
        inside = f", with action {name!r} between visits; gap_action= changes that"
        notes.append(
            f"{np.sum(gaps > 1):,} gaps of up to {gaps.max():,} steps are fitted by EM"
            f"{inside * (len(action_axis) > 1)}."
        )
    return Log(
        table,
        Labels(types, action_axis, state_axis),
        order,
        arms,
        arms[order],
        groups[order],
        seen[order],
        np.where(done == UNKNOWN, passive, done),
        observed["reward"][order] if "reward" in observed else None,
        gaps,
        passive,
        works,
        times.described(length),
        at[kept] / length,
    )
