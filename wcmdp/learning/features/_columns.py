"""Arms' features, from columns to the numbers that a regression takes."""

from collections.abc import Hashable, Sequence
from itertools import filterfalse

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import ModelError, listed, warn
from wcmdp.learning.logs import cleaned
from wcmdp.model import Axis
from wcmdp.tables import (
    TRUTH_VALUES,
    Columns,
    as_numbers,
    as_periods,
    dates_and_order,
    is_date,
    is_missing,
    is_number,
    loose,
    numbers_and_mark,
    warn_of_slips,
)

# A register's value gets a warning this many standard deviations past the log's range. By
# judgement: fewer would flag ordinary new arms, and more would miss a change of units.
_OUTLIER_DEVIATIONS = 2
# Each category is a column of the regression. By judgement, more than these are ids or free text.
_MOST_CATEGORIES = 200
_ROUNDING = 2e-7  # A relative difference that single precision alone can make.


def _numbers(
    table: Columns, role: Hashable, notation: str | None = None
) -> tuple[Floats | None, str | None]:
    """``[row]``, with dates as years; None for categories. A few words among them are an error.

    The decimal mark or order of dates that the cells show comes second. ``notation`` is the log's,
    and holds for cells that can be read in two ways.
    """
    column = table.columns[role]
    known = [entry for entry in column.distinct if not is_missing(entry)]
    words = list(filterfalse(is_number, known))
    # TRUE and FALSE are numbers by themselves, and categories beside a word such as "unknown".
    are_flags = all(loose(str(entry)) in TRUTH_VALUES for entry in filter(is_number, known))
    is_numeric = 2 * len(words) < len(known) and not (words and are_flags)
    if is_numeric:
        if words:
            why = (
                f"{words[0]!r} in column {role!r} is no number; correct it, list it in missing=, "
                "or if the column holds categories, give it as by="
            )
            raise table.entry_error(role, column.distinct.index(words[0]), why)
        values, mark = numbers_and_mark(table, role, table.missing, notation)
        return values[column.codes], mark
    if 2 * sum(map(is_date, known)) <= len(known):
        return None, None
    dates, order = dates_and_order(as_periods(table, role, 1), role, table.dayfirst, notation)
    days = dates.astype("datetime64[D]")
    return np.where(np.isnat(days), np.nan, 1970 + days.astype(float) / 365.25)[column.codes], order


def _categories(
    table: Columns, role: Hashable, known: Sequence[str] = ()
) -> tuple[list[str], Floats]:
    """The ``known`` categories, then any new ones; and ``[row]`` indices into them."""
    column = cleaned(table.intact(role), False, None)
    texts = [None if label is None else loose(str(label)) for label in column.distinct]
    found = list(dict.fromkeys([*known, *sorted(filter(None, texts))]))
    places = {text: float(at) for at, text in enumerate(found)}
    return found, np.array([places.get(text or "", np.nan) for text in texts])[column.codes]


@attrs.frozen(eq=False)
class Feature:
    """One column. Its values are numbers, or indices of its categories; NaN where missing."""

    name: Hashable
    categories: list[str] | None
    values: Floats  # [arm of the log]
    # Two arguments of the fit, which hold for registers too.
    missing: frozenset[str] = frozenset()
    dayfirst: bool | None = None
    notation: str | None = None  # The decimal mark or order of dates that the log showed.

    @staticmethod
    def of(table: Columns, name: Hashable, arms: Counts, ids: Axis, is_group: bool) -> "Feature":
        """``arms[row]`` says whose each row is. One row with the value is enough for an arm."""
        alone = attrs.evolve(
            table, columns={name: table.columns["by" if is_group else "feature", name]}
        )
        categories = None
        by_row, notation = (None, None) if is_group else _numbers(alone, name)
        if by_row is None:
            categories, by_row = _categories(alone, name)
        rows, values = np.flatnonzero(~np.isnan(by_row)), np.full(len(ids), np.nan)
        if not len(rows):
            raise ModelError(f"{table.source}: the feature {name!r} has no values")
        values[arms[rows[::-1]]] = by_row[rows[::-1]]
        for row in rows[~np.isclose(values[arms[rows]], by_row[rows], 1e-9, 0)][:1]:
            raise table.error(
                row,
                f"the feature {name!r} changes in time for id {ids[arms[row]]!r}, and a model's "
                "transitions cannot; give one that stays, such as the year built, or put it in "
                "the state",
            )
        if len(categories or ()) > _MOST_CATEGORIES:
            raise ModelError(
                f"the feature {name!r} has {len(categories or ()):,} categories, such as "
                f"{listed(categories or (), 3)}; join them into at most {_MOST_CATEGORIES}"
            )
        if is_group:
            warn_of_slips(categories or (), "group")
        missing = frozenset() if is_group else table.missing
        return Feature(name, categories, values, missing, table.dayfirst, notation)

    def read(self, table: Columns, ids: Sequence[Hashable], sources: Counts) -> Floats:
        """``[row]`` of a register. An empty cell takes the log's value for ``sources[row]``."""
        table = attrs.evolve(table.without(self.missing, [self.name]), dayfirst=self.dayfirst)
        if self.categories is None:
            found, _ = _numbers(table, self.name, self.notation)
            if found is None:  # This raises, unless the column is empty.
                found = as_numbers(table, self.name)[table.columns[self.name].codes]
            low = np.nanmin(self.values)
            high = np.nanmax(self.values)
            margin = max(_OUTLIER_DEVIATIONS * np.nanstd(self.values), _ROUNDING * abs(high))
            is_outside = (found < low - margin) | (found > high + margin)
            how = f"far outside the log's range of {low:.4g} to {high:.4g}"
        else:
            found = _categories(table, self.name, self.categories)[1]
            is_outside, how = found >= len(self.categories), "a category that the log lacks"
        if is_outside.any():
            odd = listed((ids[at] for at in np.flatnonzero(is_outside).tolist()), 3)
            warn(
                f"{self.name!r} is {how} for {is_outside.sum():,} arms ({odd}); their "
                "transitions are a guess"
            )
        found = np.where(np.isnan(found) & (sources >= 0), self.values[sources], found)
        if np.isnan(found).any() and not np.isnan(self.values).any():
            odd = listed((ids[at] for at in np.flatnonzero(np.isnan(found)).tolist()), 3)
            warn(f"{self.name!r} is missing for the arms {odd}, which get the log's mean")
        return found

    def encoded(self, values: Floats) -> Floats:
        """``[arm, column]``: standardised numbers, or one-hot categories, centred on the log.

        A missing value gets the log's mean. If the log has any, an indicator column marks them.
        """

        def columns(raw: Floats) -> Floats:
            if self.categories is None:
                low, high = np.nanmin(self.values), np.nanmax(self.values)
                is_constant = high - low <= _ROUNDING * abs(high)
                return raw[:, None] * (0 if is_constant else 1 / np.nanstd(self.values))
            is_known = raw[:, None] < len(self.categories)
            return np.where(is_known, raw[:, None] == np.arange(len(self.categories)), np.nan)

        found = np.nan_to_num(columns(values) - np.nanmean(columns(self.values), axis=0))
        if np.isnan(self.values).any():
            found = np.column_stack([found, np.isnan(values) - np.isnan(self.values).mean()])
        return found
