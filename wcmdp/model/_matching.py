"""The same model on other axes: in another order, or with more types."""

from collections.abc import Hashable, Iterable

import attrs
import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Array, Counts, Floats
from wcmdp._util.errors import ModelError, listed, warn
from wcmdp.model._groups import budgets_of
from wcmdp.model._model import Model, already_checked, labels_of
from wcmdp.model._objective import Deadline
from wcmdp.model._resource import Resource
from wcmdp.model._signal import each_variant
from wcmdp.model._transitions import Matrices, as_rows, frozen
from wcmdp.model.labels import Axis, Labels, axis_of
from wcmdp.model.reading import in_full

AVERAGE = -1  # In place of a type's index, this stands for the mean over the population.
OTHER_ARMS = "(any other)"  # The label of the type given to arms that match none of the model's.


def shares_by_type(model: Model) -> Floats:
    """``[type]``, also where the arms are all alike."""
    return np.ones(1) if model.shares is None else model.shares


def on_axes(
    model: Model,
    labels: Labels,
    types: Counts,
    actions: Counts | None = None,
    states: Counts | None = None,
) -> dict[str, object]:
    """The arguments of `Model` that restate ``model`` on the axes of ``labels``.

    ``types``, ``actions`` and ``states`` give, for each entry of the new axis, its index in
    ``model``. A type of index `AVERAGE` gets the mean of all types, weighted by their shares.
    """
    actions = np.arange(len(model.actions)) if actions is None else actions
    states = np.arange(len(model.states)) if states is None else states
    old, shares = labels_of(model), shares_by_type(model)
    count, matched = len(types), np.flatnonzero(types != AVERAGE)
    mixing = sparse.vstack([sparse.eye_array(len(shares)), shares[None]], format="csr")[types]
    allowed = model.allowed.reshape(old.shape)
    if len(matched) < count and (allowed != allowed[0]).any():
        raise ModelError("the types allow different actions, so each arm needs a type of its own")

    def mixed(values: Array) -> Array:
        """From ``[old type, ...]`` to ``[(new type,) ...]``."""
        found = (mixing @ values.reshape(len(shares), -1)).reshape(count, *values.shape[1:])
        return found if labels.types else found[0]

    def by_pair(values: Array) -> Array:
        return mixed(in_full(values, old)[:, actions][:, :, states])

    def by_state(values: object) -> Array | None:
        return (
            None
            if values is None
            else mixed(np.broadcast_to(np.asarray(values), old.shape[::2])[:, states])
        )

    def transitions(matrices: Matrices) -> object:
        if isinstance(matrices, np.ndarray):
            return mixed(matrices.reshape(*old.shape, -1)[:, actions][:, :, states][..., states])
        pairs = sparse.eye_array(allowed[0].size, format="csr")[
            (actions[:, None] * len(states) + states).ravel()
        ]
        return frozen(
            sparse.csr_array(sparse.kron(mixing, pairs) @ as_rows(matrices))[:, states], labels
        )

    def resource(entry: Resource) -> Resource:
        per = entry.per
        if isinstance(per, tuple):
            if len(matched) < count or labels.types is None:
                raise ModelError(
                    f"resource {entry.name!r} has a budget for each group, so each arm needs a "
                    "type of the model, which gives its group"
                )
            per = [per[at] for at in types.tolist()]
        return attrs.evolve(entry, consumption=each_variant(entry.consumption, by_pair), per=per)

    objective = model.objective
    arguments: dict[str, object] = {
        "transitions": each_variant(model.transitions, transitions),
        "rewards": each_variant(model.rewards, by_pair),
        "resources": already_checked(map(resource, model.resources)),
        "allowed": by_pair(allowed) > 0.5,
        "objective": Deadline(objective.steps, by_state(objective.terminal))
        if isinstance(objective, Deadline)
        else objective,
        "initial": by_state(model.initial),
    }
    axes = {"types": labels.types, "actions": labels.actions, "states": labels.states}
    return arguments | axes


def with_other_arms(model: Model) -> Model:
    """The model with one more type, `OTHER_ARMS`, that is the mean of the others, of share 0."""
    assert model.types is not None
    assert model.shares is not None
    types = axis_of(
        [*model.types.labels, OTHER_ARMS], None, "type", as_text=model.types == model.types.names
    )
    types.takes_others = model.types.takes_others
    labels = attrs.evolve(labels_of(model), types=types)
    arguments = on_axes(model, labels, np.append(np.arange(len(model.types)), AVERAGE))
    return model.replace(**arguments, shares=np.append(model.shares, 0))


def found_in(axis: Axis, labels: Iterable[Hashable]) -> Counts:
    """Where each label is on the axis; `AVERAGE` for one that is not."""
    return np.array([AVERAGE if (at := axis.find(label)) is None else at for label in labels])


def positions_in(theirs: Axis, ours: Axis, what: str, whose: str) -> Counts:
    """Where each of ``ours`` is among ``theirs``; `AVERAGE` for a type that is not.

    If one axis has only the default names "0", "1", ..., and the names do not match, the entries
    are matched by position. ``whose`` names the owner of ``theirs`` in messages.
    """
    found = found_in(theirs, ours.names)
    if (found != AVERAGE).all() and (what == "type" or len(theirs) == len(ours)):
        return found
    is_unnamed = any(axis.names == tuple(map(str, range(len(axis)))) for axis in (ours, theirs))
    if is_unnamed and len(theirs) == len(ours):
        warn(
            f"{whose} has the {what}s {listed(theirs, 4)}, which are taken for "
            f"{listed(ours, 4)} in order"
        )
        return np.arange(len(ours))
    if what == "type" and (found != AVERAGE).any():
        return found
    raise ModelError(f"{whose} has the {what}s {listed(theirs, 6)}, and not {listed(ours, 6)}")


def on_axes_of(like: Model, model: Model, whose: str) -> Model:
    """``model`` with the types, actions, states and resources of ``like``, matched by label."""
    ours, theirs = labels_of(like), labels_of(model)

    def form(subject: Model) -> dict[str, object]:
        return {
            "resources": sorted(
                (entry.name, entry.hold) for entry in budgets_of(subject.resources)
            ),
            "signal values": subject.signal and subject.signal.values.names,
            "deadline": getattr(subject.objective, "steps", None),
        }

    for what, value in form(model).items():
        if value != form(like)[what]:
            raise ModelError(f"{whose} must have the {what} {form(like)[what]}, not {value}")
    by_name = {entry.name: entry for entry in model.resources}
    if list(by_name) != [entry.name for entry in like.resources]:
        model = model.replace(
            resources=already_checked(by_name[entry.name] for entry in like.resources)
        )
    if ours == theirs:
        return model
    types = np.full(ours.shape[0], AVERAGE)
    if ours.types and theirs.types:
        types = positions_in(theirs.types, ours.types, "type", whose)
    elif theirs.shape[0] > 1:
        raise ModelError(f"{whose} has types, but the simulated arms are all alike")
    actions = positions_in(theirs.actions, ours.actions, "action", whose)
    states = positions_in(theirs.states, ours.states, "state", whose)
    arguments = on_axes(model, ours, types, actions, states)
    return model.replace(**arguments, shares=like.shares, arms=like.arms)
