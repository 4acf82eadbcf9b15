"""Numbers and dates as people type them. What could mean two things is refused."""

import datetime
import re
from collections.abc import Hashable
from contextlib import suppress

import numpy as np

from wcmdp._arrays import Array, Floats
from wcmdp.tables._columns import BLANK, Column, Columns

_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+")
_DAY_AND_MONTH = re.compile(r"(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d{2})\b")
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])?")
_YEAR_FIRST = re.compile(r"\d{4}[./-]\d{1,2}\b")
_CLOSER = 3
_MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "<na>", "?", "-", "."}


def is_missing(entry: object) -> bool:
    """Whether a cell says that nothing is known."""
    if isinstance(entry, str):
        return entry.strip(BLANK).casefold() in _MISSING
    return entry is None or (not isinstance(entry, tuple) and str(entry).casefold() in _MISSING)


def _plain_number(text: str, comma_is_decimal: bool) -> float:
    text = re.sub(rf"[{BLANK}'$€£]", "", text).replace("\u2212", "-")
    if "," in text and "." in text:
        comma_is_decimal = text.rindex(",") > text.rindex(".")
    if comma_is_decimal and "," in text:
        return float(text.replace(".", "").replace(",", "."))
    return float(text.replace(",", ""))


def as_numbers(table: Columns, name: Hashable) -> Floats:
    """``[distinct entry]``, with NaN for a missing one."""
    column = table.columns[name]
    texts = [entry.strip(BLANK) for entry in column.distinct if isinstance(entry, str)]
    commas = [text for text in texts if "," in text and "." not in text]
    decimal = any(not _GROUPED.fullmatch(text) for text in commas)
    is_unclear = (
        bool(commas)
        and not decimal
        and not any("." in text or text.count(",") > 1 for text in texts)
    )
    values = np.full(len(column.distinct), np.nan)
    for code, entry in enumerate(column.distinct):
        if is_unclear and isinstance(entry, str) and "," in entry:
            why = (
                f"the comma in {entry!r} may mark decimals or thousands; write column "
                f"{name!r} with a point"
            )
            raise table.error(column.first_row(code), why)
        try:
            if not is_missing(entry):
                values[code] = _plain_number(entry, decimal) if isinstance(entry, str) else entry
            if np.isinf(values[code]):
                raise ValueError
        except (TypeError, ValueError):
            raise table.error(
                column.first_row(code), f"{entry!r} in column {name!r} is no number"
            ) from None
    return values


def holds_dates(column: Column) -> bool:
    """Goes by the first entry, or by all for numbers such as 20240131."""
    known = [entry for entry in column.distinct if not is_missing(entry)]
    if not known:
        return False
    first = known[0]
    if isinstance(first, str) and not re.fullmatch(
        rf"[+\-\u2212]?[\d{BLANK}',]*\.?[\d,]*([eE][+-]?\d+)?[{BLANK}]*", first
    ):
        return True
    if isinstance(first, datetime.date | np.datetime64) or hasattr(first, "to_timestamp"):
        return True
    return all(_COMPACT.fullmatch(str(entry).strip(BLANK)) for entry in known)


def _doubt_short_years(table: Columns, name: Hashable) -> None:
    """Refuse dates such as 24-01-15 that lie far closer together if the year comes first."""
    column = table.columns[name]
    found = [_DAY_AND_MONTH.match(own.strip(BLANK)) for own in column.distinct if type(own) is str]
    parts = np.array([list(map(int, own.groups())) for own in found if own]).reshape(-1, 3)
    if (
        not len(parts)
        or parts[:, 1].max() > 12
        or parts[:, 2].max() > 31
        or parts[:, 0].min() <= 12
    ):
        return
    if np.ptp(parts[:, 2]) > _CLOSER * max(np.ptp(parts[:, 0]), 1):
        raise table.error(
            0,
            f"dates such as {column.distinct[0]!r} are ambiguous: the year may be first or last; "
            "write it with four digits, or if it is last, pass dayfirst=True (--day-first)",
        )


def _day_is_first(table: Columns, name: Hashable) -> bool:
    column, unclear = table.columns[name], None
    evidence: dict[bool, int] = {}  # An entry that shows each order.
    for code, entry in enumerate(column.distinct):
        found = _DAY_AND_MONTH.match(entry.strip(BLANK)) if isinstance(entry, str) else None
        if found and max(int(found[1]), int(found[2])) > 12:
            evidence.setdefault(int(found[1]) > 12, code)
        elif found and int(found[1]) != int(found[2]) and unclear is None:
            unclear = code
    if len(evidence) == 2:
        one, other = (column.distinct[code] for code in evidence.values())
        why = f"column {name!r} mixes the orders of day and month, as in {one!r} and {other!r}"
        raise table.error(column.first_row(max(evidence.values())), why)
    _doubt_short_years(table, name)
    if not evidence and unclear is not None:
        raise table.error(
            column.first_row(unclear),
            f"the date {column.distinct[unclear]!r} in column {name!r} is "
            "ambiguous: the day or the "
            "month may be first; say which with dayfirst= (--day-first or --month-first), or write "
            "dates as year-month-day",
        )
    return next(iter(evidence), False)


def _date(entry: object, dayfirst: bool) -> datetime.datetime:
    from dateutil import parser

    if hasattr(entry, "to_timestamp"):  # A pandas period.
        entry = entry.to_timestamp()
    if isinstance(entry, datetime.datetime):
        return entry
    text = str(entry).strip(BLANK)
    if _COMPACT.fullmatch(text):
        text = f"{text}01"[:8]
    with suppress(ValueError):
        return datetime.datetime.fromisoformat(text)
    numeric = _DAY_AND_MONTH.match(text)
    if numeric and int(numeric[2 if dayfirst else 1]) > 12:
        raise ValueError
    if not (numeric or re.search(r"\d{4}|[A-Za-z]{3}.*\d", text)):
        raise ValueError
    first_of_year = datetime.datetime(2000, 1, 1)
    return parser.parse(
        text, dayfirst=dayfirst and not _YEAR_FIRST.match(text), default=first_of_year
    )


def as_dates(table: Columns, name: Hashable, dayfirst: bool | None) -> Array:
    """``[distinct entry]`` as ``datetime64``, with NaT for a missing one."""
    column, dates = table.columns[name], {}
    dayfirst = _day_is_first(table, name) if dayfirst is None else dayfirst
    for code, entry in enumerate(column.distinct):
        try:
            if not is_missing(entry):
                dates[code] = _date(entry, dayfirst)
        except (ValueError, OverflowError):
            why = f"{entry!r} in column {name!r} is no date or number that can be read"
            raise table.error(column.first_row(code), why) from None
    # Visits at one time of day are whole days apart, whatever summer time does.
    by_the_clock = len({date.time() for date in dates.values()}) == 1
    found = np.full(len(column.distinct), np.datetime64("NaT"), dtype="datetime64[ms]")
    for code, date in dates.items():
        offset = None if by_the_clock else date.utcoffset()
        found[code] = date.replace(tzinfo=None) - (offset or datetime.timedelta())
    return found
