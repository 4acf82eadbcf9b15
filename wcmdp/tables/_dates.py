"""Dates as people type them. A column has one order of day, month and year, or is refused."""

import calendar
import datetime
import re
from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from wcmdp._util.arrays import Array
from wcmdp.tables._cells import BLANK, ISO_DATE, is_missing
from wcmdp.tables._columns import Column, Columns, heading
from wcmdp.tables._numbers import is_number

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH, _GAP = rf"(?<![a-z])(?:{'|'.join(MONTHS)})[a-z]*", r"(?:st|nd|rd|th)?[\s.,/-]+"
_FIELDS = re.compile(
    rf"(?<![\d:])(\d{{4}}|\d\d?|{_MONTH}){_GAP}(\d\d?|{_MONTH}){_GAP}"
    r"(\d{4}|\d\d?(?!:))(?!\d)",
    re.IGNORECASE,
)
_RANGE = re.compile(rf"({ISO_DATE.pattern})/{ISO_DATE.pattern}")  # As pandas writes a week.
_YEAR_AND_MONTH = re.compile(rf"\d{{4}}-\d\d|{_MONTH}[\s./-]+\d{{4}}", re.IGNORECASE)
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])?")
_PIVOT = 69  # As in POSIX: a lower year of two digits is in this century.
_LONGEST_SPAN = 50  # Years. Past it, two digits do not tell the century.
# A short year is suspected to come first if the years then lie this many times closer together. By
# judgement: a lower ratio would refuse more logs that really have the day first.
_SPAN_RATIO = 3
# With the year first, successive days such as 13/01/24 and 14/01/24 would be 12 months apart.
_MOST_MONTHS_APART = 6
_NO_YEAR, _OTHER_YEAR = 4, 8  # Leap years that no log has, to stand in for one that is not written.
_ORDERS = _DAY_FIRST, _MONTH_FIRST, _YEAR_FIRST = "dmy", "mdy", "ymd"


def full_year(digits: str) -> int:
    """A year of two or four digits."""
    return int(digits) + (0 if len(digits) == 4 else 2000 if int(digits) < _PIVOT else 1900)


class _Fields(NamedTuple):
    """A date of three parts in text, and the day that it is under each order of its column.

    A date that shows its own order, as 3 May 2024 does, is the same day under every order.
    """

    found: re.Match[str]
    days: dict[str, datetime.date]

    @property
    def has_short_year(self) -> bool:
        return not any(len(part) == 4 and part.isdigit() for part in self.found.groups())

    def in_iso(self, order: str) -> str:
        text = self.found.string
        return f"{text[: self.found.start()]}{self.days[order]}{text[self.found.end() :]}"


def _fields(text: str) -> _Fields | None:
    found = None if ISO_DATE.match(text) else _FIELDS.search(text)
    if found is None:
        return None
    days, parts = {}, found.groups()
    for order in _ORDERS:
        day, month, year = (parts[order.index(letter)] for letter in "dmy")
        with suppress(ValueError):
            number = int(month) if month.isdigit() else 1 + MONTHS.index(month[:3].lower())
            if len(year) > 1 and len(day) <= 2:
                days[order] = datetime.date(full_year(year), number, int(day))
    fields = _Fields(found, days)
    has_named_month = not all(map(str.isdigit, parts))
    starts_with_full_year = _YEAR_FIRST in days and not fields.has_short_year
    if days and (has_named_month or starts_with_full_year):
        clear_day = next(iter(days.values()))
        # Under an order that puts the year first, 03-May-24 would be another day.
        for order in (_DAY_FIRST, _MONTH_FIRST) if fields.has_short_year else _ORDERS:
            days.setdefault(order, clear_day)
    return fields


def is_date(entry: object) -> bool:
    """Whether a cell is a date, or a month of a year, and could be no number."""
    if isinstance(entry, datetime.date | np.datetime64):
        return True
    text = str(entry).strip(BLANK)
    if ISO_DATE.match(text) or _YEAR_AND_MONTH.fullmatch(text):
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
    return any(map(ISO_DATE.match, texts)) or all(map(_COMPACT.fullmatch, texts))


def _is_monthly(days: Iterable[datetime.date]) -> bool:
    """Whether these come every month, or every few, on one day of the month or on its last."""
    ordered = sorted(set(days))
    gaps = np.diff([12 * day.year + day.month for day in ordered])
    are_ends = all(day.day == calendar.monthrange(day.year, day.month)[1] for day in ordered)
    is_one_day = are_ends or len({day.day for day in ordered}) == 1
    return is_one_day and len(set(gaps)) == 1 and gaps[0] <= _MOST_MONTHS_APART


