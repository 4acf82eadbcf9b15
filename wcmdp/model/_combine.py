"""Joining single-type models into one population."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from wcmdp._arrays import Array
from wcmdp._errors import ModelError, suggestion
from wcmdp.model._model import Model, checked_model
from wcmdp.model._objective import Deadline, Objective
from wcmdp.model._resource import Resource


def combine(
    models: Mapping[str, Model] | Sequence[Model],
    shares: ArrayLike | None = None,
    *,
    budgets: Mapping[str, float] | None = None,
) -> Model:
    """Make one population with a type for each single-type model.

    States, actions and resources are matched by name. A type keeps only its own states
    and actions, and uses none of a resource that it does not mention.

    Parameters
    ----------
    models
        The types by name, or a list of them. They must share one objective.
    shares
        Each type's part of the population; equal by default.
    budgets
        Budgets per arm of the whole population, by resource. Needed only where the models
        disagree.
    """
    members = list(models.values() if isinstance(models, Mapping) else models)
    if not members or any(checked_model(member).types for member in members):
        raise ModelError("combine needs one or more models, each of a single type")
    states = _union(member.states for member in members)
    actions = _union(member.actions for member in members)
    rows = [[states[name] for name in member.states] for member in members]
    places = [
        np.ix_([actions[name] for name in member.actions], own)
        for member, own in zip(members, rows, strict=True)
    ]

    def pairs(tables: Iterable[Any]) -> Array:
        full = np.zeros((len(members), len(actions), len(states)))
        for arm_type, table in enumerate(tables):
            full[arm_type][places[arm_type]] = table
        return full

    def per_state(vectors: Iterable[Any]) -> Array:
        full = np.zeros((len(members), len(states)))
        for arm_type, vector in enumerate(vectors):
            full[arm_type, rows[arm_type]] = 0 if vector is None else vector
        return full

    starts = [member.initial for member in members]
    if len({start is None for start in starts}) > 1:
        raise ModelError("give initial= to all of the combined models, or to none")
    objective = _shared_objective(members)
    if isinstance(objective, Deadline):
        terminals = (getattr(member.objective, "terminal", None) for member in members)
        objective = Deadline(objective.steps, per_state(terminals))
    transitions: Any = [
        _spread(m, own, actions, states) for m, own in zip(members, rows, strict=True)
    ]
    if all(isinstance(member.transitions, np.ndarray) for member in members):
        transitions = [[matrix.toarray() for matrix in group] for group in transitions]
    return Model(
        transitions,
        pairs(member.rewards for member in members),
        [
            attrs.evolve(shared, consumption=pairs(_use(member, shared.name) for member in members))
            for shared in _shared_resources(members, budgets or {})
        ],
        states,
        actions,
        pairs(member.allowed for member in members),
        types=models.keys() if isinstance(models, Mapping) else None,
        shares=shares,
        objective=objective,
        initial=None if starts[0] is None else per_state(starts),
    )


def _union(groups: Iterable[Iterable[str]]) -> dict[str, int]:
    return {name: i for i, name in enumerate(dict.fromkeys(chain.from_iterable(groups)))}


def _spread(
    member: Model, own: list[int], actions: Iterable[str], states: Mapping[str, int]
) -> Any:
    shape, index = (len(states), len(states)), np.array(own)
    matrices = {}
    for action, given in zip(member.actions, member.transitions, strict=True):
        entries = sparse.coo_array(given)
        where = index[entries.row], index[entries.col]
        matrices[action] = sparse.csr_array((entries.data, where), shape=shape)
    return [matrices.get(action, sparse.csr_array(shape)) for action in actions]


def _use(member: Model, name: str) -> Any:
    for entry in member.resources:
        if entry.name == name:
            return entry.consumption.reshape(len(member.actions), -1)
    return 0


def _shared_objective(members: list[Model]) -> Objective:
    def without_terminal(objective: Objective) -> Objective:
        return Deadline(objective.steps) if isinstance(objective, Deadline) else objective

    first = without_terminal(members[0].objective)
    for member in members:
        if without_terminal(member.objective) != first:
            raise ModelError(f"combined models need one objective: {first}, or {member.objective}")
    return first


def _shared_resources(members: list[Model], budgets: Mapping[str, float]) -> Iterable[Resource]:
    shared: dict[str, Resource] = {}
    for entry in chain.from_iterable(member.resources for member in members):
        if entry.name in budgets:
            entry = attrs.evolve(entry, budget=budgets[entry.name], total=None)
        first = shared.setdefault(entry.name, entry)
        if first.sense != entry.sense:
            raise ModelError(f"the models give resource {entry.name!r} different senses")
        if (first.budget, first.total) != (entry.budget, entry.total):
            raise ModelError(
                f"the models give resource {entry.name!r} different budgets; "
                f"set the population's with budgets={{{entry.name!r}: ...}}"
            )
    for name in budgets.keys() - shared.keys():
        raise ModelError(f"budgets: unknown resource {name!r}; {suggestion(name, shared)}")
    return shared.values()
