"""Which arm is which: their types, and their ids from one call to the next."""

from collections.abc import Hashable, Iterable, Mapping

import numpy as np

from wcmdp._arrays import Counts
from wcmdp._errors import ModelError, listed, warn
from wcmdp.layout import Population
from wcmdp.model import OTHER_ARMS, Model, arm_ids, by_index_or_label, with_other_arms


class Roster:
    """Keeps each id in its place, so that its type and a policy's memory of it stay with it."""

    def __init__(self, model: Model, arms: int, types: object) -> None:
        self.model = model  # It gains a type if arms come that have none.
        self.types: Counts | None = None  # [place]; None where arms fill the types in order.
        self._types_were_given, self._ids = types is not None, arm_ids(types)
        if self._ids is not None and self._ids == list(range(len(self._ids))):
            self._ids = None  # A series' default index names no arms.
        self._ids_are_fixed = self._ids is not None
        if types is None:
            return
        if model.types is None:
            raise ModelError("types= was given, but the model's arms are all alike")
        if model.types.takes_others and isinstance(types, Iterable):
            self.types = self._types_called(
                list(types.values() if isinstance(types, Mapping) else types)
            )
        if self.types is None:
            self.types = by_index_or_label(types, model.types, "type")
        if len(self.types) != arms:
            raise ModelError(f"got {len(self.types)} types for {arms} arms; give one per arm")

    def _types_called(self, labels: list[Hashable]) -> Counts | None:
        """The type of each label, or the population's mean; None if no label is a type."""
        types = self.model.types
        assert types is not None
        found = list(map(types.find, labels))
        others = [label for label, at in zip(labels, found, strict=True) if at is None]
        if len(others) == len(labels):
            return None
        if others and not types.takes_others:
            warn(f"arms {listed(others, 3)} have no type of their own, and get the population's")
        if others and OTHER_ARMS not in types:
            self.model = with_other_arms(self.model)
        other = len(self.model.types or ()) - 1
        return np.array([other if at is None else at for at in found])

    def _ids_are_types(self, ids: list[Hashable]) -> bool:
        """Numbers 0, 1, 2 may be a series' default index, or the types' default names."""
        types = self.model.types
        if types is None or self._types_were_given:
            return False
        if ids == list(range(len(ids))) or types.names[:2] == ("0", "1"):
            return types.takes_others or (
                len(ids) == len(types) and all(map(types.__contains__, ids))
            )
        return True

    def places(self, ids: list[Hashable] | None) -> Counts | None:
        """The place of each id; None if they stand in their places already."""
        if ids is None or ids == self._ids:
            return None
        present, before = set(ids), self._ids or ids
        if len(present) < len(ids):
            return None  # Such an index names no arms, so they go by position.
        known = set(before)
        new = [name for name in ids if name not in known]
        if new and self._ids_are_fixed:
            if ids == list(range(len(ids))):
                return None
            raise ModelError(f"arm {new[0]!r} is not among the ids that types= gave")
        newcomers = iter(new)
        self._ids = [name if name in present else next(newcomers) for name in before]
        own_types = self._types_called(self._ids) if self._ids_are_types(self._ids) else None
        if own_types is not None:
            self.types = own_types
        elif len(new) == len(ids):
            self._ids = ids
        elif new and len(self.model.types or ()) > 1:
            warn(f"arm {new[0]!r} is new, and takes the type of one that left; pass types= by id")
        place = {name: at for at, name in enumerate(self._ids)}
        return np.array([place[name] for name in ids])

    def population(self, arms: int) -> Population:
        """The model with these arms' types."""
        if self.types is None:
            return Population(self.model, arms)
        return Population(
            self.model, arms, np.bincount(self.types, minlength=len(self.model.types or ()))
        )
