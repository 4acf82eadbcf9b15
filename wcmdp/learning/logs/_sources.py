"""The columns of a log by role, from long or wide tables, with any table of works below."""

from collections.abc import Hashable, Sequence
from itertools import chain
from typing import TypeAlias

import attrs
import numpy as np

from wcmdp._util.arrays import rank_within
from wcmdp._util.errors import ModelError, listed
from wcmdp.learning.logs._wide import Series, is_list, series_in, wide_columns
from wcmdp.tables import Column, Columns, column_of, loose, read_columns

Name: TypeAlias = Hashable | Sequence[Hashable] | None
# "id", "time", "state", "action" and "reward"; or ("by", name) and ("feature", name).
Role: TypeAlias = Hashable
_WORK = "work"  # What a table of works records, if it has no column of actions.


def _constant(entry: Hashable, rows: int) -> Column:
    return Column([entry], np.zeros(rows, dtype=np.int64))


def _end_to_end(parts: Sequence[Column]) -> Column:
    firsts = np.cumsum([0, *(len(part.distinct) for part in parts[:-1])])
    codes = np.concatenate([first + part.codes for first, part in zip(firsts, parts, strict=True)])
    joined = column_of([entry for part in parts for entry in part.distinct], "a column")
    return Column(joined.distinct, joined.codes[codes])


class _Roles:
    """Which columns hold what. In a wide table, a role has one column for each time."""

    def __init__(self, names: dict[Role, Name], notes: list[str], has_works: bool) -> None:
        if is_list(names["time"]):  # The columns of the times are those of the states.
            names = names | {"state": names["time"], "time": "time"}
        self._names, self._notes, self._has_works = names, notes, has_works
        self.single = {
            role: name for role, name in names.items() if name is not None and not is_list(name)
        }
        self.wide: dict[str, Series] = {}

    def choose(self, header: Sequence[Hashable]) -> list[Hashable]:
        present, names = {loose(str(name)) for name in header}, self._names

        def has(role: str) -> bool:
            return role in self.single and loose(str(self.single[role])) in present

        if self._has_works and not (has("action") or is_list(names["action"])):
            names = names | {"action": None}
            self.single.pop("action", None)
        timed = {role: names[role] for role in ("state", "action", "reward")}
        if any(map(is_list, timed.values())) or not (has("time") or has("state")):
            fixed = {loose(str(name)) for role, name in self.single.items() if role not in timed}
            others = [name for name in header if loose(str(name)) not in fixed]
            self.wide = wide_columns(others, timed, self._notes) or {}
        if self.wide:
            self.single = {r: name for r, name in self.single.items() if r not in (*timed, "time")}
        elif "time" in self.single and not has("time") and (series := series_in(header)):
            examples = " or ".join(listed(columns.values(), 2) for columns in series.values())
            raise ModelError(
                f"the log: missing column {names['time']!r}; name it with time=, or for a wide "
                f"log list the columns of the states as state=, such as {examples}"
            )
        elif not has("action") and names["action"] == "action":
            raise ModelError(
                "the log has no column 'action'; name it with action=, or for a log with no "
                "actions pass action=None (--no-actions)"
            )
        elif "state" not in self.single or any(map(is_list, timed.values())):
            raise ModelError("a long log needs state=; for a wide one, list its columns as state=")
        chosen = [
            *self.single.values(),
            *(name for series in self.wide.values() for name in series.values()),
        ]
        read = {"", *(loose(str(name)) for name in chosen)}
        if unread := [name for name in header if loose(str(name)) not in read]:
            self._notes.append(f"These columns are not read: {listed(unread, 8)}.")
        return list(dict.fromkeys(chosen))

    def long(self, table: Columns) -> Columns:
        """One row for each arm and time."""
        rows = len(table.numbers)
        columns = {role: table.columns[name] for role, name in self.single.items()}
        if not self.wide:
            columns.setdefault("id", _constant("the series", rows))
            if "time" not in columns:
                order, turns = np.argsort(columns["id"].codes, kind="stable"), np.empty(rows, int)
                turns[order] = rank_within(columns["id"].codes[order])
                columns["time"] = column_of(turns, "the times")
            return attrs.evolve(table, columns=columns)
        columns.setdefault("id", column_of(table.numbers, "the rows"))
        times = list(dict.fromkeys(chain(*self.wide.values())))
        columns = {
            role: Column(column.distinct, np.tile(column.codes, len(times)))
            for role, column in columns.items()
        }
        columns["time"] = Column(times, np.repeat(np.arange(len(times)), rows))
        for role, series in self.wide.items():
            parts = [
                table.columns[series[t]] if t in series else _constant(None, rows) for t in times
            ]
            columns[role] = _end_to_end(parts)
        return attrs.evolve(table, numbers=np.tile(table.numbers, len(times)), columns=columns)


def _with_works(
    table: Columns, works: object, names: dict[Role, Name], words: Sequence[str]
) -> Columns:
    """The works' columns are called as the log's are, or else id, time and action."""
    chosen: dict[Role, Hashable] = {}

    def choose(header: Sequence[Hashable]) -> list[Hashable]:
        present = {loose(str(name)) for name in header}
        for role in ("id", "time", "action"):
            name = names[role] if isinstance(names[role], Hashable) else role
            chosen[role] = name if loose(str(name)) in present else role
        if loose(str(chosen["action"])) not in present and len(present - {""}) == 2:
            del chosen["action"]
        return list(chosen.values())

    if names["id"] is None or names["time"] is None:
        raise ModelError("works= are matched to the log by id and time, so it needs both")
    below = read_columns(works, [names["id"]], choose, words, "the works")
    of_works = {role: below.columns[name] for role, name in chosen.items()}
    of_works.setdefault("action", _constant(_WORK, len(below.numbers)))
    both = (table.columns, len(table.numbers)), (of_works, len(below.numbers))
    columns = {
        role: _end_to_end([part.get(role) or _constant(None, rows) for part, rows in both])
        for role in table.columns | of_works
    }
    numbers = np.append(table.numbers, below.numbers)
    start = (len(table.numbers), below.source)
    return attrs.evolve(table, numbers=numbers, columns=columns, below=start)


def log_columns(
    log: object,
    works: object,
    names: dict[Role, Name],
    words: Sequence[str],
    notes: list[str],
    dayfirst: bool | None = None,
) -> Columns:
    """``words`` are expected labels. What is assumed or left out is added to the ``notes``."""
    roles = _Roles(names, notes, works is not None)
    known = names["id"] if names["id"] is not None else names["state"]
    required = list(known)[:1] if is_list(known) else [known]
    is_series = names["id"] is None and names["time"] is None
    is_in_order = names["time"] is None and not is_list(names["state"])
    table = read_columns(
        log,
        required,
        roles.choose,
        words,
        "the log",
        rows_are_steps=is_series,
        repeats_count=is_in_order,
    )
    table = attrs.evolve(roles.long(table), dayfirst=dayfirst)
    return table if works is None else _with_works(table, works, names, words)
