"""Which arm is which: the arms' ids and types, from one step to the next."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, whole_number
from wcmdp._util.errors import ModelError, listed, warn
from wcmdp.layout import Population, layout_of
from wcmdp.model import FEW_TYPES, OTHER_ARMS, Model, arm_ids, by_index_or_label, with_other_arms


@attrs.frozen(eq=False)
class Roster:
    """The arms of a controller. Each has a *slot*: its index in the engine's arrays.

    Slots follow ids, so an arm keeps its type and the policy's memory of it in whatever order the
    user lists the arms.
    """

    model: Model  # It gains a type if arms come that have none.
    fixed: int | None  # The number of arms, if that may not change.
    count: int | None = None  # None until it is known.
    ids: list[str] | None = None  # [slot], as text
    types: Counts | None = None  # [slot]; None where arms are alike, or fill the types in order.
    # The types that the user has given by id, including those of arms that are now absent.
    given_types: dict[str, int] = attrs.Factory(dict)

    @staticmethod
    def of(model: Model, arms: int | None, types: object) -> "Roster":
        """Read the arguments of `Policy.controller`."""
        roster = Roster(model, arms, arms or model.arms)
        if types is None:
            return roster
        model, type_indices = _read_types(model, types)
        if arms not in (None, len(type_indices)):
            raise ModelError(f"got {len(type_indices)} types for {arms} arms; give one per arm")
        ids = _id_strings(arm_ids(types))
        if ids is None or (_is_numbering(ids) and not isinstance(types, Mapping)):
            return Roster(model, arms, len(type_indices), None, type_indices)
        given_types = dict(zip(ids, type_indices.tolist(), strict=True))
        return Roster(model, arms, len(type_indices), ids, type_indices, given_types)

    def population(self) -> Population:
        """The model with these arms' types."""
        if self.types is None:
            return Population(self.model, self.count or len(self.model.types or "1"))
        sizes = np.bincount(self.types, minlength=len(self.model.types or ()))
        return Population(self.model, len(self.types), sizes)

    def with_arms(
        self, given_ids: list[Hashable] | None, count: int, types: object
    ) -> tuple["Roster", Counts | None]:
        """The roster for this step's arms, and the slot of each in the order given.

        The slots are None if the arms are already in slot order.
        """
        if self.fixed not in (None, count):
            raise ModelError(f"got {count} states, but the controller has {self.fixed} arms")
        if not count:
            raise ModelError("got no states; a decision needs at least one arm")
        ids = _id_strings(given_ids)
        if ids is None and given_ids is not None and self.fixed is None:
            repeated = Counter(map(str, given_ids)).most_common(1)[0][0]
            raise ModelError(f"the id {repeated!r} is given twice")
        if (
            ids is not None
            and self.given_types
            and _is_numbering(ids)
            and ids[0] not in self.given_types
        ):
            ids = None if types is None else ids  # A series' default index names no arms.
        if ids is None:
            return self._by_position(count, types), None
        if ids == self.ids and types is None:
            return self, None
        # New arms fill the slots of arms that have left, and then are appended.
        present, known = set(ids), set(self.ids or ids)
        newcomers = iter([name for name in ids if name not in known])
        refilled = [name if name in present else next(newcomers, None) for name in self.ids or ids]
        order = [name for name in [*refilled, *newcomers] if name is not None]
        order = order if present & known else ids
        slot_of = {name: at for at, name in enumerate(order)}
        return self._with_types(order, ids, types), np.array([slot_of[name] for name in ids])

    def resized(self, sizes: Counts, expected: Counts) -> "Roster":
        """The roster for arms without ids, of which ``sizes[type]`` are of each type."""
        if self.fixed is not None:
            at = int((sizes != expected).argmax())
            which = f" of type {self.model.types[at]!r}" if self.model.types else ""
            raise ModelError(
                f"counts sum to {sizes[at]} arms{which}, but the controller has {expected[at]}"
            )
        types = np.repeat(np.arange(len(sizes)), sizes) if self.model.types else None
        return attrs.evolve(self, count=whole_number(sizes.sum(), "arms"), ids=None, types=types)

    def _by_position(self, count: int, types: object) -> "Roster":
        """The roster for arms without ids, each of which takes the slot of its position."""
        if types is not None:
            model, type_indices = _read_types(self.model, types)
            if len(type_indices) != count:
                raise ModelError(
                    f"got {len(type_indices)} types for {count} arms; give one per arm"
                )
            return attrs.evolve(self, model=model, count=count, ids=None, types=type_indices)
        if count == self.count:
            return self
        if len(self.model.types or ()) > 1:
            raise ModelError("the arms differ, so give their states by id, or give types=")
        return attrs.evolve(self, count=count, ids=None, types=None)

    def _with_types(self, order: list[str], ids: list[str], types: object) -> "Roster":
        """The roster with the ids ``order[slot]``, and a type for each.

        An arm's type is the one given for its id, now or earlier, or else the type that is named as
        its id. Failing both, it gets that of its slot if the number of arms is fixed and no types
        were given by id, and otherwise a default type.
        """
        model, given_types = self.model, self.given_types
        if types is not None:
            model, type_indices = _read_types(model, types)
            keys = _id_strings(arm_ids(types)) or ids
            if len(keys) != len(type_indices):
                raise ModelError(
                    f"got {len(type_indices)} types for {len(ids)} arms; give one per arm"
                )
            given_types = given_types | dict(zip(keys, type_indices.tolist(), strict=True))
        roster = attrs.evolve(
            self, model=model, count=len(order), ids=order, given_types=given_types
        )
        if model.types is None or (len(model.types) == 1 and not model.types.takes_others):
            return attrs.evolve(roster, types=None)
        # Types that were given as a list, or by the shares, attach to the first ids that are seen.
        previous = self.population().arm_types if self.types is None else self.types
        previous_by_id = dict(zip(self.ids or ids, previous.tolist(), strict=False))
        if self.ids is None and self.types is not None and len(previous) == len(ids):
            given_types = previous_by_id | given_types
        by_id = self._ids_are_types(order, given_types)
        if not by_id and self.fixed is not None:
            given_types = previous_by_id | given_types
        found = [given_types.get(name, model.types.find(name) if by_id else None) for name in order]
        untyped = [name for name, at in zip(order, found, strict=True) if at is None]
        if untyped and self.fixed is not None and not by_id and not self.given_types:
            warn(
                f"arm {untyped[0]!r} is new, and takes the type of one that left; pass types= by id"
            )
            return attrs.evolve(roster, types=previous)
        if untyped:
            model = _with_default_type(model, untyped, by_id)
        default_type = len(model.types or ()) - 1
        type_indices = np.array([default_type if at is None else at for at in found])
        remembers = self.fixed is None or self.given_types
        return attrs.evolve(
            roster,
            model=model,
            types=type_indices,
            given_types=given_types if remembers else self.given_types,
        )

    def _ids_are_types(self, ids: list[str], given_types: dict[str, int]) -> bool:
        """Whether the ids name the model's types, as they do when each arm is its own type.

        The ids 0, 1, 2, ... are ambiguous: they may be a series' default index, or the types'
        default names.
        """
        types = self.model.types
        assert types is not None
        if types.takes_others or self.model.arms is not None:
            return not _is_numbering(ids) or self.fixed is None or any(map(types.__contains__, ids))
        if _is_numbering(ids) or types.names[:2] == ("0", "1"):
            is_full = len(ids) == len(types) and all(map(types.__contains__, ids))
            return is_full or (self.fixed is None and not given_types and len(types) > FEW_TYPES)
        return any(map(types.__contains__, [*ids, *(self.ids or ())]))

    def previous_slots(self, before: "Roster") -> Counts:
        """``[slot]``: each arm's slot in an earlier roster, or -1."""
        assert self.count is not None
        if self.ids is None or before.ids is None:
            return np.arange(self.count) if self.count == before.count else np.full(self.count, -1)
        slot_of = {name: at for at, name in enumerate(before.ids)}
        return np.array([slot_of.get(name, -1) for name in self.ids])


