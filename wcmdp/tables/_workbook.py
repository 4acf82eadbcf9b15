"""The sheets of a workbook, as they are shown."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from wcmdp._util.arrays import Counts
from wcmdp._util.errors import ModelError, TooLargeError, WcmdpError
from wcmdp._util.files import EXACT_IN_A_SPREADSHEET, PathLike
from wcmdp.tables._cells import is_blank, simplest, with_line_feeds
from wcmdp.tables._columns import Column, column_of
from wcmdp.tables._header import NumberedRows
from wcmdp.tables._workbook_parts import Parts

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_MAX_UNPACKED = 600_000_000  # Bytes of XML, set by judgement to bound the memory that it takes.
# In a number format: quoted text, an escaped letter, padding or a code in brackets, or any letter.
_FORMAT_PARTS = re.compile(r'"([^"]*)"|\\(.)|([_*].|\[[^\]]*\])|(.)')


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        yield
    except (WcmdpError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine is no `Exception`.
        if "limit" in str(error):
            raise ModelError(
                f"{path} has a sheet that is too large ({error}); delete any stray cells far "
                "from the table, or save it as CSV"
            ) from None
        raise ModelError(
            f"{path} is not a readable .xlsx workbook ({error}); save it as .xlsx or CSV"
        ) from None


def _entry(value: object) -> str | float:
    """Text, as a CSV file would hold it. A fraction stays a number, with no mark to misread."""
    if isinstance(value, str):
        return with_line_feeds(value)
    if isinstance(value, float) and not value.is_integer():
        return value
    return str(simplest(value))


class Worksheet:
    """One sheet, which is read only when it is looked at."""

    def __init__(
        self, path: PathLike, book: "CalamineWorkbook", parts: Parts, title: str, hidden: bool
    ) -> None:
        self._path, self._book, self._parts, self._title = path, book, parts, title
        self.name: str | None = title
        self.hidden = hidden

    @cached_property
    def _sheet(self) -> "CalamineSheet":
        with _reading(self._path):
            return self._book.get_sheet_by_name(self._title)

    @cached_property
    def _grid(self) -> Sequence[Sequence[object]]:
        """From cell A1."""
        with _reading(self._path):
            return self._sheet.to_python(skip_empty_area=False)

    def rows(self) -> NumberedRows:
        """From the top."""
        for number, row in enumerate(self._grid, 1):
            texts = [str(_entry(value)) for value in row]
            while texts and not texts[-1]:
                texts.pop()
            yield number, texts

    def columns(
        self,
        header: int,
        places: Collection[int],
        used: Collection[int],
        ids: int | None,
        repeats_count: bool,
    ) -> tuple[Counts, dict[int, Column]]:
        """The rows' numbers and some columns, under row ``header``. Merged cells are filled in."""
        cells = {at: [row[at] for row in self._grid] for at in places}
        self._apply_special_cells(cells, header, ids)
        self._fill_merged(cells, header, used, ids, repeats_count)
        numbers = np.arange(header, len(next(iter(cells.values())))) + 1
        return numbers, {
            at: column_of(map(_entry, column[header:]), "a column") for at, column in cells.items()
        }

    def with_numbers(self, at: int, column: Column) -> Column:
        """The column at this place, with its whole numbers as numbers again and not as text."""
        values = (simplest(row[at]) for row in self._grid)
        wholes: dict[object, int] = {str(value): value for value in values if type(value) is int}
        return column.changed(lambda entry: wholes.get(entry, entry))

    def is_empty(self, number: int) -> bool:
        """Whether a row has no value in any column."""
        return number > len(self._grid) or all(map(is_blank, self._grid[number - 1]))

    def _apply_special_cells(
        self, cells: dict[int, list[object]], header: int, ids: int | None
    ) -> None:
        """Put errors in their places. Ids are read as shown, and other numbers keep their zeros."""
        with _reading(self._path):
            special_cells = [
                cell
                for cell in self._parts.special_cells(self._title)
                if cell.row >= header and cell.column in cells
            ]
        height = max((cell.row + 1 for cell in special_cells), default=0)
        for column in cells.values():  # To calamine, a last row of formulas alone is no row.
            column += [""] * (height - len(column))
        for row, at, text, pattern in special_cells:
            value = cells[at][row] = text or simplest(cells[at][row])
            is_whole = type(value) is int or (text or "").isdigit()
            if pattern and is_whole and (at == ids or set(pattern) == {"0"}):
                cells[at][row] = _with_pattern(str(value), pattern)
                if cells[at][row] is None:
                    raise self._id_error(row, value, "has a number format that changes its look")
        if ids is None:
            return
        for row, value in enumerate(cells[ids][header:], header):
            if isinstance(value, float) and abs(value) >= EXACT_IN_A_SPREADSHEET:
                raise self._id_error(row, value, "is too long for a number, and has lost digits")

    def _id_error(self, row: int, value: object, why: str) -> ModelError:
        return ModelError(f"{self._path}, row {row + 1}: the id {value} {why}; store ids as text")

    def _fill_merged(
        self,
        cells: dict[int, list[object]],
        header: int,
        used: Collection[int],
        ids: int | None,
        repeats_count: bool,
    ) -> None:
        """Copy a merged cell's value to the cells that it covers.

        A row with no value of its own in a used column only makes the row above it taller, and
        stays empty. But if ``repeats_count``, each row that an id covers is one more visit.
        """
        ranges = [area for area in self._sheet.merged_cell_ranges or () if area[0][0] >= header]
        if not ranges:
            return
        lines = zip(*(cells[at] for at in used), strict=True)
        rows = {row for row, line in enumerate(lines) if not all(map(is_blank, line))}
        for (top, left), (bottom, _) in ranges:
            if repeats_count and left == ids:
                rows.update(range(top, bottom + 1))
        height = max(rows, default=0) + 1
        for column in cells.values():  # Merged cells may reach below the last value.
            column += [""] * (height - len(column))
        for (top, left), (bottom, right) in ranges:
            if top >= len(self._grid) or left >= len(self._grid[top]):
                continue
            value = cells[left][top] if left in cells else self._grid[top][left]
            # A heading that is merged across the ids is no value of the other columns.
            right = left if ids is not None and left <= ids <= right else right
            for at in cells.keys() & range(left, right + 1):
                for row in rows.intersection(range(top, min(bottom + 1, height))):
                    cells[at][row] = value


def worksheets(data: bytes, path: PathLike) -> list[Worksheet]:
    """The active sheet comes first."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with _reading(path):
        parts = Parts(data)
        if parts.unpacked_bytes > _MAX_UNPACKED:
            raise TooLargeError(f"{path} unpacks past the limit of {_MAX_UNPACKED // 10**6} MB")
        active, book = parts.active, CalamineWorkbook.from_filelike(parts.in_usual_places())
    return [
        Worksheet(path, book, parts, sheet.name, sheet.visible != SheetVisibleEnum.Visible)
        for _, sheet in sorted(enumerate(book.sheets_metadata), key=lambda pair: pair[0] != active)
        if sheet.typ == SheetTypeEnum.WorkSheet
    ]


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
