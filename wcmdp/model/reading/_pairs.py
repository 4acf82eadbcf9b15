"""Reading arrays by action and state: first the model's labels, then rewards and consumption."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import TypeVar

import attrs
import numpy as np

from wcmdp._util.arrays import Flags, Floats, read_only
from wcmdp._util.errors import ModelError, warn
from wcmdp._util.value import fields_of, rebuilt
from wcmdp.model._groups import groups_by_type, sizes_by_type
from wcmdp.model._probabilities import Rows
from wcmdp.model._resource import Resource
from wcmdp.model._signal import BySignal, Signal, each_variant, in_signal_order, under
from wcmdp.model._transitions import ByNextState, GivenTransitions, expectation
from wcmdp.model.labels import (
    Axis,
    Keys,
    Labels,
    Table,
    axis_of,
    found_axis,
    oriented,
    table_of,
    unstacked,
)
from wcmdp.model.reading._checks import by_action_and_state, in_full
from wcmdp.tables import is_frame, is_series

_Given = TypeVar("_Given")


def _is_array(given: object) -> bool:
    return not (given is None or callable(given) or isinstance(given, ByNextState))


def known_axes(*given: Iterable[Hashable] | None) -> list[Axis | None]:
    """Read the labels of the types, the actions and the states, where they were given."""
    return [
        None if labels is None else axis_of(labels, None, what)
        for labels, what in zip(given, ("type", "action", "state"), strict=True)
    ]


def settle_labels(
    transitions: GivenTransitions,
    known: Sequence[Axis | None],
    rewards: object,
    by_pair: Sequence[object],
    by_state: Sequence[object],
    shares: object,
) -> Labels:
    """The labels that were given, or else those of the first table that has them.

    ``known`` are the given types, actions and states. ``by_pair`` and ``by_state`` are the
    model's other arrays.
    """
    found: list[list[Keys]] = [[], [], []]

    def note(keys: Sequence[Keys], roles: Sequence[int]) -> None:
        for axis_keys, role in zip(reversed(keys), reversed(roles), strict=False):
            found[role].append(axis_keys)

    note(transitions.keys[:-1], (0, 1, 2))
    found[2].append(transitions.keys[-1])
    actions, states = transitions.shape[-3:-1]
    types = transitions.shape[0] if len(transitions.shape) == 4 else 0
    so_far = [
        known[0],
        known[1] or found_axis(found[1], actions, "action"),
        known[2] or found_axis(found[2], states, "state"),
    ]
    for given in filter(_is_array, [rewards, *by_pair]):
        if isinstance(given, np.ndarray) and given.dtype != object:
            table = Table(given, (None,) * given.ndim)  # Only its shape is needed, and no copy.
        else:
            table = table_of(given, "rewards" if given is rewards else "allowed")
        table = unstacked(table, 2 if given is rewards else 1, known[1:])
        shape = table.values.shape
        if len(shape) > 1:
            table = oriented(table, so_far[-len(shape) :])
        note(table.keys, (1,) if len(shape) == 1 else (0, 1, 2))
        # Rewards shaped [action, state, next state] are not read as types, so that a later check
        # can suggest `ByNextState`.
        by_next_state = shape == (actions, states, states) and actions != states
        if given is rewards and len(shape) == 3 and not types and not by_next_state:
            types = len(table.values)
    for given in by_state:
        if isinstance(given, Mapping | Table) or is_series(given) or is_frame(given):
            note(table_of(given, "an array").keys, (0, 2))
    if isinstance(shares, Mapping) or is_series(shares):
        note(table_of(shares, "shares").keys, (0,))
    if not types and (known[0] is not None or shares is not None):
        raise ModelError("types= and shares= need a leading type axis on transitions")

    def settled(role: int, count: int, what: str) -> Axis:
        if known[role] is None:
            return found_axis(found[role], count, what)
        return axis_of(known[role], count, what)

    return Labels(
        settled(0, types, "type") if types else None,
        settled(1, actions, "action"),
        settled(2, states, "state"),
    )


def takes_signal(function: Callable[..., object]) -> bool:
    """Whether a function of ``(state, action)`` takes the signal as a third argument."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:  # A built-in function may have no signature.
        return False
    if len(parameters) < 3 or parameters[2].kind > inspect.Parameter.POSITIONAL_OR_KEYWORD:
        return False
    third = parameters[2]
    if third.default is not third.empty and third.name != "signal":
        warn(
            f"the argument {third.name!r} has a default, so it is not given the signal; to get the "
            "signal, take the default away, and else make it keyword-only"
        )
        return False
    return True


