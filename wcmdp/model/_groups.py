"""From a resource as stated to its budgets, one for each group."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import ModelError, listed, suggestion, warn
from wcmdp.model._resource import Resource, amount_of
from wcmdp.model.labels import Axis, Labels, ordered, places_of
from wcmdp.tables import column_of, slips


class Budget(NamedTuple):
    """One entry of a result's resource axis."""

    name: str
    stated: Resource
    sense: str
    hold: str
    penalty: float | None

    @property
    def is_shared(self) -> bool:
        """Whether it is for all arms, and not for one group."""
        return self.stated.per is None

    @property
    def group(self) -> str:
        """For one group's budget: what stands in the brackets of its name."""
        return self.name[len(self.stated.name) + 1 : -1]


def groups_of(resource: Resource) -> tuple[list[str], Counts]:
    """The groups, in the order of the amounts or else of the types, and each type's group."""
    members, amount = column_of(resource.per, "per="), amount_of(resource)
    if not isinstance(amount, dict):
        return members.distinct, members.codes
    places = {group: at for at, group in enumerate(amount)}
    return list(amount), np.array([places[group] for group in members.distinct])[members.codes]


def budgets_of(resources: Iterable[Resource]) -> tuple[Budget, ...]:
    """Each resource's budgets, in the order of all results."""
    found = []
    for entry in resources:
        names = [entry.name]
        if isinstance(entry.per, tuple):
            names = [f"{entry.name}[{group}]" for group in groups_of(entry)[0]]
        found += [Budget(name, entry, entry.sense, entry.hold, entry.penalty) for name in names]
    return tuple(found)


def _types(labels: Labels, what: str) -> Axis:
    if labels.types is None:
        raise ModelError(
            f"{what} has a value for each type, but the arms are all alike; name a column "
            "instead, and call model.for_arms(register)"
        )
    return labels.types


def sizes_by_type(resource: Resource, labels: Labels) -> Floats:
    """``[type]``: read ``times=``."""
    what = f"times= of resource {resource.name!r}"
    types = _types(labels, what)
    sizes = ordered(resource.times, {"type": types}, what)
    if sizes.shape != (len(types),):
        raise ModelError(f"{what} has shape {sizes.shape}, but there are {len(types):,} types")
    for at in np.flatnonzero(~np.isfinite(sizes) | (sizes < 0))[:1]:
        raise ModelError(
            f"{what} is {sizes[at]:g} for type {types[at]!r}; give a size of 0 or more"
        )
    return sizes


def groups_by_type(resource: Resource, labels: Labels) -> tuple[str, ...]:
    """Read ``per=``, and check that each group has an amount."""
    what, per = f"per= of resource {resource.name!r}", resource.per
    types = _types(labels, what)
    if isinstance(per, dict):
        places = places_of(tuple(per), types, "type", what) or range(len(per))
        by_place = dict(zip(places, per.values(), strict=True))
        per = tuple(by_place[at] for at in sorted(by_place))
        for at in sorted(set(range(len(types))) - by_place.keys())[:1]:
            raise ModelError(f"{what} gives no group to type {types[at]!r}")
    if len(per) != len(types):
        raise ModelError(f"{what} has {len(per):,} entries, but there are {len(types):,} types")
    groups, amount = dict.fromkeys(per), amount_of(resource)
    for group in groups:
        if isinstance(amount, dict) and group not in amount:
            raise ModelError(
                f"resource {resource.name!r} has no amount for group {group!r}, of type "
                f"{types[per.index(group)]!r}; {suggestion(group, amount)}"
            )
    known = amount if isinstance(amount, dict) else groups
    for group in resource.opening if isinstance(resource.opening, dict) else ():
        if group not in known:
            raise ModelError(
                f"resource {resource.name!r} has an opening balance for the unknown group "
                f"{group!r}; {suggestion(group, known)}"
            )
    # With amounts by group, the user has written out both spellings, so they are no typo.
    if not isinstance(amount, dict) and (pairs := slips(groups)):
        first, second = pairs[0]
        warn(
            f"resource {resource.name!r} has a budget for {first!r} and another for {second!r}, "
            f"the group of {types[per.index(second)]!r}; if they are one group, spell it one way"
            + (f", and likewise {listed(pairs[1:], 3)}" if pairs[1:] else "")
        )
    if isinstance(amount, tuple) and len(amount) == len(groups) > 1:
        warn(
            f"the {len(amount)} amounts of resource {resource.name!r} are read as one for each "
            "step, not one for each group; to say which is meant, give a mapping by group"
        )
    return per
