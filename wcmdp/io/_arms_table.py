"""The table of arms that the commands read."""

import re
import sys
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import attrs
import numpy as np

from wcmdp._util.arrays import Counts
from wcmdp._util.display import Record, rows_of
from wcmdp._util.errors import ModelError, listed, suggestion
from wcmdp._util.files import PathLike, check_encodable, csv_text, json_text, replacing, write_csv
from wcmdp.model import (
    Average,
    Axis,
    Model,
    columns_named,
    expected_labels,
    fleet_in,
    ids_in,
    look_up,
    states_in,
    types_by_id,
    with_other_arms,
)
from wcmdp.tables import (
    BLANK,
    TRUTH_VALUES,
    Columns,
    is_missing,
    loose,
    read_columns,
    write_workbook,
)

# Endings of formats that are not written. They are refused, so that no such file holds CSV.
_OTHER_FORMATS = re.findall(
    r"\S+",
    ".xls .xlsm .xlsb .ods .numbers .parquet .feather .arrow .npz .pkl .db .sqlite .jsonl .xml "
    ".yaml .yml .html .htm .pdf .doc .docx .gz .bz2 .xz .zst .zip",
)
_ROLES = ("id", "state", "type", "weight", "must", "cannot")
_WRITTEN = ("id", "state", "type")  # The roles that the output has without --keep.


@attrs.frozen(eq=False)
class Arms:
    """One entry per row, in the file's order."""

    model: Model  # The fleet, if the table is a register; with one more type, if arms have none.
    ids: list[str]
    states: Counts
    types: Counts | None
    force: dict[str, str]
    forbid: dict[str, list[str]]
    others: list[tuple[str, list[object]]]  # The columns that were kept, whose names may repeat.


def _table(
    path: PathLike,
    model: Model,
    given: Mapping[str, str],
    required: Sequence[str],
    optional: Sequence[str],
    keep: bool = False,
) -> tuple[Columns, dict[str, str]]:
    """The columns, and the heading of each role that the table has.

    An optional role is found by its default heading, but weights are read only if ``given``.
    """
    for role in given.keys() - set(_ROLES):
        raise ModelError(f"--column has no role {role!r}; {suggestion(role, _ROLES)}")
    if len(model.types or ()) > 1:
        optional = [*optional, "type"]
    named = {role: given.get(role, role) for role in required} | {
        role: name for role, name in given.items() if role in (*optional, "type", "weight")
    }
    unnamed = [role for role in optional if role not in named]  # Read if the header has them.

    def choose(header: Sequence[Hashable]) -> list[str]:
        present = {loose(str(name)) for name in header}
        found = [role for role in unnamed if role in present]
        return list(dict.fromkeys([*named.values(), *found, *columns_named(model.resources)]))

    headings = [named[role] for role in required]
    table = read_columns(
        path, headings, choose, expected_labels(model), keep=keep, ids_may_be_index=True
    )
    return table, named | {role: role for role in unnamed if role in table.columns}


def _fleet(model: Model, table: Columns, names: Mapping[str, str]) -> Model:
    return fleet_in(model, table, names["id"], *map(names.get, ("type", "state", "weight")))


def read_fleet(path: PathLike, model: Model, columns: Mapping[str, str]) -> Model:
    """`Model.for_arms`, with the columns ``state`` and ``type`` taken if they are there."""
    return _fleet(model, *_table(path, model, columns, ["id"], ["state"]))


def _actions_named(table: Columns, name: str | None, actions: Axis) -> list[list[str]]:
    """For each row, the actions that its cell lists."""
    if name is None:
        return [[] for _ in table.numbers]
    column, found = table.columns[name], []
    for code, entry in enumerate(column.distinct):
        text = "" if entry is None else str(entry).strip(BLANK)
        text = "" if is_missing(text) and not actions.spelt_like(text) else text
        parts = [text] if actions.spelt_like(text) else re.split(r"[;,|]", text)
        places = {part: actions.spelt_like(part) for part in parts if part.strip(BLANK)}
        for part in (part for part in places if len(places[part]) != 1):
            why = f"unknown action {part!r} in column {name!r}; {suggestion(part, actions.names)}"
            raise table.entry_error(name, code, why)
        found.append([actions.names[at] for (at,) in places.values()])
    return [found[code] for code in column.codes.tolist()]


def _check_no_flags(table: Columns, name: str, actions: Axis) -> None:
    """Refuse a column of yes and no, whose FALSE would otherwise pass for the action 0."""
    for code, entry in enumerate(table.columns[name].distinct):
        text = loose(str(entry))
        for at in actions.spelt_like(text):
            if (text in TRUTH_VALUES) != (loose(actions.names[at]) in TRUTH_VALUES):
                why = (
                    f"unknown action {entry!r} in column {name!r}; write an action "
                    f"({listed(actions.names)}), or leave the cell empty"
                )
                raise table.entry_error(name, code, why)


