"""The columns of a log from a file, a data frame or a dict, with a wide table made long."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from itertools import chain
from typing import TypeAlias, TypeGuard

import attrs
import numpy as np

from wcmdp._errors import ModelError
from wcmdp.tables import BLANK, Column, Columns, loose, read_columns

_NUMBERED = re.compile(r"(.*?)[\s_.-]*(\d[\d./:-]*)")

Name: TypeAlias = Hashable | Sequence[Hashable] | None


def _is_list(name: Name) -> TypeGuard[Sequence[Hashable]]:
    return isinstance(name, Iterable) and not isinstance(name, str | tuple)


class _Roles:
    """Which columns hold what. In a wide table, a role has one column for each time."""

    def __init__(self, names: dict[str, Name]) -> None:
        self.single = {
            role: name for role, name in names.items() if name is not None and not _is_list(name)
        }
        self.wide: dict[str, list[Hashable]] = {
            role: list(name) for role, name in names.items() if _is_list(name)
        }
        if "time" in self.wide:  # The columns of the times are those of the states.
            self.wide["state"] = self.wide.pop("time")
        self.times: list[Hashable] = []

    def choose(self, header: Sequence[Hashable]) -> list[Hashable]:
        def has(role: str) -> bool:
            return role in self.single and loose(str(self.single[role])) in map(
                loose, map(str, header)
            )

        if not self.wide and not has("time") and not has("state"):
            self._find_wide(header)
        if self.wide:
            self.times = self.times or list(range(len(self.wide["state"])))
            self.single = {role: name for role, name in self.single.items() if role in ("id", "by")}
            if any(len(own) != len(self.times) for own in self.wide.values()):
                raise ModelError(
                    "a wide log needs as many columns of actions and rewards as of states"
                )
        elif not has("action") and self.single.get("action") == "action":
            raise ModelError(
                "the log has no column 'action'; name it with action=, or for a "
                "log with no actions "
                "pass action=None (--no-actions)"
            )
        elif "time" not in self.single or "state" not in self.single:
            raise ModelError(
                "a long log needs time= and state=; for a wide one, list its columns as state="
            )
        names = dict.fromkeys([*self.single.values(), *chain(*self.wide.values())])
        return [name for name in names if name is not None]

    def _find_wide(self, header: Sequence[Hashable]) -> None:
        """Columns such as ``time1, time2``, or ``state 1, action 1, state 2``, or dates."""
        series: dict[str, dict[str, Hashable]] = defaultdict(dict)
        for name in header:
            found = _NUMBERED.fullmatch(str(name).strip(BLANK).removesuffix(" 00:00:00"))
            if found and name not in self.single.values():
                series[loose(found[1])][found[2]] = name
        series = {stem: own for stem, own in series.items() if len(own) > 1}
        by_role = {
            role: series.pop(loose(str(self.single.get(role))), None)
            for role in ("state", "action", "reward")
        }
        if by_role["state"] is None and len(series) == 1:
            by_role["state"] = series.popitem()[1]
        if by_role["state"] is None:
            return
        if by_role["reward"] is None and "reward" in self.single:
            raise ModelError(
                f"the wide log has no columns of {self.single['reward']!r}; list them as reward="
            )
        if by_role["action"] is None and self.single.get("action") not in (None, "action"):
            raise ModelError(
                f"the wide log has no columns of {self.single['action']!r}; list them as action="
            )
        self.times = list(by_role["state"])
        for role, own in by_role.items():
            if own is not None:
                self.wide[role] = [own.get(str(time)) for time in self.times]


def _long(table: Columns, roles: _Roles) -> Columns:
    rows, times = len(table.numbers), len(roles.times)
    columns: dict[Hashable, Column] = {
        "time": Column(roles.times, np.repeat(np.arange(times), rows))
    }
    for role, name in roles.single.items():
        columns[role] = Column(
            table.columns[name].distinct, np.tile(table.columns[name].codes, times)
        )
    for role, names in roles.wide.items():
        parts = [
            table.columns.get(name) or Column([None], np.zeros(rows, dtype=np.int64))
            for name in names
        ]
        firsts = np.cumsum([0, *(len(part.distinct) for part in parts[:-1])])
        codes = np.concatenate(
            [first + part.codes for first, part in zip(firsts, parts, strict=True)]
        )
        joined = Column([entry for part in parts for entry in part.distinct], codes)
        columns[role] = joined.changed(lambda entry: entry)
    return Columns(table.source, np.tile(table.numbers, times), columns)


def log_columns(log: object, names: dict[str, Name], words: Sequence[str]) -> Columns:
    """The columns by role, one row for each arm and time. ``words`` are expected labels."""
    roles = _Roles(names)
    table = read_columns(log, [names["id"]], roles.choose, words, "the log")
    if roles.wide:
        return _long(table, roles)
    return attrs.evolve(
        table, columns={role: table.columns[name] for role, name in roles.single.items()}
    )
