"""A table as coded columns."""

import itertools
import operator
import re
import sys
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import attrs
import numpy as np

from wcmdp._arrays import Counts
from wcmdp._errors import ModelError, suggestion

if TYPE_CHECKING:
    import pandas

BLANK = " \t\n\xa0\u2009\u202f\u3000\ufeff\u200b\u200e\u200f"
Choice: TypeAlias = Callable[[Sequence[Any]], Sequence[Hashable]]  # Columns, given the header.


def is_series(value: object) -> TypeGuard["pandas.Series"]:
    """Without importing pandas, which is optional."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def is_frame(value: object) -> TypeGuard["pandas.DataFrame"]:
    """Without importing pandas, which is optional."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def loose(text: str) -> str:
    """Text without the differences that a person does not mean."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'")
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", " ".join(plain.strip(BLANK).split()))


@attrs.frozen(eq=False)
class Column:
    """Each distinct entry once."""

    distinct: list[Any]
    codes: Counts  # [row]: which of them

    def first_row(self, code: int) -> int:
        """Where an entry first appears."""
        return int((self.codes == code).argmax())

    def changed(self, change: Callable[[Any], Hashable]) -> "Column":
        """With each entry changed, and those that become equal joined."""
        entries = list(map(change, self.distinct))
        if all(map(operator.is_, entries, self.distinct)):
            return self
        joined = column_of(entries, "a column")
        return Column(joined.distinct, joined.codes[self.codes])


def from_arrow(coded: Any) -> Column:
    """From an Arrow column that is dictionary-encoded, with no null or idle entry."""
    whole = coded.combine_chunks()
    return Column(whole.dictionary.to_pylist(), whole.indices.to_numpy().astype(np.int64))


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
            plain = values.cast(getattr(values.type, "value_type", values.type))
            return from_arrow(plain.dictionary_encode(null_encoding="encode"))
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

    def source_of(self, row: int) -> str:
        """The file or table that a row came from."""
        return self.below[1] if self.below and row >= self.below[0] else self.source

    def error(self, row: int, why: str) -> ModelError:
        """The error for one row."""
        return ModelError(f"{self.source_of(row)}, row {self.numbers[row]}: {why}")


def places_in(header: Sequence[Hashable], choose: Choice, where: str) -> dict[Hashable, int]:
    """Where each chosen column stands: by its very name, or else by one spelt like it."""
    plain, places = [loose(str(name)) for name in header], {}
    for name in choose(header):
        like = [at for at, own in enumerate(plain) if own == loose(str(name))]
        found = [at for at in like if header[at] == name] or like
        if len(found) > 1:
            raise ModelError(f"{where}: two columns are called {name!r}")
        if not found:
            near = suggestion(name, map(str, header))
            raise ModelError(f"{where}: missing column {name!r}; {near}")
        places[name] = found[0]
    return places
