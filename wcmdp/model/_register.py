"""A fleet from its register, which has one row for each arm."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import chain
from typing import Any

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import ModelError, listed, suggestion, warn
from wcmdp.model._data import ModelData
from wcmdp.model._objective import Average, Deadline
from wcmdp.model._reindexing import AVERAGE, on_axes
from wcmdp.model._resource import Resource, amount_of, group_name
from wcmdp.model._signal import each_variant
from wcmdp.model.labels import Axis, Labels, axis_of, look_up
from wcmdp.tables import (
    NOT_AVAILABLE,
    Columns,
    as_ids,
    as_labels,
    as_numbers,
    is_missing,
    loose,
    read_columns,
)

FEW_TYPES = 5  # So few are classes of arms, and no list of ids.


def read_register(
    register: object, ids: Hashable, columns: Iterable[Hashable | None], names: Sequence[str] = ()
) -> Columns:
    """Read the ids and some more columns; ``names`` are words that the table should hold."""
    wanted = list(dict.fromkeys([ids, *(name for name in columns if name is not None)]))
    return read_columns(
        register, wanted[:2], lambda _: wanted, names, "the register", ids_may_be_index=True
    )


def ids_in(table: Columns, name: Hashable) -> list[Any]:
    """One id for each row; none may be missing or repeated."""
    column = as_ids(table.intact(name))

    def as_text(entry: object) -> str:
        if isinstance(entry, str):
            return "" if entry == NOT_AVAILABLE else entry
        return "" if is_missing(entry) else str(entry)

    texts = column.changed(as_text)
    if "" in texts.distinct:
        raise table.error(texts.first_row(texts.distinct.index("")), "the id is missing")
    if len(texts.distinct) < len(texts.codes):
        firsts = np.unique(texts.codes, return_index=True)[1][texts.codes]
        row = int((firsts != np.arange(len(firsts))).argmax())
        text, before = texts.distinct[texts.codes[row]], table.numbers[firsts[row]]
        raise table.error(row, f"duplicate id {text!r}, also in row {before}")
    return column.cells()


def types_by_id(table: Columns, name: Hashable, types: Axis, other: int | None) -> Counts:
    """Where the types are ids. An id that is none of them gets ``other``, or is refused."""
    found = look_up(table, name, types, "id", other=len(types))
    others = np.flatnonzero(found == len(types))
    # Ids 1, 2, 3 would pass for types that merely have their default names.
    is_unnamed = types.names == tuple(map(str, range(len(types))))
    if len(others) == len(found) or (is_unnamed and len(types) <= FEW_TYPES):
        raise ModelError(
            f"{table.source}: missing column 'type'; it may be left out only where the ids are the "
            f"model's types, which are {listed(types, 4)}"
        )
    if len(others) and other is not None:
        warn(
            f"{table.source}: {len(others):,} of the ids are no type of the model, the first in "
            f"row {table.numbers[others[0]]}; those arms get the population's mean"
        )
    return look_up(table, name, types, "id", other=other) if len(others) else found


def states_in(table: Columns, name: Hashable, model: ModelData, types: Counts | None) -> Counts:
    """``[row]``: states, each of which the row's type must have."""
    states = look_up(table, name, model.states, "state")
    if model.types is not None and types is not None:
        for row in np.flatnonzero(~model.allowed[types, :, states].any(axis=1))[:1]:
            why = f"type {model.types[types[row]]!r} has no state {model.states[states[row]]!r}"
            raise table.error(row, why)
    return states


def _sizes(table: Columns, name: Hashable) -> Floats:
    sizes = as_numbers(table, name)[table.columns[name].codes]
    for row in np.flatnonzero(~(sizes >= 0))[:1]:
        what = "is missing" if np.isnan(sizes[row]) else f"is {sizes[row]:g}, but must be 0 or more"
        raise table.error(row, f"the value in column {name!r} {what}")
    return sizes


def _groups(table: Columns, resource: Resource) -> list[str]:
    name, amount = resource.per, amount_of(resource)
    column = as_labels(table.intact(name)).changed(
        lambda entry: "" if entry is None else group_name(entry)
    )
    # Groups that differ only in case or spaces are one, under the first spelling.
    spellings = {loose(group): group for group in reversed(column.distinct)}
    known = axis_of(list(amount), None, "group") if isinstance(amount, dict) else None
    found = []
    for code, group in enumerate(column.distinct):
        if not group or (known is None and is_missing(group) and group != "NA"):
            raise table.error(column.first_row(code), f"the value in column {name!r} is missing")
        places = [] if known is None else known.spelt_like(group)
        if known is not None and len(places) != 1:
            why = f"resource {resource.name!r} has no total or budget for {name} {group!r}"
            raise table.error(column.first_row(code), f"{why}; {suggestion(group, known)}")
        found.append(spellings[loose(group)] if known is None else known[places[0]])
    return [found[code] for code in column.codes.tolist()]


def fleet_arguments(
    model: ModelData,
    table: Columns,
    ids: Hashable,
    kind: Hashable | None,
    state: Hashable | None,
    weight: Hashable | None,
) -> dict[str, object]:
    """The arguments of `Model` that change for the fleet in a table, given its columns' names."""
    count = len(table.numbers)
    names = ids_in(table, ids)
    types: Counts = np.zeros(count, dtype=np.int64)
    if kind is not None and model.types is None:
        raise ModelError(f"type={kind!r} was given, but the model's arms are all alike")
    if model.types is not None and kind is not None:
        types = look_up(table, kind, model.types, "type")
    elif model.types is not None and len(model.types) > 1:
        types = types_by_id(table, ids, model.types, AVERAGE if model.types.takes_others else None)

    labels = Labels(axis_of(names, None, "id", as_text=False), model.actions, model.states)
    fleet: dict[str, Any] = dict(on_axes(model, labels, types), shares=None, arms=count)
    fleet["resources"] = [
        attrs.evolve(
            entry,
            per=_groups(table, entry) if isinstance(entry.per, str) else entry.per,
            times=_sizes(table, entry.times) if isinstance(entry.times, str) else None,
        )
        for entry in fleet["resources"]
    ]
    if state is not None:
        fleet["initial"] = np.zeros((count, len(model.states)))
        fleet["initial"][np.arange(count), states_in(table, state, model, types)] = 1
    if weight is not None:
        weights, goal = _sizes(table, weight)[:, None], fleet["objective"]
        fleet["rewards"] = each_variant(
            fleet["rewards"], lambda rewards: weights[..., None] * rewards
        )
        if isinstance(goal, Deadline) and goal.terminal is not None:
            fleet["objective"] = Deadline(goal.steps, weights * goal.terminal)
    if fleet["initial"] is None and not isinstance(model.objective, Average):
        raise ModelError(f"the {model.objective} depends on where arms start; give state=")
    return fleet


def expected_labels(model: ModelData) -> list[str]:
    """The names that a table of the model's arms may hold."""
    groups = (amount for amount in map(amount_of, model.resources) if isinstance(amount, dict))
    return [*model.states.names, *(model.types.names if model.types else ()), *chain(*groups)]
