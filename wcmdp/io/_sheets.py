"""The rows of a table as people save it: delimited text or a workbook."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any, TypeAlias

from wcmdp._errors import ModelError, TooLargeError
from wcmdp._files import PathLike
from wcmdp.io._text import decode, read_bytes

MAX_BYTES = 200_000_000
MAX_ROWS = 5_000_000
Rows: TypeAlias = Iterator[tuple[int, Sequence[str]]]  # With the row numbers that a person sees.
_END = "\0"


def readings(path: PathLike, names: Iterable[str]) -> list[Callable[[], Rows]]:
    """The ways to read a file, likeliest first: one per delimiter, or one per sheet."""
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(f"{path} is an old .xls or a protected workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, path)
    text = re.sub(r"\r\r\n|\r\n?", "\n", decode(data, path, names)).rstrip("\n")
    if text.count("\n") > MAX_ROWS:
        raise TooLargeError(f"{path} passes the limit of {MAX_ROWS:,} rows")

    def split_by(delimiter: str) -> Callable[[], Rows]:
        return lambda: _lines(text, delimiter, path)

    return list(map(split_by, ",;\t|"))


def _lines(text: str, delimiter: str, path: PathLike) -> Rows:
    # An unclosed quote would swallow the remaining rows in silence, and this last line with them.
    reader = csv.reader(io.StringIO(f"{text}\n{_END}"), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if row and row[-1].endswith(_END):
                if row != [_END]:
                    raise csv.Error("a quotation mark is never closed")
                return
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        why = (
            "a cell is too long; is a quotation mark left open?" if "limit" in str(error) else error
        )
        raise ModelError(f"{path}, row {number}: {why}") from None


def _sheets(data: bytes, path: PathLike) -> list[Callable[[], Rows]]:
    import openpyxl

    def damaged(error: Exception) -> ModelError:
        return ModelError(
            f"{path} is not a readable .xlsx workbook ({error}); save it as .xlsx or CSV"
        )

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked <= 3 * MAX_BYTES:
            with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception as error:  # openpyxl raises whatever its parsers do.
        raise damaged(error) from None
    if unpacked > 3 * MAX_BYTES:
        raise TooLargeError(f"{path} unpacks past the limit of {3 * MAX_BYTES // 10**6} MB")

    def reading(sheet: Any) -> Callable[[], Rows]:
        def rows() -> Rows:
            sheet.reset_dimensions()  # Some programs write wrong ones.
            try:
                yield from enumerate(([_shown(cell) for cell in row] for row in sheet.rows), 1)
            except Exception as error:
                raise damaged(error) from None

        return rows

    return list(map(reading, sorted(book.worksheets, key=lambda sheet: sheet is not book.active)))


def _shown(cell: Any) -> str:
    """A cell as the spreadsheet shows it, leading zeros included."""
    value = cell.value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if type(value) in (int, float) and value % 1 == 0:
        pattern = cell.number_format or ""
        return str(int(value)).zfill(len(pattern) if set(pattern) == {"0"} else 0)
    return "" if value is None else str(value)


def write_workbook(file: IO[bytes], rows: Iterable[Sequence[str]]) -> None:
    """Write every cell as text, so that none is run or loses its zeros."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    rows = list(rows)
    if len(rows) > 2**20:
        raise TooLargeError(f"a workbook holds at most {2**20:,} rows; write CSV")
    for row in filter(lambda row: ILLEGAL_CHARACTERS_RE.search("".join(row)), rows):
        raise ModelError(f"a workbook cannot hold the control character in {row}; write CSV")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("actions")
    for row in rows:
        cells = [WriteOnlyCell(sheet, text) for text in row]
        for cell in cells:
            cell.data_type, cell.number_format = "s", "@"
        sheet.append(cells)
    book.save(file)