def _id_strings(ids: list[Hashable] | None) -> list[str] | None:
    """The ids as text, which is how they are compared; None if any repeats."""
    names = None if ids is None else list(map(str, ids))
    return names if names is not None and len(set(names)) == len(names) else None


def _is_numbering(ids: list[str]) -> bool:
    """Whether the ids are 0, 1, 2, ... in order."""
    return ids[:1] == ["0"] and ids == list(map(str, range(len(ids))))


def _read_types(model: Model, types: object) -> tuple[Model, Counts]:
    """Read ``types=`` as indices. The model that is returned may have gained a default type."""
    if model.types is None:
        raise ModelError("types= was given, but the model's arms are all alike")
    known = model.types
    if known.takes_others and isinstance(types, Iterable):
        found = list(map(known.find, types.values() if isinstance(types, Mapping) else types))
        if None in found and set(found) != {None}:
            model = _with_default_type(model, ["(new)"], is_by_id=True)
            other = len(model.types or ()) - 1
            return model, np.array([other if at is None else at for at in found])
    return model, by_index_or_label(types, known, "type")


def _with_default_type(model: Model, others: list[str], is_by_id: bool) -> Model:
    """The model with a last type that is the population's mean, for the arms ``others``.

    Raises where a mean cannot stand for an arm, as when arms differ in size or belong to groups.
    """
    assert model.types is not None
    draws = layout_of(model).by_type(layout_of(model).draws)
    has_sizes = model.arms is not None and not np.allclose(draws, draws[:, :, :1])
    if has_sizes or layout_of(model).has_groups or not (is_by_id or model.types.takes_others):
        like = (
            "the id of an arm that it is like" if model.arms else f"one of {listed(model.types, 4)}"
        )
        raise ModelError(
            f"arm {others[0]!r} is not among the ids that the model or types= gave; pass "
            f"types={{{others[0]!r}: ...}} with {like}"
        )
    if not model.types.takes_others:
        warn(f"arms {listed(others, 3)} have no type of their own, and get the population's")
    return model if OTHER_ARMS in model.types else with_other_arms(model)
