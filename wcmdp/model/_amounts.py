"""Changing one resource's amount, or one group's."""

from collections.abc import Sequence

import attrs

from wcmdp._util.errors import ModelError, suggestion, warn
from wcmdp.model._groups import Budget, budgets_of, groups_of
from wcmdp.model._resource import GivenAmount, Resource, amount_of


def with_amount(
    given: Sequence[Resource],
    checked: Sequence[Resource],
    name: str,
    budget: GivenAmount,
    total: GivenAmount,
    sense: str | None,
) -> list[Resource]:
    """The ``given`` resources, with one amount changed as `Model.with_budget` describes.

    ``checked`` are the same resources after validation, which has worked out their groups.
    """
    changed = {entry.name: entry for entry in given}
    for entry in budgets_of(checked) if name not in changed else ():
        if entry.name == name:
            amounts = _with_one_group(entry, budget, total, sense)
            return with_amount(given, checked, entry.stated.name, *amounts, None)
    if name not in changed:
        raise ModelError(f"unknown resource {name!r}; {suggestion(name, changed)}")
    old = changed[name]
    if budget is None and total is None:
        budget, total = old.budget, old.total
    elif total is None and old.total is not None:
        warn(
            f"resource {name!r} was a total for all arms, and is now a budget per arm; "
            "to change the total, use with_budget(name, total=...)"
        )
    changed[name] = attrs.evolve(old, budget=budget, total=total, sense=sense or old.sense)
    return list(changed.values())


def _with_one_group(
    entry: Budget, budget: GivenAmount, total: GivenAmount, sense: str | None
) -> tuple[GivenAmount, GivenAmount]:
    """The resource's new ``(budget, total)``, in which only this group's amount has changed."""
    resource = entry.stated
    is_total = resource.total is not None
    new, other = (total, budget) if is_total else (budget, total)
    if new is None or other is not None or sense is not None:
        key = "total" if is_total else "budget"
        raise ModelError(f"for the one group {entry.name!r}, only {key}= can change")
    old = amount_of(resource)
    groups = old if isinstance(old, dict) else dict.fromkeys(groups_of(resource)[0], old)
    changed = groups | {entry.group: new}
    return (None, changed) if is_total else (changed, None)
