"""Dates as people type them. A column has one order of day, month and year, or is refused."""

import datetime
import re
from collections.abc import Hashable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wcmdp._util.arrays import Array
from wcmdp.tables._cells import BLANK, is_missing
from wcmdp.tables._columns import Column, Columns, heading
from wcmdp.tables._numbers import is_number

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH, _GAP = rf"(?<![a-z])(?:{'|'.join(MONTHS)})[a-z]*", r"(?:st|nd|rd|th)?[\s.,/-]+"
_FIELDS = re.compile(
    rf"(?<![\d:])(\d{{4}}|\d\d?|{_MONTH}){_GAP}(\d\d?|{_MONTH}){_GAP}"
    r"(\d{4}|\d\d?(?!:))(?!\d)",
    re.IGNORECASE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_RANGE = re.compile(rf"({_ISO.pattern})/{_ISO.pattern}")  # As pandas writes a week.
_YEAR_AND_MONTH = re.compile(rf"\d{{4}}-\d\d|{_MONTH}[\s./-]+\d{{4}}", re.IGNORECASE)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])?")
_PIVOT = 69  # As in POSIX: a lower year of two digits is in this century.
_LONGEST_SPAN = 50  # Years. Past it, two digits do not tell the century.
_CLOSER = 3  # How many times closer the years must lie, for a leading year to be suspected.
_NO_YEAR, _OTHER_YEAR = 4, 8  # Leap years that no log has, to stand in for one that is not written.
_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = "dmy", "mdy", "ymd"


def full_year(digits: str) -> int:
    """A year of two or four digits."""
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < _PIVOT else 1900)


class _Fields(NamedTuple):
    """A date of three parts in text, and the day that it is in each order that it allows."""

    found: re.Match[str]
    days: dict[str, datetime.date]

    @property
    def has_short_year(self) -> bool:
        return not any(len(part) == 4 and part.isdigit() for part in self.found.groups())

    def in_iso(self, order: str) -> str:
        text = self.found.string
        return f"{text[: self.found.start()]}{self.days[order]}{text[self.found.end() :]}"


def _fields(text: str) -> _Fields | None:
    found = None if _ISO.match(text) else _FIELDS.search(text)
    if found is None:
        return None
    days, parts = {}, found.groups()
    for order in (_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST):
        day, month, year = (parts[order.index(letter)] for letter in "dmy")
        with suppress(ValueError):
            number = int(month) if month.isdigit() else 1 + MONTHS.index(month[:3].lower())
            if len(year) > 1 and len(day) <= 2:
                days[order] = datetime.date(full_year(year), number, int(day))
    fields = _Fields(found, days)
    is_named = not all(map(str.isdigit, parts))
    if days and (is_named or (_YEAR_FIRST in days and not fields.has_short_year)):
        # This one is clear whatever the others are, unless they put a short year first.
        days |= dict.fromkeys({_DAY_FIRST, _MONTH_FIRST} - days.keys(), next(iter(days.values())))
    if days and not fields.has_short_year and is_named:
        days.setdefault(_YEAR_FIRST, days[_DAY_FIRST])
    return fields


def is_date(entry: object) -> bool:
    """Whether a cell is a date, or a month of a year, and could be no number."""
    if isinstance(entry, datetime.date | np.datetime64):
        return True
    text = str(entry).strip(BLANK)
    if _ISO.match(text) or _YEAR_AND_MONTH.fullmatch(text):
        return True
    return not is_number(entry) and (fields := _fields(text)) is not None and bool(fields.days)


def holds_dates(column: Column) -> bool:
    """Whether a column of times is one of dates, and not of numbers."""
    known = [entry for entry in column.distinct if not is_missing(entry)]
    if not known:
        return False
    if not is_number(known[0]) or hasattr(known[0], "to_timestamp"):
        return True
    texts = [str(entry).strip(BLANK) for entry in known]
    return any(map(_ISO.match, texts)) or all(map(_COMPACT.fullmatch, texts))


def _order(table: Columns, name: Hashable, dates: dict[int, _Fields], dayfirst: bool | None) -> str:
    """The one order in which every cell is a date. A short year is last, if it can be."""
    if dayfirst is not None:
        return _DAY_FIRST if dayfirst else _MONTH_FIRST
    entries, where = table.columns[name].distinct, f"column {heading(name)!r}"
    misfits = {
        order: next((code for code, date in dates.items() if order not in date.days), None)
        for order in (_DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST)
    }
    possible = [order for order, code in misfits.items() if code is None]
    if not possible:
        first, *_, second = sorted(code for code in misfits.values() if code is not None)
        if misfits[_DAY_FIRST] != misfits[_MONTH_FIRST]:
            first, second = sorted(misfits[order] or 0 for order in (_DAY_FIRST, _MONTH_FIRST))
        why = (
            f"{where} mixes the orders of day and month, as in {entries[first]!r} and "
            f"{entries[second]!r}; write dates as year-month-day"
        )
        raise table.entry_error(name, second, why)
    if _DAY_FIRST in possible and _MONTH_FIRST in possible:
        for code, date in dates.items():
            if date.days[_DAY_FIRST] != date.days[_MONTH_FIRST]:
                why = (
                    f"the date {entries[code]!r} in {where} is ambiguous: the day or the month "
                    "may be first; say which with dayfirst= (--day-first or --month-first), or "
                    "write dates as year-month-day"
                )
                raise table.entry_error(name, code, why)
    if possible == [_DAY_FIRST, _YEAR_FIRST]:
        last, leading = (np.ptp([date.days[at].year for date in dates.values()]) for at in possible)
        if last > _CLOSER * max(leading, 1):
            code = next(iter(dates))
            why = (
                f"dates such as {entries[code]!r} are ambiguous: the year may be first or last; "
                "write it with four digits, or if it is last, pass dayfirst=True (--day-first)"
            )
            raise table.entry_error(name, code, why)
    return possible[0]


