"""A controller's changing state, and its saved form.

The saved form identifies types and resources by name, since their indices may change between runs.
"""

from collections.abc import Mapping
from typing import NamedTuple, TypedDict

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import ModelError, listed, warn
from wcmdp.control._engine import Snapshot
from wcmdp.control._roster import Roster
from wcmdp.control._snapshots import for_types_of, reindexed
from wcmdp.control._state_file import Fingerprint, check_same_model, fingerprint, type_names
from wcmdp.model import OTHER_ARMS, Model, with_other_arms


class Time(NamedTuple):
    """When the next decision is."""

    step: int
    signal: int | None  # None where it is not known yet.
    balance: Floats | None  # None for the opening balances.


class Progress(NamedTuple):
    """All that changes in a controller."""

    roster: Roster
    time: Time
    used: Floats  # [resource], in the last step
    snapshot: Snapshot
    random_state: Mapping[str, object]


class _SavedArms(TypedDict):
    count: int | None
    ids: list[str] | None
    types: Counts | None  # Indices into the saved types.


class SavedState(TypedDict):
    """The ``state`` of a state file. Its keys are fixed by the file format."""

    model: Fingerprint
    policy: str
    step: int
    signal: int | None
    resources: list[str]  # The names that go with the next two.
    balance: Floats | None
    used: Floats
    types: list[str]
    arms: _SavedArms
    told: list[tuple[str, int]]  # The types that were given by id.
    lots: Mapping[str, object]  # The state of the random generator.
    memory: Snapshot  # The engine's state.


def _family(policy: object) -> str:
    """The name of the policy's class that derives directly from `Policy`."""
    return type(policy).__mro__[:-2][-1].__name__


def saved(progress: Progress, identity: Model, policy: object) -> SavedState:
    """As plain values and arrays. ``identity`` is the model that the state belongs to."""
    roster, time = progress.roster, progress.time
    return {
        "model": fingerprint(identity),
        "policy": _family(policy),
        "step": time.step,
        "signal": time.signal,
        "resources": list(roster.model.resource_names),
        "balance": time.balance,
        "used": progress.used,
        "types": type_names(roster.model),
        "arms": {"count": roster.count, "ids": roster.ids, "types": roster.types},
        "told": list(roster.given_types.items()),
        "lots": progress.random_state,
        "memory": progress.snapshot,
    }


def _roster_in(state: SavedState, now: Roster) -> tuple[Roster, Counts | None]:
    """The saved arms that the model still has, and their saved slots if some are gone."""
    model, arms = now.model, state["arms"]
    if OTHER_ARMS in state["types"] and OTHER_ARMS not in type_names(model):
        model = with_other_arms(model)
    indices = {name: at for at, name in enumerate(type_names(model))}
    new_index = np.array([indices.get(name, -1) for name in state["types"]])
    given_types = {
        name: int(new_index[at]) for name, at in state["told"] if new_index[at] >= 0
    } | now.given_types
    ids, types = arms["ids"], None if arms["types"] is None else new_index[arms["types"]]
    if types is None or (types >= 0).all():
        return Roster(model, now.fixed, arms["count"], ids, types, given_types), None
    kept = np.flatnonzero(types >= 0)
    if not len(kept):
        return attrs.evolve(now, model=model, given_types=given_types), np.full(now.count or 0, -1)
    ids = ids and [ids[at] for at in kept]
    return Roster(model, now.fixed, len(kept), ids, types[kept], given_types), kept


def _check_fits(
    state: SavedState, now: Progress, identity: Model, policy: object, source: object
) -> None:
    """Raise unless the state was saved for this model, policy, number of arms and generator."""
    check_same_model(state["model"], identity, source)
    family, fixed, count = _family(policy), now.roster.fixed, state["arms"]["count"]
    if state["policy"] != family:
        raise ModelError(f"{source} belongs to another policy: {state['policy']}, and not {family}")
    if fixed is not None and count != fixed:
        raise ModelError(f"{source} is for {count} arms, and not {fixed}; leave out arms=")
    generator = state["lots"]["bit_generator"]
    if generator != now.random_state["bit_generator"]:
        raise ModelError(
            f"{source} draws its random numbers by {generator}; give such a generator as the seed"
        )


def resumed(
    state: SavedState, now: Progress, identity: Model, policy: object, source: object
) -> Progress:
    """Read a saved state into the progress of a controller that is at ``now``.

    Errors name the ``source``.
    """
    _check_fits(state, now, identity, policy, source)
    roster, kept = _roster_in(state, now.roster)
    snapshot, names = (
        for_types_of(roster.model, state["memory"], state["types"]),
        roster.model.resource_names,
    )

    def by_resource(values: Floats, defaults: Floats) -> Floats:
        known = dict(zip(state["resources"], values, strict=True))
        return np.array([known.get(*entry) for entry in zip(names, defaults, strict=True)])

    balance, opening = state["balance"], roster.population().opening_balance()
    if balance is not None and opening is not None:
        amounts = zip(state["resources"], balance, strict=True)
        if gone := [name for name, amount in amounts if amount and name not in names]:
            warn(f"{source} has balances of {listed(gone, 4)}, which have no arms now; they lapse")
        balance = by_resource(balance, opening)
    return Progress(
        roster,
        Time(state["step"], state["signal"], balance),
        by_resource(state["used"], np.zeros(len(names))),
        snapshot if kept is None else reindexed(snapshot, "arms", kept),
        state["lots"],
    )
