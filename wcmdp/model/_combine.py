"""Joining single-type models into one population."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import TypeVar

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Floats
from wcmdp._util.errors import ModelError, listed, suggestion
from wcmdp.model._model import Model, checked_model
from wcmdp.model._objective import Deadline, Objective
from wcmdp.model._resource import Resource
from wcmdp.model._signal import BySignal, Signal, under
from wcmdp.model._transitions import Matrices
from wcmdp.model.labels import Axis, axis_of

_Label = TypeVar("_Label", bound=Hashable)
_Part = TypeVar("_Part")


def combine(
    models: Mapping[_Label, Model] | Sequence[Model],
    shares: object = None,
    *,
    budgets: Mapping[str, float] | None = None,
) -> Model:
    """Make one population with a type for each single-type model.

    States, actions and resources are matched by name. A type keeps only its own states
    and actions, and uses none of a resource that it does not mention.

    Parameters
    ----------
    models
        The types by name, or a list of them. They must share one objective, and one signal if any.
    shares
        Each type's part of the population; equal by default.
    budgets
        Budgets per arm of the whole population, by resource. Needed only where the models
        disagree.
    """
    members = list(models.values() if isinstance(models, Mapping) else models)
    if not members or any(checked_model(member).types for member in members):
        raise ModelError("combine needs one or more models, each of a single type")
    signal = _shared_signal(members)
    states = _union([member.states for member in members], "state")
    actions = _union([member.actions for member in members], "action")
    state_places = [list(map(states.index, member.states.names)) for member in members]
    action_places = [list(map(actions.index, member.actions.names)) for member in members]

    def joined(parts: Sequence[_Part | BySignal], join: Callable[[list[_Part]], object]) -> object:
        """Join the members' parts, once for each signal value if any part depends on it."""
        if signal is None or not any(isinstance(part, BySignal) for part in parts):
            return join([under(part, 0) for part in parts])
        return BySignal(
            join([under(part, at) for part in parts]) for at in range(len(signal.values))
        )

    def pairs(tables: list[Floats]) -> Floats:
        full = np.zeros((len(members), len(actions), len(states)))
        for at, table in enumerate(tables):
            full[at][np.ix_(action_places[at], state_places[at])] = table.reshape(len(table), -1)
        return full

    def per_state(vectors: Iterable[Floats | None]) -> Floats:
        full = np.zeros((len(members), len(states)))
        for at, vector in enumerate(vectors):
            full[at, state_places[at]] = 0 if vector is None else vector
        return full

    def transitions(given: list[Matrices]) -> object:
        size = len(actions), len(states)
        spread = list(map(partial(_spread, size=size), given, action_places, state_places))
        if all(isinstance(matrices, np.ndarray) for matrices in given):
            return np.array([[matrix.toarray() for matrix in group] for group in spread])
        return spread

    if any(member.constraints for member in members):
        raise ModelError("constraints are for all arms; combine first, then replace(constraints=)")
    starts = [member.initial for member in members]
    if len({start is None for start in starts}) > 1:
        raise ModelError("give initial= to all of the combined models, or to none")
    objective = _shared_objective(members)
    if isinstance(objective, Deadline):
        terminals = (getattr(member.objective, "terminal", None) for member in members)
        objective = Deadline(objective.steps, per_state(terminals))
    resources = [
        attrs.evolve(shared, consumption=joined([_use(m, shared.name) for m in members], pairs))
        for shared in _shared_resources(members, {} if budgets is None else dict(budgets))
    ]
    types = list(models) if isinstance(models, Mapping) else axis_of(None, len(members), "type")
    return Model(
        joined([member.transitions for member in members], transitions),
        joined([member.rewards for member in members], pairs),
        resources,
        states,
        actions,
        pairs([member.allowed.astype(float) for member in members]),
        types=types,
        shares=shares,
        objective=objective,
        initial=None if starts[0] is None else per_state(starts),
        signal=signal,
        warnings=_joined_warnings(members, types),
    )


def _joined_warnings(members: list[Model], types: Sequence[Hashable]) -> list[str]:
    """Each warning once, with the types that it is about unless those are all."""
    holders = defaultdict(list)
    for name, member in zip(types, members, strict=True):
        for text in member.warnings:
            holders[text].append(name)
    return [
        text if len(names) == len(members) else f"For type {listed(names, 4)}: {text}"
        for text, names in holders.items()
    ]


def _union(axes: list[Axis], what: str) -> Axis:
    by_name: dict[str, Hashable] = {}
    for axis in axes:
        by_name.update(zip(axis.names, axis.labels, strict=True))
    as_text = all(axis == axis.names for axis in axes)
    return axis_of(by_name.values(), None, what, as_text=as_text)


def _spread(
    given: Matrices, actions: list[int], states: list[int], size: tuple[int, int]
) -> list[csr_array]:
    """Embed one member's transition matrices in the union of all actions and states."""
    shape, index = (size[1], size[1]), np.array(states)
    matrices = [sparse.csr_array(shape)] * size[0]
    for action, matrix in zip(actions, given, strict=True):
        entries = sparse.coo_array(matrix)
        where = index[entries.row], index[entries.col]
        matrices[action] = sparse.csr_array((entries.data, where), shape=shape)
    return matrices


def _use(member: Model, name: str) -> Floats | BySignal:
    for entry in member.resources:
        if entry.name == name:
            return entry.consumption
    return np.zeros(len(member.actions))


def _shared_signal(members: list[Model]) -> Signal | None:
    signals = [member.signal for member in members if member.signal is not None]
    if any(signal != signals[0] for signal in signals):
        raise ModelError("combined models need one signal, since all arms share it")
    return signals[0] if signals else None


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
        if (first.hold, first.penalty) != (entry.hold, entry.penalty):
            raise ModelError(
                f"the models give resource {entry.name!r} different holds or penalties"
            )
        if (first.per, first.times, first.opening) != (entry.per, entry.times, entry.opening):
            raise ModelError(
                f"the models give resource {entry.name!r} different per, times or opening"
            )
        if (first.budget, first.total) != (entry.budget, entry.total):
            raise ModelError(
                f"the models give resource {entry.name!r} different budgets; "
                f"set the population's with budgets={{{entry.name!r}: ...}}"
            )
    for name in budgets.keys() - shared.keys():
        raise ModelError(f"budgets: unknown resource {name!r}; {suggestion(name, shared)}")
    return shared.values()