def for_each_signal(function: _Given, signal: Signal | None) -> _Given | BySignal:
    """Turn a function of ``(state, action, signal)`` into one function for each signal value."""
    if signal is None or not callable(function) or not takes_signal(function):
        return function

    def given(value: Hashable) -> Callable[[Hashable, Hashable], object]:
        return lambda state, action: function(state, action, value)

    return BySignal(map(given, signal.values.labels))


@attrs.frozen
class PairReader:
    """Reads rewards and consumption in any of their forms, for checked transitions."""

    labels: Labels
    allowed: Flags
    rows: Rows | BySignal
    signal: Signal | None

    def read(self, given: object, what: str, short: bool = False) -> Floats | BySignal:
        """A read-only array, or one for each signal value."""
        if isinstance(given, ByNextState) and isinstance(given.values, BySignal):
            given = each_variant(given.values, ByNextState)
        given = in_signal_order(for_each_signal(given, self.signal), self.signal, what)
        follows_transitions = isinstance(given, ByNextState) and isinstance(self.rows, BySignal)
        if self.signal is None or not (isinstance(given, BySignal) or follows_transitions):
            return self._one(given, 0, what, short)
        return BySignal(
            self._one(under(given, at), at, f"{what} under signal {value!r}", short)
            for at, value in enumerate(self.signal.values)
        )

    def _one(self, given: object, signal: int, what: str, short: bool) -> Floats:
        if isinstance(given, ByNextState):
            given = expectation(given, under(self.rows, signal), self.labels, what)
        elif callable(given):
            given = self._evaluated(given, what)
        return read_only(by_action_and_state(given, what, self.labels, self.allowed, short))

    def _evaluated(self, function: Callable[[Hashable, Hashable], float], what: str) -> Floats:
        labels, values = self.labels, np.zeros(self.labels.shape[1:])
        for action, state in np.argwhere(self.allowed.any(axis=0)).tolist():
            arguments = labels.states.labels[state], labels.actions.labels[action]
            try:
                values[action, state] = float(function(*arguments))
            except Exception as error:
                raise ModelError(
                    f"{what} failed in state {arguments[0]!r} for action {arguments[1]!r}: "
                    f"{type(error).__name__}: {error}"
                ) from error
        return values

    def resource(self, given: Resource) -> Resource:
        """The resource with its consumption as arrays, and all in the signal's order."""
        where = f"resource {given.name!r}"
        use = self.read(given.consumption, f"consumption of {where}", short=True)
        changes: dict[str, object] = {}
        if not isinstance(given.times, str | None):
            sizes = sizes_by_type(given, self.labels)[:, None, None]
            use = each_variant(use, lambda variant: sizes * in_full(variant, self.labels))
            changes["times"] = None
        if not (
            isinstance(given.consumption, np.ndarray)
            and isinstance(use, np.ndarray)
            and np.array_equal(use, given.consumption)
        ):
            changes["consumption"] = use
        if not isinstance(given.per, str | None):
            changes["per"] = groups_by_type(given, self.labels)
        for key in ("budget", "total"):
            amount = getattr(given, key)
            ordering = partial(in_signal_order, signal=self.signal, what=f"the {key} of {where}")
            if isinstance(amount, dict):
                changes[key] = {group: ordering(of_group) for group, of_group in amount.items()}
            elif isinstance(amount, BySignal):
                changes[key] = ordering(amount)
        return rebuilt(Resource, fields_of(given) | changes) if changes else given
