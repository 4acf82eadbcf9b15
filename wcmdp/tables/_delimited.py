"""Delimited text: whole columns by Arrow, or rows by `csv` where lines and rows differ."""

import csv
import io
import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from itertools import chain
from operator import methodcaller
from typing import TypeAlias

import numpy as np

from wcmdp._arrays import Counts
from wcmdp._errors import ModelError, warn
from wcmdp._files import PathLike
from wcmdp.tables._columns import BLANK, Column, from_arrow

# With the numbers that a person sees.
NumberedRows: TypeAlias = Iterator[tuple[int, Sequence[str]]]
DELIMITERS = ",;\t|"
_END = "\0"
_PART, _BLOCK = 2**20, 2**24  # Letters at a time: for `csv`, and for Arrow.
_DIGIT = re.compile(r"\d")


def regular_columns(
    text: str, delimiter: str, header: int, places: dict[Hashable, int]
) -> tuple[Counts, dict[Hashable, Column]] | None:
    """The row numbers and the columns under line ``header``, if each line is one whole row."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    *titles, body = text.split("\n", header)
    if len(titles) < header or titles[-1].count('"') % 2 or body[body.rfind("\n") :].count('"') % 2:
        return None
    if '"' in body and (f'{delimiter} "' in body or f"{delimiter}  " in body or '\n "' in body):
        return None  # Arrow takes a quotation mark after a space for text.
    names, coded = [f"f{at}" for at in set(places.values())], pa.dictionary(pa.int32(), pa.string())
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(body.encode()),
            arrow_csv.ReadOptions(
                autogenerate_column_names=True, use_threads=False, block_size=_BLOCK
            ),
            arrow_csv.ParseOptions(
                delimiter=delimiter, newlines_in_values='"' in body, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, coded), include_columns=names
            ),
        )
    except pa.ArrowException:
        return None
    columns = {
        name: from_arrow(table[f"f{at}"]).changed(methodcaller("lstrip", " "))
        for name, at in places.items()
    }
    blanks = [np.array([not own.strip(BLANK) for own in c.distinct]) for c in columns.values()]
    if all(map(np.any, blanks)):
        by_row = [own[column.codes] for own, column in zip(blanks, columns.values(), strict=True)]
        if np.logical_and.reduce(by_row).any():
            return None
    if '"' in body and len(table) != body.count("\n") + 1:
        return None
    return header + 1 + np.arange(len(table)), columns


def _lines(text: str) -> Iterator[Iterable[str]]:
    """In parts, since a `StringIO` takes four bytes a letter."""
    first = 0
    while first < len(text):
        last = text.find("\n", first + _PART) + 1 or len(text)
        yield io.StringIO(text[first:last] if last < len(text) else f"{text[first:]}\n")
        first = last
    # An unclosed quote would swallow the remaining rows in silence, and this last line with them.
    yield [_END]


def split_rows(text: str, delimiter: str, path: PathLike, names: Collection[str]) -> NumberedRows:
    """``names`` are words that mark a line as a row of data, in lower case."""
    reader = csv.reader(
        chain.from_iterable(_lines(text)), delimiter=delimiter, skipinitialspace=True
    )
    number = 1
    try:
        for row in reader:
            if row and row[-1].endswith(_END):
                if row != [_END]:
                    raise csv.Error("a quotation mark is never closed")
                return
            if reader.line_num > number:
                _check_no_row_is_swallowed(row, delimiter, names, f"{path}, row {number}")
            yield number, row
            number = reader.line_num + 1
    except csv.Error as error:
        why = (
            "a cell is too long; is a quotation mark left open?" if "limit" in str(error) else error
        )
        raise ModelError(f"{path}, row {number}: {why}") from None


def _check_no_row_is_swallowed(
    row: list[str], delimiter: str, names: Collection[str], where: str
) -> None:
    """A cell may span lines, but two stray quotation marks make one of the rows between them."""

    def kinds(cells: Sequence[str]) -> list[str]:
        plain = (cell.strip(' "').casefold() for cell in cells)
        return ["name" if own in names else "number" if _DIGIT.search(own) else "" for own in plain]

    broken = next((at for at, cell in enumerate(row) if "\n" in cell), 0)
    for line in delimiter.join(row).split("\n")[1:]:
        # A row has like cells in like places, and a remark that runs over two lines does not.
        cells = line.split(delimiter)
        own, first = kinds(cells), kinds(row)
        if len(cells) < 2 or own[:broken] != first[:broken]:
            continue
        message = (
            f"{where}: a quotation mark runs on into the line {line[:60]!r}, which looks like a row"
        )
        if any(first[:broken]) or (not broken and "name" in own):
            raise ModelError(f"{message}; close or remove the mark")
        if len(cells) >= len(row):
            warn(f"{message}; it is read as part of one cell")