def _parsed(text: str) -> datetime.datetime:
    """Text in which the order is not in doubt. Without a year, it gets `_NO_YEAR`."""
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(text)
    if _COMPACT.fullmatch(text):
        return datetime.datetime.fromisoformat(f"{text}01")
    if week := _RANGE.fullmatch(text):
        return datetime.datetime.fromisoformat(week[1])
    if not re.search(r"\d{4}|[A-Za-z]{3}.*\d|\d.*[A-Za-z]{3}", text):
        raise ValueError
    from dateutil import parser

    if iso := _ISO.search(text):
        datetime.date.fromisoformat(iso[0])  # The parser would swap a 13th month for the day.
    date = parser.parse(text, default=datetime.datetime(_NO_YEAR, 1, 1))
    date.utcoffset()  # Raises where other digits were taken for a time zone.
    if date.year == _NO_YEAR:
        other = parser.parse(text, default=datetime.datetime(_OTHER_YEAR, 3, 3))
        if other.replace(year=_NO_YEAR) != date or not re.search(_MONTH, text, re.IGNORECASE):
            raise ValueError  # Its day or its month is in doubt too.
    return date


def _check_years(
    table: Columns, name: Hashable, dates: dict[int, datetime.datetime], short: list[int]
) -> None:
    """Refuse dates whose distances depend on a year, or a century, that is not written."""
    entries, where = table.columns[name].distinct, f"column {heading(name)!r}"
    if short and np.ptp([dates[code].year for code in short]) > _LONGEST_SPAN:
        code = max(short, key=lambda code: dates[code].year)
        why = f"the century of {entries[code]!r} in {where} is ambiguous; write four-digit years"
        raise table.entry_error(name, code, why)
    yearless = [code for code, date in dates.items() if date.year == _NO_YEAR]
    if not yearless:
        return
    days = sorted(dates[code].timetuple().tm_yday for code in yearless)
    leap_day = datetime.date(_NO_YEAR, 2, 29).timetuple().tm_yday
    may_wrap = np.diff(days).max(initial=0) >= days[0] + 366 - days[-1]
    may_leap = days[0] < leap_day < days[-1] and leap_day not in days
    if may_wrap or may_leap or len(yearless) < len(dates):
        why = (
            f"the date {entries[yearless[0]]!r} in {where} has no year, so its distance from the "
            "others is ambiguous; write dates as year-month-day"
        )
        raise table.entry_error(name, yearless[0], why)


def as_dates(table: Columns, name: Hashable, dayfirst: bool | None) -> Array:
    """``[distinct entry]`` as ``datetime64``, with NaT for a missing one."""
    entries, dates, texts = table.columns[name].distinct, {}, {}
    for code, entry in enumerate(entries):
        if is_missing(entry):
            continue
        if hasattr(entry, "to_timestamp"):  # A pandas period.
            entry = entry.to_timestamp()
        if isinstance(entry, datetime.datetime):
            dates[code] = entry
        else:
            texts[code] = str(entry).strip(BLANK)
    fields = {code: parts for code, text in texts.items() if (parts := _fields(text))}
    order = _order(
        table, name, {code: date for code, date in fields.items() if date.days}, dayfirst
    )
    for code, text in texts.items():
        try:
            dates[code] = _parsed(fields[code].in_iso(order) if code in fields else text)
        except (KeyError, ValueError, OverflowError):
            why = (
                f"{entries[code]!r} in column {heading(name)!r} is no date or number that can be "
                "read; write dates as year-month-day"
            )
            raise table.entry_error(name, code, why) from None
    _check_years(table, name, dates, [code for code, date in fields.items() if date.has_short_year])
    # Visits at one time of day are whole days apart, whatever summer time does.
    by_the_clock = len({date.time() for date in dates.values()}) == 1
    found = np.full(len(entries), np.datetime64("NaT"), dtype="datetime64[ms]")
    for code, date in dates.items():
        offset = None if by_the_clock else date.utcoffset()
        found[code] = date.replace(tzinfo=None) - (offset or datetime.timedelta())
    return found
