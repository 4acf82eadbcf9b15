"""Restating a model's arrays on other axes of types, actions and states."""

import attrs
import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Array, Counts
from wcmdp._util.errors import ModelError
from wcmdp.model._data import ModelData, already_checked, shares_by_type
from wcmdp.model._objective import Deadline
from wcmdp.model._resource import Resource
from wcmdp.model._signal import each_variant
from wcmdp.model._transitions import Matrices, as_rows, frozen
from wcmdp.model.labels import Labels
from wcmdp.model.reading import in_full

AVERAGE = -1  # In place of a type's index, this stands for the mean over the population.


def on_axes(
    model: ModelData,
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
    old, shares = Labels(model.types, model.actions, model.states), shares_by_type(model)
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
