"""Finding a table's header, and reading the columns under it."""

import itertools
import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, cast

import attrs
import numpy as np

from wcmdp._arrays import Counts
from wcmdp._errors import ModelError, TooLargeError, listed, suggestion, warn
from wcmdp._files import PathLike
from wcmdp._progress import progress_bar
from wcmdp.tables._delimited import DELIMITERS, NumberedRows, split_rows
from wcmdp.tables._text import decode, read_bytes
from wcmdp.tables._workbook import Formatted, Sheet, Unreadable, sheets

MAX_TABLE_BYTES = 500_000_000
MAX_ROWS = 10_000_000
_HEADER_WITHIN = 100
_BATCH = 250  # Rows. More would live long enough to keep the garbage collector busy.
_REPORTED = 100 * _BATCH
BLANK = " \t\n\xa0\u2009\u202f\u3000\ufeff\u200b\u200e\u200f"


def loose(text: str) -> str:
    """Text without the differences that a person does not mean."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'")
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", " ".join(plain.strip(BLANK).split()))


@attrs.frozen(eq=False)
class Column:
    """Each distinct entry once, in the order in which they first appear."""

    distinct: list[Any]
    codes: Counts  # [row]: which of them

    def first_row(self, code: int) -> int:
        """Where an entry first appears."""
        return int((self.codes == code).argmax())

    def changed(self, change: Callable[[Any], Hashable]) -> "Column":
        """With each entry changed, and those that become equal joined."""
        numbers: dict[Hashable, int] = {}
        codes = [numbers.setdefault(change(entry), len(numbers)) for entry in self.distinct]
        return Column(list(numbers), np.array(codes, dtype=np.int64)[self.codes])


@attrs.frozen(eq=False)
class Columns:
    """Some columns of a table, under the names that they were asked for by."""

    source: str
    numbers: Counts  # [row]: the number that a person sees
    columns: dict[Hashable, Column]

    def error(self, row: int, why: str) -> ModelError:
        """The error for one row."""
        return ModelError(f"{self.source}, row {self.numbers[row]}: {why}")


def _readings(path: PathLike, names: Sequence[str]) -> list[Sheet]:
    """The ways to read a file, likeliest first: one per delimiter, or one per sheet."""
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError(f"{path} is an old .xls or a protected workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return sheets(data, path)
    text = decode(data, path, names)
    del data
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\n")
    if text.count("\n") > MAX_ROWS:
        raise TooLargeError(f"{path} passes the limit of {MAX_ROWS:,} rows")
    marks = {name.casefold() for name in names}
    return [
        Sheet(None, partial(split_rows, text, delimiter, path, marks)) for delimiter in DELIMITERS
    ]


def _filled(sheet: Sheet) -> NumberedRows:
    return (entry for entry in sheet.rows() if "".join(entry[1]).strip(BLANK))


def _has_header(sheet: Sheet, wanted: set[str]) -> bool:
    return any(wanted <= set(map(loose, row)) for _, row in islice(_filled(sheet), _HEADER_WITHIN))


def _find_header(
    path: PathLike, readings: list[Sheet], required: Sequence[str]
) -> tuple[int, Sequence[str], NumberedRows]:
    wanted = set(map(loose, required))
    nearest: tuple[int, int, int, Sequence[str]] = (-1, 0, 0, [])
    visible, problem = [sheet for sheet in readings if not sheet.hidden], None
    for at, sheet in enumerate(visible):
        rows = _filled(sheet)
        try:
            for number, row in islice(rows, _HEADER_WITHIN):
                found = wanted & set(map(loose, row))
                if found == wanted and len(row) > 1:
                    others = [
                        own.name
                        for own in visible[at + 1 :]
                        if own.name and _has_header(own, wanted)
                    ]
                    if others:
                        warn(f"{path}: only sheet {sheet.name!r} is read, and not {listed(others)}")
                    return number, row, rows
                nearest = max(nearest, (len(found), len(row), -number, row))
        except ModelError as error:  # It may come of trying the wrong delimiter.
            problem = problem or error
    count, _, number, row = nearest
    if problem is not None or count < 0:
        raise problem or ModelError(f"{path} has no rows")
    missing = [name for name in required if loose(name) not in map(loose, row)]
    hidden = [sheet.name for sheet in readings if sheet.hidden and _has_header(sheet, wanted)]
    raise ModelError(
        f"{path}, row {-number}: missing column {listed(missing)}; the header must have "
        f"{listed(required)}, but has {listed(cell.strip()[:40] for cell in row)}"
        + (f" (the hidden sheet {listed(hidden)} is not read)" if hidden else "")
    )


def read_columns(
    path: PathLike,
    required: Sequence[str],
    choose: Callable[[Sequence[str]], Sequence[str]],
    names: Sequence[str] = (),
) -> Columns:
    """Read the columns that ``choose(header)`` names, under the first row that has ``required``.

    The first required column holds ids, which are read as a spreadsheet shows them. ``names`` are
    words that the table is expected to hold, which help to tell its code page.
    """
    readings = _readings(path, names)
    number, header, rows = _find_header(path, readings, required)
    plain, places = list(map(loose, header)), {}
    for name in choose(header):
        if plain.count(loose(name)) != 1:
            why = (
                f"two columns are called {name!r}"
                if loose(name) in plain
                else f"missing column {name!r}; {suggestion(name, header)}"
            )
            raise ModelError(f"{path}, row {number}: {why}")
        places[name] = plain.index(loose(name))
    is_workbook, width = readings[0].name is not None, max(places.values()) + 1
    seen: dict[str, dict[str, int]] = {
        name: defaultdict(itertools.count().__next__) for name in places
    }
    numbers, codes = array("q"), {name: array("q") for name in places}
    with progress_bar(None, after=1) as update:
        while batch := list(islice(rows, _BATCH)):
            own_numbers, cells = zip(*batch, strict=True)
            numbers.extend(own_numbers)
            if min(map(len, cells)) < width:
                cells = tuple([*row, *[""] * width] for row in cells)
            for name, place in places.items():
                column = map(itemgetter(place), cells)
                if is_workbook:
                    readable = partial(_readable, path, name, name == required[0])
                    column = map(readable, own_numbers, column)
                codes[name].fromlist(list(map(seen[name].__getitem__, column)))
            if len(numbers) % _REPORTED == 0:
                update(f"reading {Path(path).name}: {len(numbers):,} rows", 1)
    if not numbers:
        raise ModelError(f"{path} has a header but no arms or visits")
    columns = {name: Column(list(seen[name]), np.asarray(codes[name], np.int64)) for name in places}
    return Columns(str(path), np.asarray(numbers, np.int64), cast(dict[Hashable, Column], columns))


def _readable(path: PathLike, column: str, is_id: bool, number: int, cell: str) -> str:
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


def look_up(
    table: Columns, name: Hashable, known: Sequence[str], what: str, other: int | None = None
) -> Counts:
    """``[row]``: the index among ``known`` of each entry, or else ``other``."""
    column, exact = table.columns[name], {text: at for at, text in enumerate(known)}
    near: dict[str, list[int]] = {}
    found = []
    for code, text in enumerate(column.distinct):
        matches = [exact[own] for own in (text, text.strip()) if own in exact][:1]
        if not matches:
            for at, own in enumerate(() if near else known):
                near.setdefault(loose(own), []).append(at)
            # A spreadsheet, or this program, may have put an apostrophe before a name such as "+1".
            matches = near.get(loose(text)) or near.get(loose(text.strip().removeprefix("'")), [])
        if not matches and other is not None and text.strip():
            matches = [other]
        if len(matches) != 1:
            why = f"unknown {what} {text.strip()[:80]!r}; {suggestion(text.strip(), known)}"
            if matches:
                why = f"{what} {text!r} could be any of {listed(known[at] for at in matches)}"
            raise table.error(
                column.first_row(code), why if text.strip() else f"the {what} is missing"
            )
        found.append(matches[0])
    return np.array(found, dtype=np.int64)[column.codes]
