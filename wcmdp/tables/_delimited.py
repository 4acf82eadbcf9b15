"""Delimited text: whole columns by Arrow, or rows by `csv` where lines and rows differ."""

import csv
import io
import re
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, dropwhile, islice, pairwise
from operator import itemgetter
from pathlib import Path

import attrs
import numpy as np

from wcmdp._util.arrays import Counts
from wcmdp._util.errors import ModelError, warn
from wcmdp._util.files import PathLike, without_guard
from wcmdp._util.progress import progress_bar
from wcmdp.tables._cells import BLANK
from wcmdp.tables._columns import Column, blank_rows, column_of
from wcmdp.tables._header import NumberedRows

DELIMITERS = ",;\t|"
_END = "\udfff"  # Marks the end of the text: a lone surrogate, which no decoded text has.
_CSV_CHUNK = 2**20  # Characters at a time. It bounds the memory of a copy, and is not critical.
_ARROW_BLOCK = 2**24  # Bytes at a time. It must exceed a row, or the slower `csv` takes over.
_BATCH_ROWS = 250  # Rows. More would live long enough to keep the garbage collector busy.
_SAMPLE_ROWS = 100  # Enough that numbers do not stand side by side in all of them by chance.
_DIGIT = re.compile(r"\d")


@contextmanager
def cells_up_to(letters: int) -> Iterator[None]:
    """Lift the limit that `csv` keeps for the whole process."""
    before = csv.field_size_limit(max(letters, csv.field_size_limit()))
    try:
        yield
    finally:
        csv.field_size_limit(before)


def _as_typed(cell: str) -> str:
    """Without leading spaces, or the apostrophe that keeps text from being a formula."""
    cell = cell.lstrip(" ")
    return without_guard(cell) if cell[:1] == "'" else cell


