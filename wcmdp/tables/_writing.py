"""Writing a workbook that reads back the same."""

import enum
import math
import re
from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import IO

import numpy as np

from wcmdp._util.errors import ModelError, TooLargeError
from wcmdp._util.files import EXACT_IN_A_SPREADSHEET

_COLUMN_WIDTH = 14  # Characters, at least: enough for most numbers and labels.
# The limits of an .xlsx sheet and of its cells.
_MAX_ROWS, _MAX_COLUMNS, _MAX_LETTERS = 2**20, 2**14, 2**15 - 1
_NOT_IN_XML = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# XML would turn a carriage return into a line feed, and a workbook takes _x000D_ for one.
_NEEDS_ESCAPE = re.compile(r"\r|_(?=x[0-9A-Fa-f]{4}[_\r])")


def _stored(value: object) -> float | str | None:
    """A number where a spreadsheet holds it exactly, and otherwise escaped text."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    if isinstance(value, float) and math.isfinite(value):
        return float(value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool | enum.Enum):
        return int(value) if abs(int(value)) < EXACT_IN_A_SPREADSHEET else str(value)
    return _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))


def _fault(text: str) -> str | None:
    """Why a workbook cannot hold this text."""
    if found := _NOT_IN_XML.search(text):
        return f"has the control character {found[0]!r}, which a workbook cannot hold; remove it"
    if len(text) > _MAX_LETTERS // 2 and len(text.encode("utf-16-le")) // 2 > _MAX_LETTERS:
        return f"is longer than the {_MAX_LETTERS:,} letters of a workbook's cell; shorten it"
    return None


def _checked(
    name: str, rows: Sequence[Sequence[object]], remedy: str
) -> list[list[float | str | None]]:
    if len(rows) > _MAX_ROWS or len(rows[0]) > _MAX_COLUMNS:
        raise TooLargeError(
            f"sheet {name!r} has {len(rows):,} rows of {len(rows[0]):,} cells, and a workbook "
            f"holds at most {_MAX_ROWS:,} of {_MAX_COLUMNS:,}; ask for fewer{remedy}"
        )
    stored = [list(map(_stored, row)) for row in rows]
    for number, row in enumerate(stored, 1):
        for heading, value in zip(rows[0], row, strict=True):
            if isinstance(value, str) and (fault := _fault(value)):
                raise ModelError(
                    f"sheet {name!r}, row {number}: {value[:40]!r} in column {heading!r} "
                    f"{fault}{remedy}"
                )
    return stored


def write_workbook(
    file: IO[bytes], sheets: Mapping[str, Sequence[Sequence[object]]], instead: str | None = None
) -> None:
    """Write each sheet's rows. All but numbers is text, so that none is run or loses its zeros.

    ``instead`` names a format that the user may choose for what a workbook cannot hold.
    """
    import openpyxl
    from openpyxl.cell.cell import WriteOnlyCell

    def cell(sheet: object, value: float | str | None) -> object:
        if isinstance(value, str):
            written = WriteOnlyCell(sheet, value)
            written.data_type, written.number_format = "s", "@"
        elif isinstance(value, float):  # openpyxl would drop the 17th digit.
            written = WriteOnlyCell(sheet, repr(value))
            written.data_type = "n"
        else:
            return value
        return written

    remedy = f", or write {instead}" if instead else ""
    tables = {name: _checked(name, rows, remedy) for name, rows in sheets.items()}
    book = openpyxl.Workbook(write_only=True)
    for name, rows in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for column, heading in zip(ascii_uppercase, rows[0], strict=False):
            sheet.column_dimensions[column].width = max(len(str(heading)) + 4, _COLUMN_WIDTH)
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(file)
