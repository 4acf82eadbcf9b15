"""Plain-text tables, so that results print alike in a terminal, a log and a notebook."""

import html
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

from rich.cells import cell_len

from wcmdp._util.errors import ModelError

if TYPE_CHECKING:
    import pandas
    from _typeshed import SupportsRichComparison


_MOST_SHOWN = 16  # Rows of a shortened table, so that a result fits on one screen.


class Printable:
    """Shows ``str(self)`` at a prompt and in a notebook."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def number(value: float | None, digits: int = 6) -> str:
    """Format a figure; one that is not known is a dash."""
    return f"{value + 0.0:.{digits}g}" if value is not None and math.isfinite(value) else "-"


def table(header: Sequence[str], rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """Align the first ``left`` columns to the left and the others to the right."""
    widths = [max(map(cell_len, column)) for column in zip(header, *rows, strict=True)]

    def line(row: Sequence[str]) -> str:
        pads = [" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True)]
        cells = (text + pads[i] if i < left else pads[i] + text for i, text in enumerate(row))
        return "  ".join(cells).rstrip()

    return "\n".join(map(line, [header, ["-" * width for width in widths], *rows]))


def notable(weights: Sequence["SupportsRichComparison"]) -> list[int]:
    """The indices of the `_MOST_SHOWN` entries of greatest weight, in increasing order."""
    return sorted(sorted(range(len(weights)), key=weights.__getitem__, reverse=True)[:_MOST_SHOWN])


def short_table(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    weights: Sequence["SupportsRichComparison"],
) -> str:
    """A `table` of the `notable` rows, which says how many it leaves out."""
    shown = [rows[at] for at in notable(weights)]
    more = [f"... and {len(rows) - len(shown):,} more"] if len(shown) < len(rows) else []
    return "\n".join([table(header, shown), *more])


Record: TypeAlias = dict[str, object]


def rows_of(records: Sequence[Record]) -> tuple[list[str], list[list[object]]]:
    """The header and the rows of a table of records."""
    header = list(dict.fromkeys(key for record in records for key in record))
    return header, [[record.get(key) for key in header] for record in records]


class Tabular(Printable):
    """A result that is also a table, under the model's labels."""

    __slots__ = ()

    def records(self) -> list[Record]:
        """One flat dict per row."""
        raise NotImplementedError

    def to_frame(self) -> "pandas.DataFrame":
        """Return `records` as a pandas data frame."""
        try:
            import pandas
        except ImportError:
            raise ModelError("to_frame needs pandas; install it, or use records()") from None
        return pandas.DataFrame(self.records())
