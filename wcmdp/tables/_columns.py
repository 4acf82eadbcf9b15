"""A table as coded columns."""

import itertools
import operator
import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import attrs
import numpy as np

from wcmdp._util.arrays import Counts
from wcmdp._util.errors import ModelError, suggestion, warn
from wcmdp.tables._cells import SPREADSHEET_ERRORS, UNCOMPUTED, is_blank, loose

if TYPE_CHECKING:
    import pandas
    import pyarrow

Choice: TypeAlias = Callable[[Sequence[Hashable]], Sequence[Hashable]]  # Columns, given the header.


def is_series(value: object) -> TypeGuard["pandas.Series"]:
    """Tell without importing pandas, which is optional."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def is_frame(value: object) -> TypeGuard["pandas.DataFrame"]:
    """Tell without importing pandas, which is optional."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


@attrs.frozen(eq=False)
class Column:
    """A dictionary-encoded column: each distinct entry once, and an index for each row."""

    distinct: list[Any]
    codes: Counts  # [row]: which of them

    def first_row(self, code: int) -> int:
        """Where an entry first appears."""
        return int((self.codes == code).argmax())

    def changed(self, change: Callable[[Any], Hashable]) -> "Column":
        """With each entry changed, and those that become equal joined."""
        entries = list(map(change, self.distinct))
        return self if all(map(operator.is_, entries, self.distinct)) else self.renamed(entries)

    def renamed(self, entries: Sequence[Hashable]) -> "Column":
        """With these in the place of the distinct entries, and equal ones joined."""
        joined = column_of(entries, "a column")
        return Column(joined.distinct, joined.codes[self.codes])

    def at(self, rows: Counts) -> "Column":
        """Only these rows."""
        present = column_of(self.codes[rows].tolist(), "a column")
        return Column([self.distinct[code] for code in present.distinct], present.codes)

    def cells(self) -> list[Any]:
        """One entry for each row."""
        return [self.distinct[code] for code in self.codes.tolist()]


def from_arrow(values: "pyarrow.ChunkedArray | pyarrow.Array") -> Column:
    """From an Arrow column of any type that has no parts. Missing entries become None."""
    import pyarrow as pa

    whole = values.combine_chunks() if isinstance(values, pa.ChunkedArray) else values
    if isinstance(whole, pa.DictionaryArray):  # Its entries may be repeated, or in no row.
        indices, entries = from_arrow(whole.indices), whole.dictionary.to_pylist()
        return indices.renamed([None if at is None else entries[at] for at in indices.distinct])
    if isinstance(whole, pa.ExtensionArray):
        stored = from_arrow(whole.storage)
        entries = whole.type.wrap_array(pa.array(stored.distinct, whole.storage.type)).to_pylist()
        return stored.renamed(entries)
    coded = whole.dictionary_encode(null_encoding="encode")
    return Column(coded.dictionary.to_pylist(), coded.indices.to_numpy().astype(np.int64))


def column_of(values: Any, what: str) -> Column:
    """From a list, an array, a series or an Arrow column, whose missing entries become None."""
    if is_series(values):
        codes, distinct = values.factorize(use_na_sentinel=False)
        return Column(list(distinct), codes.astype(np.int64))
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype != object:
        distinct, codes = np.unique(values, return_inverse=True)
        return Column(list(distinct) if values.dtype.kind == "M" else distinct.tolist(), codes)
    try:
        if hasattr(values, "dictionary_encode"):
            return from_arrow(values)
        numbers: dict[Hashable, int] = defaultdict(itertools.count().__next__)
        codes = np.fromiter(map(numbers.__getitem__, values), dtype=np.int64)
    except (TypeError, NotImplementedError):
        raise ModelError(f"{what} must hold numbers, dates or labels") from None
    return Column(list(numbers), codes)


