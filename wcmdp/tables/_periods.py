"""Months, quarters, weeks and seasons as people write them. Ambiguous ones are refused."""

import datetime
import re
from collections.abc import Hashable
from typing import TypeAlias

import attrs

from wcmdp.tables._cells import BLANK, ISO_DATE, is_missing
from wcmdp.tables._columns import Column, Columns
from wcmdp.tables._dates import MONTHS, full_year

_YEAR, _GAP = r"(?P<year>(?:19|20)\d\d)", r"[\s./_'-]*"
_ANY_YEAR = r"(?P<year>(?:19|20)?\d\d)"
_MONTH_PART = rf"(?P<part>{'|'.join(MONTHS)})[a-z]*"
_PARTS_OF_A_YEAR = [
    rf"{_YEAR}{_GAP}(?P<unit>[qhw])(?P<part>\d\d?)",
    rf"(?P<unit>[qh])(?P<part>\d){_GAP}{_ANY_YEAR}",
    rf"(?P<part>\d)(?P<unit>[qh]){_GAP}{_ANY_YEAR}",
    rf"(?P<unit>w)(?P<part>\d\d?)[\s./_-]+{_YEAR}",
]
_MONTHS_IN = {"q": 3, "h": 6}  # Months.

_Dates: TypeAlias = list[datetime.date] | None


def _matches(texts: list[str], *patterns: str) -> list[re.Match[str]] | None:
    """Each text's match with any of the patterns; None if some text has no match."""
    found = []
    for text in texts:
        if not (match := next(filter(None, (re.fullmatch(form, text) for form in patterns)), None)):
            return None
        found.append(match)
    return found


def _date(year: str, month: int) -> datetime.date:
    return datetime.date(full_year(year), month, 1)


def _named_parts(texts: list[str], months: float | None) -> _Dates:
    """2024Q1, H2 24, 2024-W05."""
    return [
        datetime.date.fromisocalendar(int(match["year"]), int(match["part"]), 1)
        if match["unit"] == "w"
        else _date(match["year"], _MONTHS_IN[match["unit"]] * (int(match["part"]) - 1) + 1)
        for match in _matches(texts, *_PARTS_OF_A_YEAR) or ()
    ]


def _seasons(texts: list[str], months: float | None) -> _Dates:
    """2008-09 and 2009-10, where each ends in the year after."""
    found = _matches(texts, rf"(?:fy ?)?{_YEAR} ?[/\u2013-] ?(?P<part>(?:19|20)?\d\d)")
    if not found or any((int(match["part"]) - int(match["year"])) % 100 != 1 for match in found):
        return None
    return [_date(match["year"], 1) for match in found]


def _years(texts: list[str], months: float | None) -> _Dates:
    """2024, where the step is given in months or years."""
    found = _matches(texts, rf"{_YEAR}(?:\.0)?") if months else None
    return [_date(match["year"], 1) for match in found or ()]


def _short_years(texts: list[str], months: float | None) -> _Dates:
    """Jan-24."""
    found = _matches(
        texts, rf"{_MONTH_PART}{_GAP}(?P<year>\d\d?)", rf"(?P<year>\d\d?){_GAP}{_MONTH_PART}"
    )
    if not found or months == 0 or any(len(match["year"]) == 1 for match in found):
        return None
    if months is None and all(1 <= int(match["year"]) <= 31 for match in found):
        raise ValueError("the number may be a year or a day; say which by step='month' or '1D'")
    return [_date(match["year"], 1 + MONTHS.index(match["part"])) for match in found]


def _numbered_parts(texts: list[str], months: float | None) -> _Dates:
    """2024.12, where a number has lost the last 0 of 2024.10; and 20241 or 202452."""
    found = _matches(texts, rf"{_YEAR}(?P<point>[.,]?)(?P<part>\d\d?)")
    parts = [match["part"] for match in found or ()]
    if not found or min(map(int, parts)) == 0:
        return None
    has_point = any(match["point"] for match in found)
    filled = [int(part.ljust(2, "0")) for part in parts]
    most = max(map(int, parts))
    if months == _MONTHS_IN["q"] and most <= 4 and max(map(len, parts)) == 1:
        return [_date(match["year"], 3 * int(match["part"]) - 2) for match in found]
    if max(filled) <= 12 and max(map(len, parts)) == 2 and not {"1", "10"} <= set(parts):
        return [_date(match["year"], month) for match, month in zip(found, filled, strict=True)]
    if has_point and most <= 12 and ("10" in parts or (months and most < 10)):
        return [_date(match["year"], int(match["part"])) for match in found]
    crosses_a_year = len({match["year"] for match in found}) > 1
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
    periods = [entry for entry in known if not ISO_DATE.match(str(entry))]
    readings = [_named_parts, _seasons, _years, _short_years, _numbered_parts]
    if len(periods) < len(known):
        # Beside dates, as of works, a period must be one whose first day is certain.
        known, readings = [entry for entry in periods if isinstance(entry, str)], [_named_parts]
    texts = [str(entry).strip(BLANK).casefold() for entry in known]
    for reading in readings:
        try:
            dates = reading(texts, months)
        except ValueError as error:
            row = column.first_row(column.distinct.index(known[0]))
            raise table.error(
                row, f"times such as {known[0]!r} are ambiguous or wrong: {error}"
            ) from None
        if dates:
            firsts = dict(zip(known, dates, strict=True))
            changed = Column(list(map(firsts.get, column.distinct, column.distinct)), column.codes)
            return attrs.evolve(table, columns=table.columns | {name: changed})
    return table