def _one_each(table: Columns, name: str | None, model: Model) -> list[str | None]:
    found = _actions_named(table, name, model.actions)
    for row in (row for row, actions in enumerate(found) if len(actions) > 1):
        raise table.error(row, f"an arm takes one action, and not {listed(found[row])}")
    return [actions[0] if actions else None for actions in found]


def read_arms(
    path: PathLike, model: Model, columns: Mapping[str, str] | None = None, keep: bool = False
) -> Arms:
    """Read ``id``, ``state``, and any ``type``, ``must`` and ``cannot``; with ``keep``, all."""
    table, names = _table(path, model, columns or {}, ["id", "state"], ["must", "cannot"], keep)
    ids, types = list(map(str, ids_in(table, names["id"]))), model.types
    by_row: Counts | None = None
    if "weight" in names or columns_named(model.resources):
        model, by_row = _fleet(model, table, names), np.arange(len(ids))
        names.pop("type", None)  # It is now one of the other columns.
    elif types is not None and "type" in names:
        by_row = look_up(table, names["type"], types, "type")
    elif types is not None and len(types) > 1:
        by_row = types_by_id(table, names["id"], types, other=len(types))
        model = with_other_arms(model) if by_row.max() == len(types) else model
    for role in ("must", "cannot"):
        if role in names:
            _check_no_flags(table, names[role], model.actions)
    must = _one_each(table, names.get("must"), model)
    cannot = _actions_named(table, names.get("cannot"), model.actions)
    # The columns with a role come first, apart from those that the output has anyway.
    stored = {loose(name): column for name, column in table.kept} | dict(table.kept)
    kept = [
        (name, stored.get(name) or stored[loose(name)])
        for role, name in names.items()
        if keep and role not in _WRITTEN
    ]
    taken = set(map(loose, names.values()))
    kept += [(name, column) for name, column in table.kept if loose(name) not in taken]
    states = states_in(table, names["state"], model, by_row)
    return Arms(
        _with_a_start(model, states, by_row),
        ids,
        states,
        by_row,
        {name: action for name, action in zip(ids, must, strict=True) if action is not None},
        {name: actions for name, actions in zip(ids, cannot, strict=True) if actions},
        [(name, column.cells()) for name, column in kept],
    )


def _with_a_start(model: Model, states: Counts, types: Counts | None) -> Model:
    """A model whose objective needs a start, and that has none, starts from the table's states."""
    if model.initial is not None or isinstance(model.objective, Average):
        return model
    counts = np.zeros((len(model.types or "1"), len(model.states)))
    np.add.at(counts, (0 * states if types is None else types, states), 1)
    allowed = model.allowed.any(axis=-2).reshape(counts.shape)
    counts = np.where(counts.any(axis=1, keepdims=True), counts, allowed)  # For types with no arm.
    shares = counts / counts.sum(axis=1, keepdims=True)
    return model.replace(initial=shares if model.types else shares[0])


def read_done(path: PathLike, model: Model, columns: Mapping[str, str]) -> dict[str, str]:
    """By id, the column ``done``, or else ``action``. Arms with an empty cell are left out."""
    ids, chosen = columns.get("id", "id"), []

    def choose(header: Sequence[Hashable]) -> list[str]:
        chosen.append("done" if "done" in (loose(str(name)) for name in header) else "action")
        return ["id" if loose(ids) not in (loose(str(name)) for name in header) else ids, *chosen]

    try:
        table = read_columns(path, ["id"], choose, model.actions.names)
    except ModelError:
        if ids == "id" or chosen:
            raise
        table = read_columns(path, [ids], choose, model.actions.names)
    rows = zip(
        ids_in(table, next(iter(table.columns))), _one_each(table, chosen[0], model), strict=True
    )
    return {str(name): action for name, action in rows if action is not None}


def write_table(path: PathLike | None, records: Sequence[Record], sheet: str) -> None:
    """Write by the name's ending, or else CSV; without a path, to standard output."""
    (header, rows), suffix = rows_of(records), Path(path or "").suffix.lower()
    if suffix in _OTHER_FORMATS:
        raise ModelError(f"cannot write {path} as {suffix}; use .csv, .tsv, .json or .xlsx")
    if path is None:
        text = csv_text(header, rows)
        check_encodable(text, sys.stdout.encoding or "utf-8", "to standard output")
        sys.stdout.write(text)
    elif suffix == ".json":
        with replacing(path) as file:
            file.write(f"{json_text(records, indent=1)}\n".encode())
    elif suffix == ".xlsx":
        with replacing(path) as file:
            write_workbook(file, {sheet: [header, *rows]}, instead="CSV")
    else:
        write_csv(path, csv_text(header, rows, "\t" if suffix in (".tsv", ".tab") else ","))
