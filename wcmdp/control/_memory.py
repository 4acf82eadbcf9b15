"""All that a controller remembers, by name, so that it outlasts a change of the arms."""

from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import ModelError, listed, warn
from wcmdp.control._checked import require_snapshots
from wcmdp.control._roster import Roster
from wcmdp.control._state_file import check_same_model, fingerprint, type_names
from wcmdp.model import OTHER_ARMS, Model, with_other_arms

if TYPE_CHECKING:
    from wcmdp.control._controller import Controller


def followed(memory: dict[str, Any], key: str, sources: Counts) -> dict[str, Any]:
    """A snapshot whose rows under ``key`` come from these earlier rows; -1 for a new one."""
    found = {
        name: followed(own, key, sources) if isinstance(own, dict) else own
        for name, own in memory.items()
    }
    if isinstance(rows := memory.get(key), np.ndarray):
        found[key] = np.concatenate([rows, np.full((1, *rows.shape[1:]), -1, rows.dtype)])[sources]
    return found


def with_types(memory: dict[str, Any], names: list[str], model: Model) -> dict[str, Any]:
    """A snapshot of the types ``names``, for those of the model."""
    if names == type_names(model):
        return memory
    places = {name: at for at, name in enumerate(names)}
    return followed(memory, "types", np.array([places.get(name, -1) for name in type_names(model)]))


def _kind_of(policy: object) -> str:
    """The class that it has from `Policy`, whatever its settings."""
    return type(policy).__mro__[:-2][-1].__name__


def state_of(controller: "Controller") -> dict[str, Any]:
    """As plain values and arrays."""
    roster, time, model = controller._roster, controller._time, controller.model
    require_snapshots(controller._started)
    return {
        "model": fingerprint(controller._identity),
        "policy": _kind_of(controller._policy),
        "step": time.step,
        "signal": time.signal,
        "resources": list(model.resource_names),
        "balance": time.balance,
        "used": controller._used,
        "types": type_names(model),
        "arms": {"count": roster.count, "ids": roster.ids, "types": roster.types},
        "told": list(map(list, roster.told.items())),
        "lots": controller.rng.bit_generator.state,
        "memory": controller._remembered(),
    }


def _roster_in(state: dict[str, Any], now: Roster) -> tuple[Roster, Counts | None]:
    """The saved arms that the model still has, and their saved places if some are gone."""
    model, arms = now.model, state["arms"]
    if OTHER_ARMS in state["types"] and OTHER_ARMS not in type_names(model):
        model = with_other_arms(model)
    places = {name: at for at, name in enumerate(type_names(model))}
    new = np.array([places.get(name, -1) for name in state["types"]])
    told = {name: int(new[at]) for name, at in state["told"] if new[at] >= 0} | now.told
    ids, types = arms["ids"], None if arms["types"] is None else new[arms["types"]]
    if types is None or (types >= 0).all():
        return Roster(model, now.fixed, arms["count"], ids, types, told), None
    kept = np.flatnonzero(types >= 0)
    if not len(kept):
        return attrs.evolve(now, model=model, told=told), np.full(now.count or 0, -1)
    return Roster(
        model, now.fixed, len(kept), ids and [ids[at] for at in kept], types[kept], told
    ), kept


def go_on_from(controller: "Controller", state: dict[str, Any], source: object) -> None:
    """Nothing changes unless all of ``state`` suits the controller."""
    check_same_model(state["model"], controller._identity, source)
    kind = _kind_of(controller._policy)
    fixed = controller._roster.fixed
    count = state["arms"]["count"]
    if state["policy"] != kind:
        raise ModelError(f"{source} belongs to another policy: {state['policy']}, and not {kind}")
    if fixed is not None and count != fixed:
        raise ModelError(f"{source} is for {count} arms, and not {fixed}; leave out arms=")
    lots = state["lots"]["bit_generator"]
    if lots != controller.rng.bit_generator.state["bit_generator"]:
        raise ModelError(f"{source} draws lots by {lots}; give such a generator as the seed")
    roster, kept = _roster_in(state, controller._roster)
    memory = with_types(state["memory"], state["types"], roster.model)
    population, names = roster.population(), roster.model.resource_names

    def by_resource(values: Floats, others: Floats) -> Floats:
        saved = dict(zip(state["resources"], values, strict=True))
        return np.array([saved.get(name, other) for name, other in zip(names, others, strict=True)])

    balance, opening = state["balance"], population.opening_balance()
    if balance is not None and opening is not None:
        gone = [
            name
            for name, own in zip(state["resources"], balance, strict=True)
            if own and name not in names
        ]
        if gone:
            warn(f"{source} has balances of {listed(gone, 4)}, which have no arms now; they lapse")
        balance = by_resource(balance, opening)
    controller._roster, controller._population = roster, population
    controller._spare, controller._started = controller._started, None
    controller._memory = memory if kept is None else followed(memory, "arms", kept)
    controller._used = by_resource(state["used"], np.zeros(len(names)))
    controller._set(step=state["step"], signal=state["signal"], balance=balance)
    controller.rng.bit_generator.state = state["lots"]
