"""The rows of a workbook."""

import datetime
import io
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from string import ascii_uppercase
from typing import IO, TYPE_CHECKING, cast

import attrs

from wcmdp._errors import ModelError, TooLargeError
from wcmdp._files import PathLike
from wcmdp.tables._delimited import NumberedRows

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell

_MAX_UNPACKED = 600_000_000
_COLUMN_WIDTH = 14  # Characters.
_MAX_SHEET_ROWS = 2**20
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
# In a number format: quoted text, an escaped letter, padding or a code in brackets, or any letter.
_FORMAT_PARTS = re.compile(r'"([^"]*)"|\\(.)|([_*].|\[[^\]]*\])|(.)')


class Unreadable(str):
    """A cell that has no value to read. The text says why."""


class Formatted(str):
    """A whole number that is ``shown`` otherwise, or None if it is not known how."""

    shown: str | None


@attrs.frozen
class Sheet:
    """One way to read a file."""

    name: str | None
    rows: Callable[[], NumberedRows]
    hidden: bool = False
    delimiter: str = ""


def _damaged(path: PathLike, error: Exception) -> ModelError:
    return ModelError(f"{path} is not a readable .xlsx workbook ({error}); save it as .xlsx or CSV")


def _opened(data: bytes, values: bool) -> "Workbook":
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)


def sheets(data: bytes, path: PathLike) -> list[Sheet]:
    """The active sheet comes first."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED:
            raise TooLargeError(f"{path} unpacks past the limit of {_MAX_UNPACKED // 10**6} MB")
        book = _opened(data, values=True)
        parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
        formulas = _opened(data, values=False) if any(map(_FORMULA.search, parts)) else None
    except TooLargeError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do.
        raise _damaged(path, error) from None

    def rows(title: str) -> NumberedRows:
        views = [own[title] for own in (book, formulas) if own is not None]
        try:
            for view in views:
                view.reset_dimensions()  # Some programs write wrong ones.
            for number, lines in enumerate(zip(*(view.rows for view in views), strict=True), 1):
                yield number, list(map(_text, *lines))
        except Exception as error:
            raise _damaged(path, error) from None

    return [
        Sheet(sheet.title, partial(rows, sheet.title), sheet.sheet_state != "visible")
        for sheet in sorted(book.worksheets, key=lambda sheet: sheet is not book.active)
    ]


def _text(cell: "ReadOnlyCell", source: "ReadOnlyCell | None" = None) -> str:
    """A cell as the spreadsheet shows it, leading zeros included."""
    value = cell.value
    if value is None:
        if source is not None and source.data_type == "f" and cell.data_type == "n":
            return Unreadable("a formula with no stored value; open the workbook and save it again")
        return ""
    if cell.data_type == "e":
        return Unreadable(f"the error {value}")
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if type(value) not in (int, float) or value % 1:
        return str(value)
    digits, pattern = str(int(value)), cell.number_format or "General"
    if set(pattern) == {"0"}:
        return digits.zfill(len(pattern))
    if re.fullmatch(r"General|@|[#,0]+(\.[0#]+)?", pattern):
        return digits
    text = Formatted(digits)
    text.shown = _with_pattern(digits, pattern)
    return text


def _with_pattern(digits: str, pattern: str) -> str | None:
    """Fill a format such as ``000-000`` or ``"P"0000`` from the right."""
    if re.search(r"\[[<>=]", pattern) or digits.startswith("-"):
        return None
    parts = _FORMAT_PARTS.findall(pattern.split(";")[0])
    letters = [letter for *_, letter in parts]
    places = [at for at, letter in enumerate(letters) if letter in ("0", "#")]
    if not places or set(letters) & set(".,%/?Ee"):
        return None
    shown = [quoted + escaped + letter for quoted, escaped, _, letter in parts]
    for at in reversed(places):
        taken = digits if at == places[0] else digits[-1:]
        shown[at], digits = taken or letters[at].strip("#"), digits[:-1]
    return "".join(shown)


def write_workbook(file: IO[bytes], sheets: Mapping[str, Sequence[Sequence[object]]]) -> None:
    """Write each sheet's rows. All but numbers is text, so that none is run or loses its zeros."""
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def cell(sheet: object, value: object) -> object:
        if value is None or type(value) in (int, float):
            return value if value is None or math.isfinite(cast(float, value)) else None
        text = WriteOnlyCell(sheet, str(value))
        text.data_type, text.number_format = "s", "@"
        return text

    for rows in sheets.values():
        if len(rows) > _MAX_SHEET_ROWS:
            raise TooLargeError(f"a workbook holds at most {_MAX_SHEET_ROWS:,} rows; write CSV")
        for row in filter(lambda row: ILLEGAL_CHARACTERS_RE.search("".join(map(str, row))), rows):
            raise ModelError(f"a workbook cannot hold the control character in {row}; write CSV")
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for column, heading in zip(ascii_uppercase, rows[0], strict=False):
            sheet.column_dimensions[column].width = max(len(str(heading)) + 4, _COLUMN_WIDTH)
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(file)


def readable(path: PathLike, column: Hashable, is_id: bool, number: int, cell: str) -> str:
    """A cell's text; an id is read as the spreadsheet shows it."""
    if isinstance(cell, Unreadable):
        raise ModelError(f"{path}, row {number}: column {column!r} holds {cell}")
    if not (is_id and isinstance(cell, Formatted)):
        return str(cell)
    if cell.shown is None:
        raise ModelError(
            f"{path}, row {number}: the id {cell} has a number format that changes how it is "
            "shown; store the ids as text"
        )
    return cell.shown
