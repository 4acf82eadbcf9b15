"""The table of arms that `wcmdp decide` reads, and the one that it writes."""

import re
import sys
import unicodedata
from collections.abc import Sequence
from itertools import chain, islice
from pathlib import Path

import attrs
import numpy as np

from wcmdp._arrays import Array
from wcmdp._errors import ModelError, listed, suggestion
from wcmdp._files import PathLike, inert, replacing, write_csv
from wcmdp.io._sheets import Rows, readings, write_workbook
from wcmdp.model import Model

_HEADER_WITHIN = 100
_INVISIBLE = "\ufeff\u200b\u200e\u200f"
_BLANK = " \t\n\xa0\u2009\u202f\u3000" + _INVISIBLE


@attrs.frozen(eq=False)
class Arms:
    """One entry per row, in the file's order."""

    ids: list[str]
    states: Array
    types: Array | None


def _loose(text: str) -> str:
    """Text without the differences that a person does not mean."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'")
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", " ".join(plain.strip(_BLANK).split()))


def _find_header(path: PathLike, model: Model, wanted: list[str]) -> tuple[list[int], Rows]:
    nearest: tuple[int, int, int, Sequence[str]] = (-1, 0, 0, [])
    problem = None
    for read in readings(path, chain(model.states, model.types or ())):
        rows = (entry for entry in read() if any(map(str.strip, entry[1])))
        try:
            for number, row in islice(rows, _HEADER_WITHIN):
                names = list(map(_loose, row))
                for name in wanted if set(wanted) <= set(names) else ():
                    if names.count(name) > 1:
                        raise ModelError(f"{path}, row {number}: two columns are called {name!r}")
                if set(wanted) <= set(names):
                    return [names.index(name) for name in wanted], rows
                nearest = max(nearest, (len(set(wanted) & set(names)), len(row), -number, row))
        except ModelError as error:  # It may come of trying the wrong delimiter.
            problem = problem or error
    found, _, number, row = nearest
    if problem is not None or found < 0:
        raise problem or ModelError(f"{path} has no rows")
    missing = [name for name in wanted if name not in map(_loose, row)]
    raise ModelError(
        f"{path}, row {-number}: missing column {listed(missing)}; the header must have "
        f"{listed(wanted)}, but has {listed(cell.strip()[:40] for cell in row)}"
    )


def _look_up(cells: list[str], known: Sequence[str], what: str, where: "_Places") -> Array:
    exact = {name: at for at, name in enumerate(known)}
    loose: dict[str, list[int]] = {}
    for text in dict.fromkeys(cells):
        if text in exact:
            continue
        for at, name in enumerate(() if loose else known):
            loose.setdefault(_loose(name), []).append(at)
        matches = [exact[text.strip()]] if text.strip() in exact else loose.get(_loose(text), [])
        # A spreadsheet, or this program, may have put an apostrophe before a name such as "+1".
        matches = matches or loose.get(_loose(text.strip().removeprefix("'")), [])
        if len(matches) != 1:
            why = f"unknown {what} {text.strip()[:80]!r}; {suggestion(text.strip(), known)}"
            if matches:
                why = f"{what} {text!r} could be any of {listed(known[at] for at in matches)}"
            raise where.error(cells.index(text), why if text.strip() else f"the {what} is missing")
        exact[text] = matches[0]
    return np.fromiter(map(exact.__getitem__, cells), dtype=np.int64, count=len(cells))


@attrs.frozen
class _Places:
    path: PathLike
    numbers: list[int]

    def error(self, at: int, why: str) -> ModelError:
        return ModelError(f"{self.path}, row {self.numbers[at]}: {why}")


def read_arms(path: PathLike, model: Model) -> Arms:
    """Read the columns ``id``, ``state`` and, where arms differ, ``type``."""
    typed = len(model.types or ()) > 1
    columns, rows = _find_header(path, model, ["id", "state"] + ["type"] * typed)
    where, cells, width = _Places(path, []), [], max(columns) + 1
    for number, row in rows:
        where.numbers.append(number)
        row = row if len(row) >= width else [*row, *[""] * width]
        cells += [row[column] for column in columns]
    if not cells:
        raise ModelError(f"{path} has a header but no arms")
    ids = [text.strip(_BLANK) for text in cells[:: len(columns)]]
    if not all(ids):
        raise where.error(ids.index(""), "the id is missing")
    first: dict[str, int] = {}
    for at, name in enumerate(ids if len(set(ids)) < len(ids) else ()):
        if first.setdefault(name, at) != at:
            raise where.error(
                at, f"duplicate id {name!r}, also in row {where.numbers[first[name]]}"
            )
    states = _look_up(cells[1 :: len(columns)], model.states, "state", where)
    if not typed or model.types is None:
        return Arms(ids, states, None)
    types = _look_up(cells[2 :: len(columns)], model.types, "type", where)
    for at in np.flatnonzero(~model.allowed[types, :, states].any(axis=1))[:1]:
        why = f"type {model.types[types[at]]!r} has no state {model.states[states[at]]!r}"
        raise where.error(at, why)
    return Arms(ids, states, types)


def write_actions(path: PathLike | None, model: Model, arms: Arms, actions: Array) -> None:
    """Write CSV, or a workbook for a name in ``.xlsx``; without a path, to standard output."""
    workbook = path is not None and Path(path).suffix.lower() == ".xlsx"
    guard = str if workbook else inert
    table = {"id": list(map(guard, arms.ids))}
    for heading, names, chosen in (
        ("type", model.types, arms.types),
        ("state", model.states, arms.states),
        ("action", model.actions, actions),
    ):
        if names is not None and chosen is not None:
            table[heading] = np.array(list(map(guard, names)), dtype=object)[chosen].tolist()
    rows = zip(*table.values(), strict=True)
    if path is None:
        write_csv(sys.stdout, list(table), rows)
        return
    with replacing(path, text=not workbook) as file:
        if workbook:
            write_workbook(file, chain([list(table)], rows))
        else:
            write_csv(file, list(table), rows)
