"""Typed tables: data frames, dicts of columns and Parquet files. Only chosen columns are read."""

import importlib.util
import io
import math
import sys
import uuid
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING

import attrs
import numpy as np

from wcmdp._util.errors import ModelError
from wcmdp._util.files import PathLike
from wcmdp.tables._cells import BLANK, Decoded, is_missing, with_line_feeds
from wcmdp.tables._columns import Column, column_of, is_frame

if TYPE_CHECKING:
    import pandas
    import pyarrow

_UUID_BYTES = 16
_NARROW_FLOATS = {"float32": np.float32, "float": np.float32, "float16": np.float16}


@attrs.frozen
class Frame:
    """A header, and a way to get each column."""

    header: list[Hashable]
    values: Callable[[int], object]
    rows: int | None = None  # If that is known before any column is read.
    index: int | None = None  # The place of a pandas index that is more than a numbering.

    def column(self, at: int, is_used: bool) -> Column:
        """With the entries that the same table would have in any other form."""
        values = self.values(at)
        try:
            column = column_of(values, "a column")
        except (TypeError, ValueError, OverflowError):  # Lists, say, or dates past the year 9999.
            if is_used:
                raise ModelError(
                    f"column {self.header[at]!r} must hold numbers, dates or labels"
                ) from None
            column = _as_text(values)
        return _plain(column, values)


def _as_text(values: "pyarrow.ChunkedArray") -> Column:
    """For a column of a Parquet file that is only kept."""
    with suppress(NotImplementedError, ValueError):
        return column_of(values.cast("string"), "a column")
    return column_of(
        [None if cell is None else str(cell) for cell in values.to_pylist()], "a column"
    )


def _plain(column: Column, values: object) -> Column:
    """With None for any missing value, text for bytes, and short floats as they print."""
    types = set(map(type, column.distinct))
    if types <= {int, bool}:
        return column
    dtype = getattr(values, "dtype", getattr(values, "type", ""))
    narrow = _NARROW_FLOATS.get(str(dtype).lower().removesuffix("[pyarrow]"))
    as_text = _bytes_reader([entry for entry in column.distinct if isinstance(entry, bytes)])

    def plain(entry: Hashable) -> Hashable:
        if isinstance(entry, str):
            return with_line_feeds(entry)
        if isinstance(entry, bytes):
            text = Decoded(as_text(entry))
            text.raw = bytes(entry)
            return text
        is_empty = math.isnan(entry) if type(entry) is float else is_missing(entry)
        if is_empty:
            return None
        return float(str(narrow(entry))) if narrow and isinstance(entry, float) else entry

    return column.changed(plain)


def _bytes_reader(entries: list[bytes]) -> Callable[[bytes], str]:
    """A binary column is text if all of it is, or else UUIDs, or else written in hexadecimal."""
    with suppress(UnicodeDecodeError):
        if all("".join(entry.decode().split()).isprintable() for entry in entries):
            return lambda entry: with_line_feeds(entry.decode()).strip(BLANK)
    if all(len(entry) == _UUID_BYTES for entry in entries):
        return lambda entry: str(uuid.UUID(bytes=entry))
    return bytes.hex


def frame_of(table: object, what: str) -> Frame:
    """From a data frame of any library that speaks Arrow, or a dict of columns."""
    if is_frame(table):
        return _from_pandas(table)
    if isinstance(table, Mapping):
        return Frame(list(table), list(table.values()).__getitem__)
    if "polars" in sys.modules and isinstance(table, sys.modules["polars"].DataFrame):
        # Arrow has no form for Python objects, and none that it can read for 128-bit integers.
        def values(at: int) -> object:
            series = table.to_series(at)
            is_foreign = str(series.dtype) in ("Object", "Int128", "UInt128")
            return series.to_list() if is_foreign else series.to_arrow()

        return Frame(table.columns, values)
    if hasattr(table, "__arrow_c_stream__"):
        import pyarrow as pa

        whole = pa.table(table)
        return _from_arrow(whole.schema, len(whole), lambda at: whole.select([at]))
    raise ModelError(
        f"{what} must be a path, a data frame or a dict of columns, not {type(table).__name__}"
    )


def parquet_frame(data: bytes, path: PathLike) -> Frame:
    """From the bytes of a Parquet file."""
    import pyarrow as pa
    from pyarrow import parquet

    def damaged(error: Exception) -> ModelError:
        return ModelError(f"{path} is not a readable Parquet file ({error}); save it again")

    def read(at: int) -> "pyarrow.Table":
        try:
            name = schema.names[at]
            found = file.read([name], use_threads=False)
            namesakes = found.schema.get_all_field_indices(name)
            return found.select([namesakes[schema.names[:at].count(name)]])
        except (OSError, pa.ArrowException) as error:
            raise damaged(error) from None

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        schema = file.schema_arrow
        # Parquet stores most text as codes, which need not be spelt out and then coded again.
        texts = [field.name for field in schema if field.type in (pa.string(), pa.large_string())]
        file = parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts)
    except (OSError, pa.ArrowException) as error:
        raise damaged(error) from None
    return _from_arrow(schema, file.metadata.num_rows, read)


def _from_pandas(table: "pandas.DataFrame") -> Frame:
    header, width, index = list(table.columns), table.shape[1], table.index
    is_numbering = type(index).__name__ == "RangeIndex"
    levels = [
        level
        for level, name in enumerate(index.names)
        if name not in header and (name is not None or (index.nlevels == 1 and not is_numbering))
    ]

    def values(at: int) -> object:
        if at < width:
            return table.iloc[:, at]
        return index.get_level_values(levels[at - width]).to_series()

    names = ["" if index.names[level] is None else index.names[level] for level in levels]
    return Frame(header + names, values, index=width if levels and index.nlevels == 1 else None)


def _from_arrow(
    schema: "pyarrow.Schema", rows: int, select: Callable[[int], "pyarrow.Table"]
) -> Frame:
    """pandas keeps its index, and the meaning of its periods, in the schema's metadata."""
    header, ranges, places = list(schema.names), {}, []
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    for index in indexes:
        if isinstance(index, dict) and index["name"] not in (None, *header):
            numbers = range(index["start"], index["stop"], index["step"])
            if len(numbers) == rows:
                places.append(len(header))
                ranges[len(header)] = numbers
                header.append(index["name"])
        elif index in header:
            places.append(header.index(index))
            header[places[-1]] = "" if index.startswith("__index_level_") else index

    def values(at: int) -> object:
        if at in ranges:
            return ranges[at]
        table, field = select(at), schema.field(at)
        extension = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
        is_of_pandas = getattr(field.type, "extension_name", extension).startswith("pandas.")
        if is_of_pandas and importlib.util.find_spec("pandas"):
            return _by_pandas(table)
        return table.column(0)

    return Frame(header, values, rows, places[0] if len(places) == len(indexes) == 1 else None)


def _by_pandas(table: "pyarrow.Table") -> "pandas.Series":
    """Through Parquet, since pandas tells Arrow of its types only when it reads or writes that."""
    import pandas
    from pyarrow import parquet

    file = io.BytesIO()
    parquet.write_table(table.replace_schema_metadata(None), file)
    return pandas.read_parquet(file).iloc[:, 0]
