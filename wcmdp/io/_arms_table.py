"""The table of arms that `wcmdp decide` reads, and the one that it writes."""

import sys
from collections.abc import Sequence
from itertools import chain
from pathlib import Path

import attrs
import numpy as np

from wcmdp._arrays import Counts
from wcmdp._errors import ModelError, listed, warn
from wcmdp._files import PathLike, inert, replacing, write_csv
from wcmdp.model import Axis, Model, look_up, with_other_arms
from wcmdp.tables import BLANK, Columns, loose, read_columns, write_workbook

_FEW_TYPES = 5  # So few are classes of arms, and no list of ids.


@attrs.frozen(eq=False)
class Arms:
    """One entry per row, in the file's order."""

    model: Model  # With one more type, if some arms have none.
    ids: list[str]
    states: Counts
    types: Counts | None


def _ids(table: Columns) -> list[str]:
    ids = table.columns["id"].changed(lambda own: "" if own is None else str(own).strip(BLANK))
    if "" in ids.distinct:
        raise table.error(ids.first_row(ids.distinct.index("")), "the id is missing")
    if len(ids.distinct) < len(ids.codes):
        row = int((ids.codes != np.arange(len(ids.codes))).argmax())
        before = table.numbers[ids.first_row(ids.codes[row])]
        raise table.error(
            row, f"duplicate id {ids.distinct[ids.codes[row]]!r}, also in row {before}"
        )
    return ids.distinct


def _types_by_id(table: Columns, types: Axis) -> Counts:
    """Where the types are ids. An id that is none of them gets the index after the last."""
    found = look_up(table, "id", types, "id", other=len(types))
    others = np.flatnonzero(found == len(types))
    # Ids 1, 2, 3 would pass for types that merely have their default names.
    is_unnamed = types.names == tuple(map(str, range(len(types))))
    if len(others) == len(found) or (is_unnamed and len(types) <= _FEW_TYPES):
        raise ModelError(
            f"{table.source}: missing column 'type'; it may be left out only where the ids are the "
            f"model's types, which are {listed(types, 4)}"
        )
    if len(others):
        warn(
            f"{table.source}: {len(others):,} of the ids are no type of the "
            "model, the first in row "
            f"{table.numbers[others[0]]}; those arms get the population's mean"
        )
    return found


def read_arms(path: PathLike, model: Model) -> Arms:
    """Read the columns ``id``, ``state`` and, where arms differ, ``type``."""
    types = model.types if len(model.types or ()) > 1 else None

    def choose(header: Sequence[str]) -> list[str]:
        return (
            ["id", "state", "type"] if types and "type" in map(loose, header) else ["id", "state"]
        )

    table = read_columns(
        path, ["id", "state"], choose, model.states.names + (types.names if types else ())
    )
    ids, states = _ids(table), look_up(table, "state", model.states, "state")
    if types is None:
        return Arms(model, ids, states, None)
    own = (
        look_up(table, "type", types, "type")
        if "type" in table.columns
        else _types_by_id(table, types)
    )
    if own.max() == len(types):
        model = with_other_arms(model)
    for row in np.flatnonzero(~model.allowed[own, :, states].any(axis=1))[:1]:
        raise table.error(
            row, f"type {types[own[row]]!r} has no state {model.states[states[row]]!r}"
        )
    return Arms(model, ids, states, own)


def write_actions(path: PathLike | None, model: Model, arms: Arms, actions: Counts) -> None:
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
            table[heading] = np.array(list(map(guard, names.names)), dtype=object)[chosen].tolist()
    rows = zip(*table.values(), strict=True)
    if path is None:
        write_csv(sys.stdout, list(table), rows)
        return
    with replacing(path, text=not workbook) as file:
        if workbook:
            write_workbook(file, chain([list(table)], rows))
        else:
            write_csv(file, list(table), rows)
