"""Finding a table's header, under any titles and in any sheet or delimiter."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Protocol, TypeAlias, TypeVar

from wcmdp._util.errors import ModelError, listed, warn
from wcmdp._util.files import PathLike
from wcmdp.tables._cells import BLANK, loose

# With the numbers that a person sees.
NumberedRows: TypeAlias = Iterator[tuple[int, Sequence[str]]]
_HEADER_WITHIN = 100  # Rows. Above any block of titles, yet quick to search in every sheet.


class Sheet(Protocol):
    """One way to read a file: a workbook's sheet, or text split by one delimiter."""

    name: str | None
    hidden: bool

    def rows(self) -> NumberedRows:
        """From the top, as text."""


_SomeSheet = TypeVar("_SomeSheet", bound=Sheet)


def _filled(sheet: Sheet) -> NumberedRows:
    return (entry for entry in sheet.rows() if "".join(entry[1]).strip(BLANK))


def _has_header(sheet: Sheet, wanted: set[str]) -> bool:
    try:
        rows = islice(_filled(sheet), _HEADER_WITHIN)
        return any(wanted <= set(map(loose, row)) for _, row in rows)
    except ModelError:  # A sheet that is not read stops nothing.
        return False


def _is_one_column(readings: Sequence[Sheet]) -> bool:
    """Whether every row has one cell. If not, a lone cell that matches the header is a title."""
    rows = (row for sheet in readings for _, row in islice(_filled(sheet), _HEADER_WITHIN))
    return all(len(row) == 1 for row in rows)


def find_header(
    path: PathLike, readings: Sequence[_SomeSheet], required: Sequence[str]
) -> tuple[_SomeSheet, int, Sequence[str]]:
    """The reading that has the ``required`` columns, and its header's number and cells."""
    wanted = set(map(loose, required))
    nearest: tuple[int, int, int, Sequence[str]] = (-1, 0, 0, [])
    visible, problem = [sheet for sheet in readings if not sheet.hidden], None
    for at, sheet in enumerate(visible):
        try:
            for number, row in islice(_filled(sheet), _HEADER_WITHIN):
                found = wanted & set(map(loose, row))
                if found == wanted and (len(row) > 1 or _is_one_column(readings)):
                    others = [
                        later.name
                        for later in visible[at + 1 :]
                        if later.name and _has_header(later, wanted)
                    ]
                    if others:
                        warn(f"{path}: only sheet {sheet.name!r} is read, and not {listed(others)}")
                    return sheet, number, row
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