def _check_year_is_last(table: Columns, name: Hashable, dates: dict[int, _Fields]) -> None:
    """For dates such as 24-11-01, which are read with the day first unless that looks wrong."""
    as_read, year_first = (
        [date.days[order] for date in dates.values()] for order in (_DAY_FIRST, _YEAR_FIRST)
    )
    span, other_span = (np.ptp([day.year for day in days]) for days in (as_read, year_first))
    code = next(iter(dates))
    why = (
        f"dates such as {table.columns[name].distinct[code]!r} are ambiguous: the year may be "
        "first or last; write it with four digits, or if it is last, pass dayfirst=True "
        "(--day-first)"
    )
    if span > _SPAN_RATIO * max(other_span, 1) or (other_span and _is_monthly(year_first)):
        raise table.entry_error(name, code, why)
    if other_span and all(day.day == 1 for day in year_first):  # Firsts of months, or all in 2001.
        table.warn_of_entry(name, code, f"{why}; they are read as days of 2001")


def _order(table: Columns, name: Hashable, dates: dict[int, _Fields], known: str | None) -> str:
    """The one order in which every cell is a date. A short year is last, if it can be."""
    entries, where = table.columns[name].distinct, f"column {heading(name)!r}"
    misfits: dict[str, int] = {}  # By order: the first entry that is no date in it.
    for code, date in dates.items():
        for order in set(_ORDERS) - date.days.keys():
            misfits.setdefault(order, code)
    possible = [order for order in _ORDERS if order not in misfits]
    if not possible:
        examples = {misfits[_DAY_FIRST], misfits[_MONTH_FIRST]}
        if len(examples) == 1:
            examples.add(misfits[_YEAR_FIRST])
        why = (
            f"{where} mixes the orders of day and month, as in {entries[min(examples)]!r} and "
            f"{entries[max(examples)]!r}; write dates as year-month-day"
        )
        raise table.entry_error(name, max(examples), why)
    if known is not None and known in possible:
        return known
    if _DAY_FIRST in possible and _MONTH_FIRST in possible:
        for code, date in dates.items():
            if date.days[_DAY_FIRST] != date.days[_MONTH_FIRST]:
                why = (
                    f"the date {entries[code]!r} in {where} is ambiguous: the day or the month "
                    "may be first; tell the fit which with dayfirst= (--day-first or "
                    "--month-first), or write dates as year-month-day"
                )
                raise table.entry_error(name, code, why)
    if possible == [_DAY_FIRST, _YEAR_FIRST]:
        _check_year_is_last(table, name, dates)
    return possible[0]


def _parsed(text: str) -> datetime.datetime:
    """Parse text whose order is unambiguous. Without a year, it gets `_NO_YEAR`."""
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(text)
    if _COMPACT.fullmatch(text):
        return datetime.datetime.fromisoformat(f"{text}01")
    if week := _RANGE.fullmatch(text):
        return datetime.datetime.fromisoformat(week[1])
    if not re.search(r"\d{4}|[A-Za-z]{3}.*\d|\d.*[A-Za-z]{3}", text):
        raise ValueError
    from dateutil import parser

    if iso := ISO_DATE.search(text):
        datetime.date.fromisoformat(iso[0])  # The parser would swap a 13th month for the day.
    date = parser.parse(text, default=datetime.datetime(_NO_YEAR, 1, 1))
    date.utcoffset()  # Raises where other digits were taken for a time zone.
    if date.year == _NO_YEAR:
        other = parser.parse(text, default=datetime.datetime(_OTHER_YEAR, 3, 3))
        if other.replace(year=_NO_YEAR) != date or not re.search(_MONTH, text, re.IGNORECASE):
            raise ValueError  # Its day or its month is missing or ambiguous too.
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
    return dates_and_order(table, name, dayfirst)[0]


def dates_and_order(
    table: Columns, name: Hashable, dayfirst: bool | None, known: str | None = None
) -> tuple[Array, str | None]:
    """As `as_dates`, and the order of day, month and year if the cells show it.

    ``known`` is the order that this column has in another table. It holds if all cells fit it.
    """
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
    valid = {code: date for code, date in fields.items() if date.days}
    if dayfirst is None:
        order = _order(table, name, valid, known)
    else:
        order = _DAY_FIRST if dayfirst else _MONTH_FIRST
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
    # If all visits are at one time of day, ignore time zones: summer time would skew the gaps.
    by_the_clock = len({date.time() for date in dates.values()}) == 1
    found = np.full(len(entries), np.datetime64("NaT"), dtype="datetime64[ms]")
    for code, date in dates.items():
        offset = None if by_the_clock else date.utcoffset()
        found[code] = date.replace(tzinfo=None) - (offset or datetime.timedelta())
    is_shown = any(not {_DAY_FIRST, _MONTH_FIRST} <= date.days.keys() for date in valid.values())
    return found, order if is_shown else None