@attrs.define
class Delimited:
    """Text with line feeds alone. ``words`` mark a line as a row of data, and are in lower case."""

    text: str
    delimiter: str
    path: PathLike
    words: Collection[str]
    name: str | None = None
    hidden: bool = False

    def rows(self) -> NumberedRows:
        """From the top."""
        reader = csv.reader(
            chain.from_iterable(_lines(self.text)), delimiter=self.delimiter, skipinitialspace=True
        )
        number = 1
        for row in reader:
            if row and row[-1].endswith(_END):
                if row != [_END]:
                    raise self._error(
                        number, "a quotation mark is never closed; close or remove it"
                    )
                return
            if reader.line_num > number:
                self._check_no_row_is_swallowed(number, row)
            yield number, row
            number = reader.line_num + 1

    def columns(
        self, header: int, width: int, places: Collection[int], with_blank_rows: bool
    ) -> tuple[Counts, dict[int, Column]]:
        """The rows' numbers and some columns, under line ``header`` and its ``width`` cells."""
        found = self._by_arrow(header, width, places)
        if found is None or len(blank_rows(found[1].values())):
            found = self._row_by_row(header, width, places, with_blank_rows)
        self._warn_of_split_numbers(header, width)
        return found[0], {at: column.changed(_as_typed) for at, column in found[1].items()}

    def _error(self, number: int, why: str) -> ModelError:
        return ModelError(f"{self.path}, row {number}: {why}")

    def _below(self, header: int) -> NumberedRows:
        return dropwhile(lambda entry: entry[0] <= header, self.rows())

    def _warn_of_split_numbers(self, header: int, width: int) -> None:
        """Under ``id,size,note``, the row ``A,1,250,`` may end in a spare comma, or mean 1250."""
        filled = (entry for entry in self._below(header) if any(entry[1]))
        sample = list(islice(filled, _SAMPLE_ROWS))

        def may_be_split(row: Sequence[str]) -> bool:
            pairs = pairwise(row)
            return len(row) > width and any(a[-1:].isdigit() and b[:1].isdigit() for a, b in pairs)

        if self.delimiter == "," and sample and all(may_be_split(row) for _, row in sample):
            number, row = sample[0]
            warn(
                f"{self.path}, row {number}: the line {','.join(row)[:60]!r} has more cells than "
                "the header, and its last is taken to be spare; put quotation marks around a "
                "number that holds a comma, or else end the header in a comma too"
            )

    def _by_arrow(
        self, header: int, width: int, places: Collection[int]
    ) -> tuple[Counts, dict[int, Column]] | None:
        """The fast path of `columns`. None unless each line is one row, and all are as wide."""
        import pyarrow as pa
        from pyarrow import csv as arrow_csv

        number, first = next(self._below(header), (0, []))
        if not first:
            return None
        body, delimiter = self.text.split("\n", number - 1)[-1], self.delimiter
        has_quotes = '"' in body
        if has_quotes and body[body.rfind("\n") + 1 :].count('"') % 2:
            return None
        if has_quotes and (f'{delimiter} "' in body or f"{delimiter}  " in body or '\n "' in body):
            return None  # Arrow takes a quotation mark after a space for text.
        extra = range(width, len(first))
        names = {at: f"f{at}" for at in (*places, *extra)}
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(body.encode()),
                arrow_csv.ReadOptions(
                    autogenerate_column_names=True, use_threads=False, block_size=_ARROW_BLOCK
                ),
                arrow_csv.ParseOptions(
                    delimiter=delimiter, newlines_in_values=has_quotes, ignore_empty_lines=False
                ),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(
                        names.values(), pa.dictionary(pa.int32(), pa.string())
                    ),
                    include_columns=list(names.values()),
                ),
            )
        except pa.ArrowException:
            return None
        if has_quotes and len(table) != body.count("\n") + 1:
            return None
        columns = {}
        for at, name in names.items():  # No entry is repeated or unused, as `from_arrow` allows.
            coded = table[name].combine_chunks()
            codes = coded.indices.to_numpy().astype(np.int64)
            columns[at] = Column(coded.dictionary.to_pylist(), codes)
        if any("".join(columns.pop(at).distinct).strip(BLANK) for at in extra):
            return None
        return number + np.arange(len(table)), columns

    def _row_by_row(
        self, header: int, width: int, places: Collection[int], with_blank_rows: bool
    ) -> tuple[Counts, dict[int, Column]]:
        rows = self._below(header)
        if not with_blank_rows:
            rows = (entry for entry in rows if "".join(entry[1]).strip(BLANK))
        elif width > 1:  # Only in a table of one column is an empty line a row.
            rows = (entry for entry in rows if entry[1])
        numbers, lengths = list[int](), list[int]()
        cells: dict[int, list[str]] = {at: [] for at in places}
        with progress_bar(None, after=1) as update:
            while batch := list(islice(rows, _BATCH_ROWS)):
                batch_numbers, lines = zip(*batch, strict=True)
                sizes = list(map(len, lines))
                numbers += batch_numbers
                lengths += sizes
                if max(sizes) > width:
                    for number, line in batch:
                        if "".join(line[width:]).strip(BLANK):
                            raise self._too_long(number, len(line), width)
                if min(sizes) < width:
                    lines = tuple([*line, *[""] * width] for line in lines)
                for at, column in cells.items():
                    column += map(sys.intern, map(itemgetter(at), lines))
                update(f"reading {Path(self.path).name}: {len(numbers):,} rows", 1)
        # Empty cells past the header are harmless if every row has them. In some rows only, they
        # show that a stray delimiter has shifted the columns.
        is_long = np.array(lengths) > max(width, min(filter(None, lengths), default=0))
        if is_long.any():
            row = int(is_long.argmax())
            raise self._too_long(numbers[row], lengths[row], width)
        columns = {at: column_of(column, "a column") for at, column in cells.items()}
        return np.array(numbers, dtype=np.int64), columns

    def _too_long(self, number: int, cells: int, width: int) -> ModelError:
        line = self.text.split("\n", number)[number - 1]
        return self._error(
            number,
            f"the line {line[:60]!r} has {cells} cells, but the header has {width}; put quotation "
            f"marks around a cell that holds {self.delimiter!r}, or give every column a heading",
        )

    def _check_no_row_is_swallowed(self, number: int, row: Sequence[str]) -> None:
        """Refuse two stray quotation marks that make one cell of the rows between them.

        A cell may span lines, so a line counts as a row only if the cells before the quoted one
        follow the same pattern of known words, digits and other text::

            id,state,note
            A1,poor,"5 inch     <- digits, word
            A2,good,6 inch"     <- digits, word: a swallowed row
        """

        def pattern(line: str) -> list[str]:
            cells = (cell.strip(' "').casefold() for cell in line.split(self.delimiter))
            return [
                "word" if cell in self.words else "digits" if _DIGIT.search(cell) else ""
                for cell in cells
            ]

        quoted = next((at for at, cell in enumerate(row) if "\n" in cell), 0)
        first_line, *later_lines = self.delimiter.join(row).split("\n")
        start = pattern(first_line)[:quoted]
        first_is_full = len(pattern(first_line)) >= len(row)
        for line in later_lines:
            cells = pattern(line)
            if len(cells) < 2 or cells[:quoted] != start:
                continue
            # Some programs leave out empty last cells, so a short line may be a row as well.
            are_full = first_is_full and len(cells) >= len(row)
            is_telling = any(start) if quoted else "word" in cells
            why = f"a quotation mark runs on into the line {line[:60]!r}, which looks like a row"
            if "word" in start or (are_full and is_telling):
                raise self._error(number, f"{why}; close or remove the mark")
            if are_full or (first_is_full and is_telling):
                warn(f"{self.path}, row {number}: {why}; it is read as part of one cell")


def _lines(text: str) -> Iterator[Iterable[str]]:
    """The lines in chunks, since a `StringIO` takes four bytes for each character."""
    first = 0
    while first < len(text):
        last = text.find("\n", first + _CSV_CHUNK) + 1 or len(text)
        yield io.StringIO(text[first:last] if last < len(text) else f"{text[first:]}\n")
        first = last
    # An unclosed quote would swallow the remaining rows in silence, and this last line with them.
    yield [_END]
