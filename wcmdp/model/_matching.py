"""The same model on other axes: in another order, or with more types."""

from collections.abc import Hashable, Iterable

import attrs
import numpy as np

from wcmdp._util.arrays import Counts
from wcmdp._util.errors import ModelError, listed, warn
from wcmdp.model._data import already_checked
from wcmdp.model._groups import budgets_of
from wcmdp.model._model import Model, labels_of
from wcmdp.model._reindexing import AVERAGE, on_axes
from wcmdp.model.labels import Axis, axis_of

OTHER_ARMS = "(any other)"  # The label of the type given to arms that match none of the model's.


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
