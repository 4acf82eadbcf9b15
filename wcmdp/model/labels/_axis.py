"""The user's labels for types, actions, states and signals."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, SupportsIndex

import attrs
import numpy as np

from wcmdp._util.arrays import Array, read_only
from wcmdp._util.errors import ModelError, suggestion, warn
from wcmdp.tables import PADDINGS, TRUTH_VALUES, Decoded, loose, without_padding

# A table with typed columns treats True as 1, so in text "true" and "1" match each other too.
_SAME_TRUTH = {word: str(int(value)) for word, value in TRUTH_VALUES.items()}
_SAME_TRUTH |= {digit: word for word, digit in _SAME_TRUTH.items()}


class Axis(tuple[Any, ...]):
    """The entries of one axis, in order. ``labels`` are as given, and ``names`` are their text.

    The tuple itself holds the names where labels were passed to `Model`, and the labels where
    they were found in a rule, a table or a log. `index` and ``in`` take either.
    """

    labels: tuple[Hashable, ...]
    names: tuple[str, ...]
    takes_others = False  # For types: whether an unknown label gets the population's mean.
    numbered = False  # Whether the default names "0", "1", ... are understood as well.

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        places: dict[Hashable, int] = {}
        if self.numbered:
            places.update((str(at), at) for at in range(len(self)))
        for at, label in enumerate(self.labels):
            if isinstance(label, Decoded):
                places[label.raw] = places[repr(label.raw)] = at
        places.update(zip(self.names, range(len(self)), strict=True))
        places.update(zip(self.labels, range(len(self)), strict=True))
        return places

    def find(self, label: object) -> int | None:
        """The position of a label, or of the name that it prints as."""
        if not is_hashable(label):
            return None
        if isinstance(label, Decoded) and label.raw in self._places:
            return self._places[label.raw]  # Its text depends on the column that it was in.
        if label in self._places:
            return self._places[label]
        if isinstance(label, float) and label.is_integer():
            label = int(label)
        for name in (str(label), without_padding(str(label))):
            at = self._places.get(name)
            if at is not None and self.names[at] == name:
                return at
        return self._padded.get(str(label))

    @cached_property
    def _padded(self) -> dict[str, int]:
        """By ``3``, the position of the name ``3.0``, as a column of floats is written."""
        names = enumerate(self.names)
        return {without_padding(name): at for at, name in names if name.endswith(PADDINGS)}

    @cached_property
    def _near(self) -> dict[str, list[int]]:
        near = defaultdict(list)
        for at, name in enumerate(self.names):
            near[loose(name)].append(at)
        return dict(near)

    def spelt_like(self, entry: object) -> list[int]:
        """The positions that a table's cell may mean, whatever its letter case and spaces."""
        text = str(entry).strip()
        for at in (self.find(entry), self.find(text)):
            if at is not None:
                return [at]
        # A spreadsheet, or this program, may have put an apostrophe before a name such as "+1".
        plain = loose(text)
        near = self._near.get(plain) or self._near.get(loose(text.removeprefix("'")))
        return near or self._near.get(_SAME_TRUTH.get(plain, ""), [])

    def position(self, label: object, what: str) -> int:
        """As `find`, but an unknown label is an error."""
        at = self.find(label)
        if at is None:
            raise ModelError(f"unknown {what} {label!r}; {suggestion(label, self.names)}")
        return at

    def index(self, value: object, *bounds: SupportsIndex) -> int:
        """As for any tuple, by label or by name."""
        at = self.find(value)
        return super().index(value if at is None else self[at], *bounds)

    def __contains__(self, value: object) -> bool:
        return self.find(value) is not None


def is_hashable(value: object) -> bool:
    """Unlike ``isinstance(value, Hashable)``, this looks inside a tuple."""
    try:
        hash(value)
    except TypeError:
        return False
    return True


def _plain(label: object) -> Hashable:
    if isinstance(label, np.number | np.str_ | np.bool_):
        return label.item()
    return label if is_hashable(label) else str(label)


def _in_order(given: Mapping[Hashable, Hashable], what: str) -> list[Hashable]:
    """Labels from ``{label: position}`` or ``{position: label}``."""
    positions = range(len(given))
    if all(map(is_hashable, given.values())) and set(given.values()) == set(positions):
        by_position = {at: label for label, at in given.items()}
        return [by_position[at] for at in positions]
    if set(given) == set(positions):
        return [given[at] for at in positions]
    warn(f"{what}s= is a mapping, and its keys are taken as the labels; pass a list to be sure")
    return list(given)


def axis_of(
    given: Iterable[Hashable] | None, count: int | None, what: str, *, as_text: bool = True
) -> Axis:
    """Return ``count`` distinct labels, numbered from 0 if none are given."""
    if given is None:
        axis = Axis(map(str, range(count or 0)))
        axis.labels = axis.names = tuple(axis)
        return axis
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise ModelError(f"{what}s must be a list of names in order, not {given!r}")
    if isinstance(given, Axis):
        axis = given
    else:
        entries = _in_order(given, what) if isinstance(given, Mapping) else list(given)
        labels, names = tuple(map(_plain, entries)), tuple(map(str, entries))
        axis = Axis(names if as_text else labels)
        axis.labels, axis.names = labels, names
        if not all(map(str.strip, names)):
            raise ModelError(f"a {what} name is empty")
        if len(set(names)) < len(names):
            repeated = Counter(names).most_common(1)[0][0]
            raise ModelError(f"duplicate {what} name {repeated!r}; names must differ")
    if count is not None and len(axis) != count:
        raise ModelError(f"{len(axis)} {what} names are given, but the arrays have {count}")
    return axis


@attrs.frozen
class Labels:
    """A model's three axes, which also name states and actions in messages.

    A *cell* is a type and a state, numbered ``type * len(states) + state``.
    """

    types: Axis | None
    actions: Axis
    states: Axis

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of types, actions and states."""
        return len(self.types) if self.types else 1, len(self.actions), len(self.states)

    def state(self, arm_type: int, state: int) -> str:
        """For example ``state 'worn' of type 'old'``."""
        text = f"state {self.states[state]!r}"
        return f"{text} of type {self.types[arm_type]!r}" if self.types else text

    def cell(self, cell: int) -> str:
        """As `state`, from the cell's number."""
        return self.state(*divmod(int(cell), len(self.states)))

    def pair(self, arm_type: int, action: int, state: int, link: str = "in") -> str:
        """For example ``action 'repair' in state 'worn'``."""
        return f"action {self.actions[action]!r} {link} {self.state(arm_type, state)}"

    def public(self, values: Array) -> Array:
        """``[type, ...]`` as users get it: read-only, with that axis only if there are types."""
        return read_only(values if self.types else values[0])

    def pair_axes(self) -> dict[str, Axis]:
        """The axes of a public ``[(type,) action, state]`` array, by name."""
        typed = {"type": self.types} if self.types else {}
        return {**typed, "action": self.actions, "state": self.states}

    def state_axes(self) -> dict[str, Axis]:
        """The axes of a public ``[(type,) state]`` array, by name."""
        return {role: axis for role, axis in self.pair_axes().items() if role != "action"}
