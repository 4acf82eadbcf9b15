"""Columns from any source: a file of text, a workbook, Parquet, a data frame or a dict."""

import os
import sys
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from wcmdp._arrays import Counts
from wcmdp._errors import ModelError, TooLargeError
from wcmdp._files import PathLike
from wcmdp._progress import progress_bar
from wcmdp.tables._columns import Choice, Column, Columns, column_of, is_frame, places_in
from wcmdp.tables._delimited import DELIMITERS, NumberedRows, regular_columns, split_rows
from wcmdp.tables._header import find_header
from wcmdp.tables._text import decode, read_bytes
from wcmdp.tables._workbook import Sheet, readable, sheets

MAX_TABLE_BYTES = 500_000_000
MAX_ROWS = 10_000_000
_BATCH = 250  # Rows. More would live long enough to keep the garbage collector busy.
_PACKED = {b"\x1f\x8b": "gzip", b"BZh9": "bz2", b"\x28\xb5\x2f\xfd": "zstd"}


def read_columns(
    source: object,
    required: Sequence[Hashable],
    choose: Choice,
    names: Sequence[str] = (),
    what: str = "the table",
) -> Columns:
    """Read the columns that ``choose(header)`` names, under the first row that has ``required``.

    The first required column holds ids, which are read as a spreadsheet shows them. ``names`` are
    words that the table is expected to hold, which help to tell its code page.
    """
    if not isinstance(source, str | os.PathLike):
        return _in_memory(source, choose, what)
    data = _unpacked(read_bytes(source, MAX_TABLE_BYTES), source)
    if data.startswith(b"PAR1"):
        return _in_memory(_parquet(data, source), choose, str(source))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(
            f"{source} is an old .xls or a protected workbook; save it as .xlsx or CSV"
        )
    text = None if data.startswith(b"PK\x03\x04") else _lines(decode(data, source, names), source)
    if text is None:
        readings = sheets(data, source)
    else:
        marks = {name.casefold() for name in names}
        readings = [
            Sheet(None, partial(split_rows, text, own, source, marks), delimiter=own)
            for own in DELIMITERS
        ]
    del data
    sheet, number, header, rows = find_header(source, readings, list(map(str, required)))
    places = places_in(header, choose, f"{source}, row {number}")
    found = None if text is None else regular_columns(text, sheet.delimiter, number, places)
    numbers, columns = found or _row_by_row(source, rows, places, required[0], text is None)
    if not len(numbers):
        raise ModelError(f"{source} has a header but no arms or visits")
    return Columns(str(source), numbers, columns)


def _unpacked(data: bytes, path: PathLike) -> bytes:
    codec = next((name for mark, name in _PACKED.items() if data.startswith(mark)), None)
    if codec is None:
        return data
    import pyarrow as pa

    try:
        with pa.CompressedInputStream(pa.BufferReader(data), codec) as stream:
            data = stream.read(MAX_TABLE_BYTES + 1)
    except (OSError, pa.ArrowException) as error:
        raise ModelError(f"{path} is packed with {codec}, but damaged ({error})") from None
    if len(data) > MAX_TABLE_BYTES:
        raise TooLargeError(f"{path} unpacks past the limit of {MAX_TABLE_BYTES // 10**6} MB")
    return data


def _parquet(data: bytes, path: PathLike) -> object:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        _check_rows(file.metadata.num_rows, path)
        return file.read(use_threads=False)
    except (OSError, pa.ArrowException) as error:
        raise ModelError(f"{path} is not a readable Parquet file ({error})") from None


def _check_rows(rows: int, path: PathLike) -> None:
    if rows > MAX_ROWS:
        raise TooLargeError(f"{path} passes the limit of {MAX_ROWS:,} rows")


def _lines(text: str, path: PathLike) -> str:
    """With one kind of line end, and none after the last line."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\n")
    _check_rows(text.count("\n"), path)
    return text


def _row_by_row(
    path: PathLike, rows: NumberedRows, places: dict[Hashable, int], ids: Hashable, is_sheet: bool
) -> tuple[Counts, dict[Hashable, Column]]:
    width, numbers = max(places.values()) + 1, list[int]()
    cells: dict[Hashable, list[str]] = {name: [] for name in places}
    with progress_bar(None, after=1) as update:
        while batch := list(islice(rows, _BATCH)):
            own_numbers, lines = zip(*batch, strict=True)
            numbers += own_numbers
            if min(map(len, lines)) < width:
                lines = tuple([*line, *[""] * width] for line in lines)
            for name, place in places.items():
                column = map(itemgetter(place), lines)
                if is_sheet:
                    column = map(partial(readable, path, name, name == ids), own_numbers, column)
                cells[name] += map(sys.intern, column)
            update(f"reading {Path(path).name}: {len(numbers):,} rows", 1)
    return np.array(numbers), {name: column_of(own, str(name)) for name, own in cells.items()}


def _in_memory(table: Any, choose: Choice, what: str) -> Columns:
    if is_frame(table):
        in_index = [name for name in table.index.names if name and name not in table.columns]
        table = table.reset_index(in_index) if in_index else table
        header, values = list(table.columns), [own for _, own in table.items()]
    elif isinstance(table, Mapping):
        header, values = list(table), list(table.values())
    elif hasattr(table, "__arrow_c_stream__"):
        import pyarrow as pa

        table = pa.table(table)
        header, values = table.column_names, table.columns
    else:
        raise ModelError(
            f"{what} must be a path, a data frame or a dict of columns, not {type(table).__name__}"
        )
    places = places_in(header, choose, what)
    columns = {name: column_of(values[at], f"column {name!r}") for name, at in places.items()}
    lengths = {name: len(column.codes) for name, column in columns.items()}
    if len(set(lengths.values())) > 1 or not max(lengths.values()):
        raise ModelError(f"{what}'s columns must have rows, and equally many: {lengths}")
    return Columns(what, np.arange(max(lengths.values())), columns)
