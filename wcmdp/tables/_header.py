"""Finding a table's header, under any titles and in any sheet or delimiter."""

from collections.abc import Sequence
from itertools import islice

from wcmdp._errors import ModelError, listed, warn
from wcmdp._files import PathLike
from wcmdp.tables._columns import BLANK, loose
from wcmdp.tables._delimited import NumberedRows
from wcmdp.tables._workbook import Sheet

_HEADER_WITHIN = 100


def _filled(sheet: Sheet) -> NumberedRows:
    return (entry for entry in sheet.rows() if "".join(entry[1]).strip(BLANK))


def _has_header(sheet: Sheet, wanted: set[str]) -> bool:
    return any(wanted <= set(map(loose, row)) for _, row in islice(_filled(sheet), _HEADER_WITHIN))


def _is_one_column(readings: list[Sheet]) -> bool:
    """Otherwise, a lone cell that reads like a header is a title."""
    rows = (row for sheet in readings for _, row in islice(_filled(sheet), _HEADER_WITHIN))
    return all(len(row) == 1 for row in rows)


def find_header(
    path: PathLike, readings: list[Sheet], required: Sequence[str]
) -> tuple[Sheet, int, Sequence[str], NumberedRows]:
    """The reading that has the ``required`` columns, its header by number, and the rows below."""
    wanted = set(map(loose, required))
    nearest: tuple[int, int, int, Sequence[str]] = (-1, 0, 0, [])
    visible, problem = [sheet for sheet in readings if not sheet.hidden], None
    for at, sheet in enumerate(visible):
        rows = _filled(sheet)
        try:
            for number, row in islice(rows, _HEADER_WITHIN):
                found = wanted & set(map(loose, row))
                if found == wanted and (len(row) > 1 or _is_one_column(readings)):
                    others = [
                        own.name
                        for own in visible[at + 1 :]
                        if own.name and _has_header(own, wanted)
                    ]
                    if others:
                        warn(f"{path}: only sheet {sheet.name!r} is read, and not {listed(others)}")
                    return sheet, number, row, rows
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
