"""From a log's times to whole steps."""

import datetime
import re

import attrs
import numpy as np

from wcmdp._util.arrays import Array, Flags, Floats, middle
from wcmdp._util.errors import ModelError
from wcmdp.tables import Columns, as_dates, as_numbers, as_periods, holds_dates

_MS_PER_DAY = 86_400_000
_DAYS_PER_MONTH = 365.25 / 12
_IN_MS = {
    "second": 1000,
    "minute": 60_000,
    "hour": 3_600_000,
    "day": _MS_PER_DAY,
    "week": 7 * _MS_PER_DAY,
}
_IN_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_ABBREVIATIONS = {
    "s": "second",
    "min": "minute",
    "h": "hour",
    "d": "day",
    "w": "week",
    "m": "month",
    "ms": "month",
}
_ABBREVIATIONS |= {
    "me": "month",
    "mo": "month",
    "q": "quarter",
    "y": "year",
    "ys": "year",
    "a": "year",
}
_STEP_TOLERANCE = 1e-6  # A distance from a whole number of steps that is rounding alone.
# The shortest gap is taken for the step if this share of all gaps are that long. By judgement: low
# enough for a log with most visits missed, and high enough that a few stray dates set no step.
_LEAST_SHARE_OF_SHORTEST = 0.1


@attrs.frozen(eq=False)
class Times:
    """Each distinct time as a number, in a unit that the step is a multiple of."""

    values: Floats
    unit: str | None  # "month", "ms", or None for plain numbers
    step: float | None

    def described(self, step: float) -> str:
        """For example ``7 days``."""
        if self.unit is None:
            return f"{step:g}"
        sizes = (
            _IN_MONTHS
            if self.unit == "month"
            else {name: _IN_MS[name] for name in list(_IN_MS)[:-1]}
        )
        name = max(
            (unit for unit in sizes if step % sizes[unit] == 0),
            key=sizes.__getitem__,
            default=next(iter(sizes)),
        )
        count = step / sizes[name]
        return f"{count:g} {name}" if count == 1 else f"{count:g} {name}s"


def _length(step: object) -> tuple[float, str | None]:
    """A step as an amount and its unit."""
    if isinstance(step, datetime.timedelta | np.timedelta64):
        return float(np.timedelta64(step, "ms").astype(float)), "ms"
    found = re.fullmatch(r"(a\s|\d*\.?\d*)\s*([a-z]*)", str(step).strip().lower())
    if found and not isinstance(step, bool):
        amount = 1.0 if found[1].strip() in ("", "a", ".") else float(found[1])
        word = (
            {"daily": "day"}.get(found[2])
            or _ABBREVIATIONS.get(found[2])
            or re.sub("(s|ly)$", "", found[2])
        )
        if amount > 0 and found[0]:
            if not word:
                return amount, None
            if word in _IN_MS:
                return amount * _IN_MS[word], "ms"
            if word in _IN_MONTHS:
                return amount * _IN_MONTHS[word], "month"
    raise ModelError(
        f"step must be a positive number, or a length such as '7D', 'month' or 'year', not {step!r}"
    )


def _in_months(dates: Array, of_visits: Flags) -> tuple[Floats, bool]:
    """Dates as months, and whether all visits are on one day of the month or its last."""
    months = dates.astype("datetime64[M]")
    days = (dates - months) / np.timedelta64(1, "D")
    ends = (dates + np.timedelta64(1, "D")).astype("datetime64[M]") > months
    usual = days[of_visits].max() if ends[of_visits].all() else days[of_visits & ~ends].max()
    if not ((days == usual) | (ends & (days < usual)) | ~of_visits).all():
        return months.astype(float) + days / _DAYS_PER_MONTH, False
    return months.astype(float) + np.where(of_visits, 0, days - usual) / 31, True


def read_times(table: Columns, has_state: Flags, step: object, dayfirst: bool | None) -> Times:
    """Read the column ``time``. Only the rows that have a state say what its unit is."""
    amount, unit = (None, None) if step is None else _length(step)
    if amount is None or unit is not None:  # With a step that has no unit, times are plain numbers.
        table = as_periods(table, "time", {"month": amount, "ms": 0}.get(unit or ""))
    column, is_dated = table.columns["time"], holds_dates(table.columns["time"])
    if (
        is_dated
        and amount is not None
        and unit is None
        and all(str(entry).isdigit() for entry in column.distinct)
    ):
        is_dated = False  # Numbers such as 200001, with a step that is a number too.
    values = as_dates(table, "time", dayfirst) if is_dated else as_numbers(table, "time")
    for code in np.flatnonzero(np.isnan(values))[:1]:
        raise table.error(column.first_row(code), "the time is missing")
    if amount is not None and (unit is not None) != is_dated:
        wanted = (
            "dates, so step needs a unit, as in '7D'"
            if is_dated
            else "numbers, so step must be a number too"
        )
        raise ModelError(f"the log's times are {wanted}, not {step!r}")
    if not is_dated:
        return Times(values, None, amount)
    of_visits = np.bincount(column.codes, has_state, len(values)) > 0
    months, is_monthly = _in_months(values, of_visits if of_visits.any() else ~of_visits)
    if unit == "month" or (unit is None and is_monthly):
        return Times(months, "month", amount)
    return Times(values.astype(np.int64).astype(float), "ms", amount)


def usual_step(gaps: Floats, times: Times) -> float:
    """The step of a log that gives none: its shortest gap, if all others are multiples of that."""
    shortest = float(gaps.min())
    longer = gaps[gaps > shortest] / shortest
    is_regular = (np.abs(longer - np.rint(longer)) < _STEP_TOLERANCE * longer.max(initial=1)).all()
    if (
        is_regular
        and (len(gaps) - np.sum(np.rint(longer) > 1)) / len(gaps) >= _LEAST_SHARE_OF_SHORTEST
    ):
        return shortest
    raise ModelError(
        f"the times between visits run from {times.described(shortest)} to "
        f"{times.described(float(gaps.max()))}, with no one length that stands "
        "out; give the length "
        f"of a step as step= (their median is {times.described(middle(gaps))})"
    )


def are_whole_steps(steps: Floats) -> Flags:
    """Whether each gap, in steps, is a whole number of them."""
    return np.abs(steps - np.rint(steps)) < _STEP_TOLERANCE * np.maximum(steps, 1)
