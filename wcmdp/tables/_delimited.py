"""The rows of delimited text."""

import csv
import io
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain
from typing import TypeAlias

from wcmdp._errors import ModelError, warn
from wcmdp._files import PathLike

NumberedRows: TypeAlias = Iterator[
    tuple[int, Sequence[str]]
]  # With the numbers that a person sees.
DELIMITERS = ",;\t|"
_END = "\0"
_PART = 2**20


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
    for line in delimiter.join(row).split("\n")[1:]:
        cells = [cell.strip(' "').casefold() for cell in line.split(delimiter)]
        if len(cells) < max(len(row), 2) and not (
            len(cells) > 1 and any(cell in names for cell in cells)
        ):
            continue
        message = (
            f"{where}: a quotation mark runs on into the line {line[:60]!r}, which looks like a row"
        )
        if not names or any(cell in names for cell in cells):
            raise ModelError(f"{message}; close or remove the mark")
        warn(f"{message}; it is read as part of one cell")
