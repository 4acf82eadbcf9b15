"""The user's names for types, actions and states."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np

from wcmdp._arrays import Array
from wcmdp._errors import ModelError, suggestion


def names(given: Iterable[Any] | None, count: int, what: str) -> tuple[str, ...]:
    """Return ``count`` distinct names, numbered from 0 if none are given."""
    if given is None:
        return tuple(map(str, range(count)))
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable):
        raise ModelError(f"{what}s must be a list of names in order, not {given!r}")
    found = tuple(map(str, given))
    if len(found) != count:
        raise ModelError(f"{len(found)} {what} names are given, but the arrays have {count}")
    if not all(map(str.strip, found)):
        raise ModelError(f"a {what} name is empty")
    if len(set(found)) < count:
        repeated = Counter(found).most_common(1)[0][0]
        raise ModelError(f"duplicate {what} name {repeated!r}; names must differ")
    return found


def indices(given: Any, known: Sequence[str], what: str) -> Array:
    """Turn one name or index per arm into indices. Text is a name, a number is an index."""
    if not isinstance(given, np.ndarray):
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise ModelError(f"expected one {what} per arm, not {given!r}")
        given = list(given)
        given = np.array(given, dtype=None if set(map(type, given)) <= {int} else object)
    if given.ndim != 1:
        raise ModelError(f"expected one {what} per arm, not shape {given.shape}")
    if given.dtype.kind in "iu":
        found = given.astype(np.int64)
    else:
        lookup: dict[Any, int] = dict(enumerate(range(len(known))))
        lookup.update(zip(known, range(len(known)), strict=True))
        try:
            found = np.array([lookup.get(entry, -1) for entry in given.tolist()], dtype=np.int64)
        except TypeError:
            raise ModelError(f"each arm's {what} must be a name or an index") from None
    wrong = (found < 0) | (found >= len(known))
    if wrong.any():
        arm = int(wrong.argmax())
        entry = given[arm : arm + 1].tolist()[0]
        hint = f"indices run from 0 to {len(known) - 1}"
        hint = suggestion(entry, known) if isinstance(entry, str) else hint
        raise ModelError(f"arm {arm} has unknown {what} {entry!r}; {hint}")
    return found


@attrs.frozen
class Labels:
    """Names places in messages. A *cell* is ``type * len(states) + state``."""

    types: tuple[str, ...] | None
    actions: tuple[str, ...]
    states: tuple[str, ...]

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of types, actions and states."""
        return len(self.types or "1"), len(self.actions), len(self.states)

    def state(self, kind: int, state: int) -> str:
        """For example ``state 'worn' of type 'old'``."""
        return f"state {self.states[state]!r}" + (
            f" of type {self.types[kind]!r}" if self.types else ""
        )

    def cell(self, cell: int) -> str:
        """As `state`, from the cell's number."""
        return self.state(*divmod(int(cell), len(self.states)))

    def pair(self, kind: int, action: int, state: int, link: str = "in") -> str:
        """For example ``action 'repair' in state 'worn'``."""
        return f"action {self.actions[action]!r} {link} {self.state(kind, state)}"
