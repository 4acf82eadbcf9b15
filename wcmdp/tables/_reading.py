"""Columns from any source: a file of text, a workbook, Parquet, a data frame or a dict."""

import os
from collections.abc import Hashable, Sequence

import attrs
import numpy as np

from wcmdp._util.arrays import Counts
from wcmdp._util.errors import ModelError, TooLargeError, listed, warn
from wcmdp._util.files import PathLike, without_guard
from wcmdp.tables._cells import BLANK, loose
from wcmdp.tables._columns import Choice, Column, Columns, blank_rows, places_in
from wcmdp.tables._delimited import DELIMITERS, Delimited, cells_up_to
from wcmdp.tables._frames import Frame, frame_of, parquet_frame
from wcmdp.tables._header import find_header
from wcmdp.tables._text import Text, read_bytes, text_of, unpacked
from wcmdp.tables._workbook import worksheets

# Set by judgement, so that a table and its decoded copies fit an ordinary computer's memory.
MAX_TABLE_BYTES = 500_000_000
MAX_ROWS = 10_000_000


@attrs.frozen
class _Request:
    """The arguments of `read_columns` that every reader needs."""

    required: list[str]
    choose: Choice
    keep: bool
    rows_are_steps: bool
    repeats_count: bool

    def places(
        self, header: Sequence[Hashable], where: str
    ) -> tuple[dict[Hashable, int], list[int]]:
        """Where the chosen columns stand, and where all stand that are to be read."""
        used = places_in(header, self.choose, where)
        named = [at for at, name in enumerate(header) if self.keep and str(name).strip(BLANK)]
        return used, sorted({*used.values(), *named})

    def table(
        self,
        source: str,
        header: Sequence[Hashable],
        used: dict[Hashable, int],
        numbers: Counts,
        columns: dict[int, Column],
    ) -> Columns:
        """Without the rows that have nothing in any used column, such as footnotes."""
        blank = blank_rows(columns[at] for at in used.values())
        if len(blank) and not self.rows_are_steps:
            warn(
                f"{source}: row {listed(numbers[blank].tolist(), 4)} is left out, as it is empty "
                f"in the columns {listed(used, 4)}"
            )
            numbers, columns = _without_rows(numbers, columns, blank)
        if not len(numbers):
            raise ModelError(f"{source} has a header but no arms or visits")
        kept = tuple((str(header[at]), column) for at, column in columns.items() if self.keep)
        return Columns(source, numbers, {name: columns[at] for name, at in used.items()}, kept=kept)


def read_columns(
    source: object,
    required: Sequence[Hashable],
    choose: Choice,
    names: Sequence[str] = (),
    what: str = "the table",
    *,
    keep: bool = False,
    rows_are_steps: bool = False,
    repeats_count: bool = False,
    ids_may_be_index: bool = False,
) -> Columns:
    """Read the columns that ``choose(header)`` names, under the first row that has ``required``.

    Parameters
    ----------
    required
        The first holds ids, which are read as a spreadsheet shows them.
    names
        Words that the table is expected to hold, which help to tell its code page.
    keep
        Also give all columns as `Columns.kept`. What they hold is never checked.
    rows_are_steps
        An empty row counts too.
    repeats_count
        A row that merged cells make a copy of the one above counts too, as in a log with no times.
    ids_may_be_index
        A pandas index stands for a column of ids that is not there.
    """
    request = _Request(list(map(str, required)), choose, keep, rows_are_steps, repeats_count)
    if not isinstance(source, str | os.PathLike):
        return _from_frame(frame_of(source, what), what, request, ids_may_be_index)
    data = unpacked(read_bytes(source, MAX_TABLE_BYTES), source, MAX_TABLE_BYTES)
    if data.startswith(b"PAR1"):
        frame = parquet_frame(data, source)
        _check_rows(frame.rows or 0, source)
        return _from_frame(frame, str(source), request, ids_may_be_index)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(
            f"{source} is an old .xls or a protected workbook; save it as .xlsx or CSV"
        )
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, source, request)
    text = text_of(data, source, [*request.required, *names])
    del data
    _check_rows(text.content.count("\n"), source)
    with cells_up_to(2 * len(text.content)):
        return _from_text(text, request, {name.casefold() for name in names})


def _check_rows(rows: int, path: PathLike) -> None:
    if rows > MAX_ROWS:
        raise TooLargeError(f"{path} passes the limit of {MAX_ROWS:,} rows")


def _without_rows(
    numbers: Counts, columns: dict[int, Column], dropped: Counts
) -> tuple[Counts, dict[int, Column]]:
    if not len(dropped):
        return numbers, columns
    rows = np.delete(np.arange(len(numbers)), dropped)
    return numbers[rows], {at: column.at(rows) for at, column in columns.items()}


def _from_text(text: Text, request: _Request, words: set[str]) -> Columns:
    path = text.path
    readings = [Delimited(text.content, delimiter, path, words) for delimiter in DELIMITERS]
    reading, number, header = find_header(path, readings, request.required)
    header = list(map(without_guard, header))
    used, places = request.places(header, f"{path}, row {number}")
    numbers, columns = reading.columns(number, len(header), places, request.rows_are_steps)
    if text.guess is not None:
        texts = [cell for at, column in columns.items() for cell in (header[at], *column.distinct)]
        deciding = [cell for at in used.values() for cell in (header[at], *columns[at].distinct)]
        recoded = text.recoder(texts, deciding)
        for at, column in columns.items():
            header[at], columns[at] = recoded(header[at]), column.changed(recoded)
    table = request.table(str(path), header, used, numbers, columns)
    return attrs.evolve(table, usual_mark={",": ".", ";": ","}.get(reading.delimiter))


def _from_workbook(data: bytes, path: PathLike, request: _Request) -> Columns:
    sheet, number, header = find_header(path, worksheets(data, path), request.required)
    used, places = request.places(header, f"{path}, row {number}")
    ids = next((at for name, at in used.items() if str(name) == request.required[0]), None)
    numbers, columns = sheet.columns(number, places, set(used.values()), ids, request.repeats_count)
    blank = () if request.rows_are_steps else blank_rows(columns.values())
    empty = np.array([row for row in blank if sheet.is_empty(numbers[row])], dtype=np.int64)
    table = request.table(str(path), header, used, *_without_rows(numbers, columns, empty))
    kept = tuple(
        (name, sheet.with_numbers(at, column))
        for at, (name, column) in zip(places, table.kept, strict=False)
    )
    return attrs.evolve(table, usual_mark=None, kept=kept)


def _from_frame(frame: Frame, what: str, request: _Request, ids_may_be_index: bool) -> Columns:
    header, ids = list(frame.header), request.required[0]
    # An index with a name stands in only for the default "id": a name that the user gave and
    # that the table lacks is more likely a mistake.
    if (
        ids_may_be_index
        and frame.index is not None
        and (ids == "id" or not header[frame.index])
        and loose(ids) not in (loose(str(name)) for name in header)
    ):
        header[frame.index] = ids
    used, places = request.places(header, what)
    columns = {at: frame.column(at, at in used.values()) for at in places}
    lengths = {name: len(columns[at].codes) for name, at in used.items()}
    if len(set(lengths.values())) > 1 or not max(lengths.values()):
        raise ModelError(f"{what}'s columns must have rows, and equally many: {lengths}")
    return request.table(what, header, used, np.arange(max(lengths.values())), columns)
