"""Finding the columns of a wide log, whose names say what each holds, and when."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias, TypeGuard

from wcmdp._util.errors import ModelError, listed, warn
from wcmdp.tables import BLANK, loose

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = re.compile(
    rf"(?<![a-z])(?:{_MONTH}[\s./-]*\d+(?:,? \d{{4}})?|[qh]\d[\s./-]+\d\d+|baseline)(?![a-z])"
    rf"|\d+[\s./-]*(?:{_MONTH}(?:[\s./-]*\d+)?|[qhw]\d+)(?![a-z])|\d(?:[\d./:-]*\d)?",
    re.IGNORECASE,
)
_FIRST_YEAR = 1900  # A lower number in a heading counts periods, and is no year.

Series: TypeAlias = dict[Hashable, Hashable]  # Columns, by time.


class _Repeated(NamedTuple):
    """Stands for the time of a column, where an earlier one of its series has that time too."""

    time: str
    name: Hashable


def _parts(name: Hashable) -> tuple[str, str] | None:
    """What a column holds, and its time."""
    text = str(name).strip(BLANK).removesuffix(" 00:00:00")
    times = list(_TIME.finditer(text))
    if not times:
        return None
    stem = f"{text[: times[-1].start()]} {text[times[-1].end() :]}"
    return loose(re.sub(r"[_.:()\[\]-]", " ", stem)), times[-1][0]


def _with_baseline(series: Series) -> Series:
    """A baseline comes at 0, before periods that are counted from it."""
    for time in (time for time in series if isinstance(time, _Repeated)):
        raise ModelError(
            f"columns {series[time.time]!r} and {time.name!r} have one time; rename one"
        )
    words = [time for time in series if str(time).isalpha()]
    others = [str(time) for time in series if time not in words]
    if len(words) > 1 or (
        words and not all(time.isdigit() and 0 < int(time) < _FIRST_YEAR for time in others)
    ):
        raise ModelError(
            f"the time of column {series[words[0]]!r} is not known; name it as the others are"
        )
    return {"0" if time in words else time: name for time, name in series.items()}


def series_in(header: Iterable[Hashable]) -> dict[str, Series]:
    """Columns such as ``week1, week2``, ``state 2020, state 2021`` or dates, by what they hold."""
    found: dict[str, Series] = defaultdict(dict)
    for name in header:
        if parts := _parts(name):
            stem, time = parts
            # Two columns of one time are a fault only in a series that is then read.
            found[stem][_Repeated(time, name) if time in found[stem] else time] = name
    # A lone "baseline" or "state baseline" belongs with the one series that it could begin.
    for stem in [
        stem for stem, times in found.items() if all(str(time).isalpha() for time in times)
    ]:
        candidates = [
            other for other in found if other != stem and set(stem.split()) <= set(other.split())
        ]
        candidates = [other for other in candidates if len(found[other]) > 1]
        if len(candidates) == 1:
            found[candidates[0]] |= found.pop(stem)
    return {
        stem: series
        for stem, series in found.items()
        if sum(not isinstance(time, _Repeated) for time in series) > 1
    }


def _listed(names: Sequence[Hashable]) -> Series | None:
    """The times of columns that the user lists, if all their names have one."""
    found = list(series_in(names).values())
    return _with_baseline(found[0]) if found and len(found[0]) == len(names) else None


def _called(series: dict[str, Series], name: object) -> Series | None:
    """Remove and return the one series whose headings have the words of ``name``."""
    words = set(loose(str(name).replace("_", " ")).split())
    stems = [stem for stem in series if words == set(stem.split())]
    stems = stems or [stem for stem in series if words <= set(stem.split())]
    return _with_baseline(series.pop(stems[0])) if len(stems) == 1 else None


def wide_columns(
    header: Sequence[Hashable], names: Mapping[str, object], notes: list[str]
) -> dict[str, Series] | None:
    """The columns by time of the state, action and reward; None if no states are found."""
    lists = {role: list(given) for role, given in names.items() if is_list(given)}
    taken = {loose(str(name)) for given in lists.values() for name in given}
    series = series_in(name for name in header if loose(str(name)) not in taken)
    found = {
        role: _called(series, given) for role, given in names.items() if given and role not in lists
    }
    states = _listed(lists["state"]) if "state" in lists else found.get("state")
    if "state" in lists and states is None:
        notes.append("The listed columns name no times, and are taken as successive steps.")
        states = dict(enumerate(lists["state"]))
    if states is None and len(series) != 1:
        return None
    found["state"] = states = states or _with_baseline(series.popitem()[1])
    in_order = (
        sorted(states, key=lambda time: lists["state"].index(states[time]))
        if "state" in lists
        else states
    )
    for role in lists.keys() - {"state"}:
        dated = _listed(lists[role])
        if (dated is None or not dated.keys() <= states.keys()) and len(lists[role]) != len(states):
            raise ModelError("a wide log needs as many columns of actions and rewards as of states")
        is_dated = dated is not None and dated.keys() <= states.keys()
        found[role] = dated if is_dated else dict(zip(in_order, lists[role], strict=True))
    for role, name in names.items():
        if found.get(role) is None and name not in (None, "action"):
            raise ModelError(f"the wide log has no columns of {name!r}; list them as {role}=")
    if found.get("action", True) is None:
        likely = [name for columns in series.values() for name in columns.values()]
        if likely := likely + [name for name in header if loose(str(name)) == "action"]:
            warn(
                f"the log is read as having no actions, and the columns {listed(likely, 4)} are "
                "left out; list those of the actions as action=, or pass action=None"
            )
    return {role: columns for role, columns in found.items() if columns is not None}


def is_list(name: object) -> TypeGuard[Sequence[Hashable]]:
    """Whether an argument names several columns."""
    return isinstance(name, Iterable) and not isinstance(name, str | tuple)
