"""Months, quarters, weeks and seasons as people write them. Two readings are an error."""

import calendar
import datetime
import re
from collections.abc import Hashable
from typing import TypeAlias

import attrs

from wcmdp.tables._columns import BLANK, Column, Columns
from wcmdp.tables._values import is_missing

_YEAR, _GAP = r"(?P<year>(?:19|20)\d\d)", r"[\s./_'-]*"
_ANY_YEAR = r"(?P<year>(?:19|20)?\d\d)"
_MONTHS = [name.casefold() for name in calendar.month_abbr[1:]]
_MONTH = rf"(?P<part>{'|'.join(_MONTHS)})[a-z]*"
_PARTS_OF_A_YEAR = [
    rf"{_YEAR}{_GAP}(?P<kind>[qhw])(?P<part>\d\d?)",
    rf"(?P<kind>[qh])(?P<part>\d){_GAP}{_ANY_YEAR}",
    rf"(?P<part>\d)(?P<kind>[qh]){_GAP}{_ANY_YEAR}",
    rf"(?P<kind>w)(?P<part>\d\d?)[\s./_-]+{_YEAR}",
]
_LENGTHS = {"q": 3, "h": 6}  # Months.
_PIVOT = 69  # As in POSIX: a lower year of two digits is in this century.

_Dates: TypeAlias = list[datetime.date] | None


def _matches(texts: list[str], *patterns: str) -> list[re.Match[str]] | None:
    """For every text, or else for none."""
    found = []
    for text in texts:
        if not (match := next(filter(None, (re.fullmatch(own, text) for own in patterns)), None)):
            return None
        found.append(match)
    return found


def _date(year: str, month: int) -> datetime.date:
    century = 0 if len(year) == 4 else 2000 if int(year) < _PIVOT else 1900
    return datetime.date(century + int(year), month, 1)


def _named_parts(texts: list[str], months: float | None) -> _Dates:
    """2024Q1, H2 24, 2024-W05."""
    return [
        datetime.date.fromisocalendar(int(own["year"]), int(own["part"]), 1)
        if own["kind"] == "w"
        else _date(own["year"], _LENGTHS[own["kind"]] * (int(own["part"]) - 1) + 1)
        for own in _matches(texts, *_PARTS_OF_A_YEAR) or ()
    ]


def _seasons(texts: list[str], months: float | None) -> _Dates:
    """2008-09 and 2009-10, where each ends in the year after."""
    found = _matches(texts, rf"(?:fy ?)?{_YEAR} ?[/\u2013-] ?(?P<part>(?:19|20)?\d\d)")
    if not found or any((int(own["part"]) - int(own["year"])) % 100 != 1 for own in found):
        return None
    return [_date(own["year"], 1) for own in found]


def _short_years(texts: list[str], months: float | None) -> _Dates:
    """Jan-24."""
    found = _matches(texts, rf"{_MONTH}{_GAP}(?P<year>\d\d?)", rf"(?P<year>\d\d?){_GAP}{_MONTH}")
    if not found or months == 0 or any(len(own["year"]) == 1 for own in found):
        return None
    if months is None and all(1 <= int(own["year"]) <= 31 for own in found):
        raise ValueError("the number may be a year or a day; say which by step='month' or '1D'")
    return [_date(own["year"], 1 + _MONTHS.index(own["part"])) for own in found]


def _numbered_parts(texts: list[str], months: float | None) -> _Dates:
    """2024.12, where a number has lost the last 0 of 2024.10; and 20241 or 202452."""
    found = _matches(texts, rf"{_YEAR}(?P<point>[.,]?)(?P<part>\d\d?)")
    parts = [own["part"] for own in found or ()]
    if not found or min(map(int, parts)) == 0:
        return None
    has_point = any(own["point"] for own in found)
    filled = [int(own.ljust(2, "0")) for own in parts]
    most = max(map(int, parts))
    if months == _LENGTHS["q"] and most <= 4 and max(map(len, parts)) == 1:
        return [_date(own["year"], 3 * int(own["part"]) - 2) for own in found]
    if max(filled) <= 12 and max(map(len, parts)) == 2 and not {"1", "10"} <= set(parts):
        return [_date(own["year"], month) for own, month in zip(found, filled, strict=True)]
    if has_point and most <= 12 and ("10" in parts or (months and most < 10)):
        return [_date(own["year"], int(own["part"])) for own in found]
    crosses_a_year = len({own["year"] for own in found}) > 1
    if (crosses_a_year or has_point * most > 10) and most <= (12 if has_point else 53):
        raise ValueError(
            "it may be a plain number, or a year and a part of it; write such as 2024-03, 2024Q1 "
            "or 2024-W09, or give step= as a number"
        )
    return None


def as_periods(table: Columns, name: Hashable, months: float | None) -> Columns:
    """The table with each period as its first day, if the column holds periods.

    ``months`` is the length of the user's step: 0 if that is in days, and None if there is none.
    """
    column = table.columns[name]
    known = [entry for entry in column.distinct if not is_missing(entry)]
    texts = [str(entry).strip(BLANK).casefold() for entry in known]
    for reading in (_named_parts, _seasons, _short_years, _numbered_parts):
        try:
            dates = reading(texts, months)
        except ValueError as error:
            row = column.first_row(column.distinct.index(known[0]))
            raise table.error(
                row, f"times such as {known[0]!r} are ambiguous or wrong: {error}"
            ) from None
        if dates:
            firsts = dict(zip(known, dates, strict=True))
            changed = Column(list(map(firsts.get, column.distinct)), column.codes)
            return attrs.evolve(table, columns=table.columns | {name: changed})
    return table