@attrs.frozen(eq=False)
class Columns:
    """Some columns of a table, under the names that they were asked for by."""

    source: str
    numbers: Counts  # [row]: the number that a person sees
    columns: dict[Hashable, Column]
    below: tuple[int, str] | None = None  # The row from which another source follows, and that.
    # Two arguments of `fit`. They are only carried here, for those who call `as_numbers` and
    # `as_dates`: the user's codes for an empty cell, in `loose` form, and the order of dates.
    missing: frozenset[str] = frozenset()
    dayfirst: bool | None = None
    # The decimal mark that is usual in this kind of source: a comma in a file split by semicolons,
    # and None where both are usual, as between tabs or in the text cells of a workbook.
    usual_mark: str | None = "."
    kept: tuple[tuple[str, Column], ...] = ()  # If asked for: all columns, under their headings.

    def source_of(self, row: int) -> str:
        """The file or table that a row came from."""
        return self.below[1] if self.below and row >= self.below[0] else self.source

    def error(self, row: int, why: str) -> ModelError:
        """The error for one row."""
        return ModelError(f"{self._place(row)}: {why}")

    def _place(self, row: int) -> str:
        return f"{self.source_of(row)}, row {self.numbers[row]}"

    def warn_of_entry(self, name: Hashable, code: int, why: str) -> None:
        """Warn about the first row with an entry."""
        warn(f"{self._place(self.columns[name].first_row(code))}: {why}")

    def entry_error(self, name: Hashable, code: int, why: str) -> ModelError:
        """The error for the first row with an entry. A failed formula is named as the cause."""
        column = self.columns[name]
        entry, where = column.distinct[code], f"column {heading(name)!r}"
        if entry in SPREADSHEET_ERRORS:
            why = f"{where} holds the error {entry}; correct the formula, or clear the cell"
        if entry == UNCOMPUTED:
            why = f"{where} holds a formula with no stored value; open the workbook and save it"
        return self.error(column.first_row(code), why)

    def intact(self, name: Hashable) -> Column:
        """The column, checked for errors and null characters, which would pass for labels."""
        column = self.columns[name]
        for code, entry in enumerate(column.distinct):
            if isinstance(entry, str) and (entry in SPREADSHEET_ERRORS or "\0" in entry):
                why = f"{entry[:40]!r} in column {heading(name)!r} has a null character; remove it"
                raise self.entry_error(name, code, why)
        return column

    def without(self, codes: frozenset[str], names: Collection[Hashable]) -> "Columns":
        """With the user's ``codes`` for a missing value made empty in these columns."""

        def emptied(entry: Hashable) -> Hashable:
            return None if loose(str(entry)) in codes else entry

        changed = {name: self.columns[name].changed(emptied) for name in names if codes}
        return attrs.evolve(self, columns=self.columns | changed, missing=codes)


def heading(name: Hashable) -> Hashable:
    """What the user calls a column whose key may be a role and a name."""
    return name[-1] if isinstance(name, tuple) else name


def places_in(header: Sequence[Hashable], choose: Choice, where: str) -> dict[Hashable, int]:
    """Where each chosen column stands: by its very name, or else by one spelt like it."""
    plain, places = [loose(str(name)) for name in header], {}
    for name in choose(header):
        like = [at for at, text in enumerate(plain) if text == loose(str(name))]
        found = [at for at in like if header[at] == name] or like
        if len(found) > 1:
            raise ModelError(f"{where}: two columns are called {name!r}; rename one")
        if not found:
            near = suggestion(name, map(str, header))
            raise ModelError(f"{where}: missing column {name!r}; {near}")
        places[name] = found[0]
    return places


def blank_rows(columns: Iterable[Column]) -> Counts:
    """The rows that are empty in all these columns."""
    marks = []
    for column in sorted(columns, key=lambda column: len(column.distinct)):
        blanks = list(map(is_blank, column.distinct))
        if not any(blanks):
            return np.zeros(0, dtype=np.int64)
        marks.append(np.array(blanks)[column.codes])
    return np.flatnonzero(np.logical_and.reduce(marks))
