"""Checks of a model's arrays, each naming the fault by the user's own labels."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp._arrays import Array, floats
from wcmdp._errors import ModelError, suggestion
from wcmdp.model._labels import Labels, names
from wcmdp.model._objective import Deadline, Objective
from wcmdp.model._resource import Resource, amounts
from wcmdp.model._transitions import rounding_slack


def by_action_and_state(values: Array, what: str, labels: Labels, short: bool = False) -> Array:
    """Broadcast to ``[type, action, state]``; ``short`` also admits ``[action]``."""
    _, actions, states = labels.shape
    forms: dict[tuple[int, ...], str] = {(actions,): "[action]"} if short else {}
    forms[actions, states] = "[action, state]"
    if labels.types:
        forms[labels.shape] = "[type, action, state]"
    if values.shape not in forms:
        wanted = " or ".join(f"{axes} = {shape}" for shape, axes in forms.items())
        hint = "; it looks transposed" if values.shape[-2:] == (states, actions) else ""
        raise ModelError(f"{what}: got shape {values.shape}, expected {wanted}{hint}")
    full = np.broadcast_to(values[:, None] if values.ndim == 1 else values, labels.shape)
    if not np.isfinite(values).all():
        at = tuple(np.argwhere(~np.isfinite(full))[0])
        found = "NaN" if np.isnan(full[at]) else full[at]
        raise ModelError(
            f"{what}: {found} for {labels.pair(*at)}; give a finite number "
            "(to forbid an action, use allowed=)"
        )
    return full


def by_state(values: Any, what: str, labels: Labels) -> Array:
    """Broadcast ``[state]`` or ``[type, state]`` to the latter."""
    types, _, states = labels.shape
    found = floats(values, what)
    if found.shape != (states,) and not (labels.types and found.shape == (types, states)):
        typed = f" or [type, state] = {(types, states)}" if labels.types else ""
        raise ModelError(f"{what}: got shape {found.shape}, expected [state] = {(states,)}{typed}")
    full = np.broadcast_to(found, (types, states))
    if not np.isfinite(found).all():
        at = np.argwhere(~np.isfinite(full))[0]
        raise ModelError(f"{what}: NaN or infinity for {labels.state(*at)}")
    return full


def mask(allowed: Any, labels: Labels) -> Array:
    """Return the allowed actions as ``[type, action, state]`` booleans."""
    if allowed is None:
        return np.ones(labels.shape, dtype=bool)
    full = by_action_and_state(floats(allowed, "allowed"), "allowed", labels)
    if not np.isin(full, (0, 1)).all():
        raise ModelError("allowed must hold only True and False")
    return full.astype(bool)


def check_every_state_acts(allowed: Array, kernel: Any, labels: Labels) -> None:
    """Refuse a state with no action, unless it is one that its type lacks and never enters."""
    idle: Array = ~np.logical_or.reduce(allowed, axis=1)
    if labels.types and idle.any():
        taken = np.flatnonzero(allowed)
        by_type = sparse.csr_array(
            (np.ones(len(taken)), (taken // allowed[0].size, taken)), (len(allowed), allowed.size)
        )
        entered = sparse.csr_array(by_type @ kernel).toarray() > 0
        idle &= entered | idle.all(axis=1, keepdims=True) | idle.all(axis=0)
    if idle.any():
        where = labels.state(*np.argwhere(idle)[0])
        raise ModelError(f"{where} has no allowed action; allow at least one")


def _summing_to_one(values: Array, what: str) -> Array:
    sums = values.sum(axis=-1, keepdims=True)
    if (values < -1e-9).any():
        raise ModelError(f"{what} holds {values.min():g}; shares cannot be negative")
    off = np.abs(sums - 1)
    if (off > rounding_slack(values.shape[-1])).any():
        raise ModelError(
            f"{what} sums to {sums.flat[off.argmax()]:.6g}, not 1; give shares, not counts"
        )
    return np.maximum(values, 0) / np.where(off > 1e-12, sums, 1)


def type_shares(shares: Any, types: int) -> Array:
    """Return each type's part of the population, equal by default."""
    if shares is None:
        return np.full(types, 1 / types)
    found = floats(shares, "shares")
    if found.shape != (types,) or not np.isfinite(found).all():
        raise ModelError(f"shares must be {types} finite numbers, one per type, not {shares!r}")
    return _summing_to_one(found, "shares")


def distribution(
    given: Any, what: str, labels: Labels, present: Array
) -> tuple[Array, Array | None]:
    """Read a distribution over states.

    It is a state's name, ``[state]``, or ``[type, state]`` summing to 1 in each row or
    overall. Returns the distribution within each type and, in the last case, the types' shares.
    """
    if isinstance(given, str):
        if given not in labels.states:
            raise ModelError(f"{what}: unknown state {given!r}; {suggestion(given, labels.states)}")
        given = np.array(labels.states) == given
    within, shares = by_state(given, what, labels), None
    sums = within.sum(axis=1)
    if len(sums) > 1 and np.ndim(given) == 2 and sums.sum() < 1.5:
        joint = _summing_to_one(within.reshape(-1), what).reshape(within.shape)
        shares = joint.sum(axis=1)
        joint = np.where(shares[:, None] > 0, joint, present)
        within = joint / joint.sum(axis=1, keepdims=True)
    within = _summing_to_one(within, what)
    if within[~present].any():
        where = labels.state(*np.argwhere((within > 0) & ~present)[0])
        raise ModelError(f"{what} puts arms in {where}, which that type does not have")
    return within, shares


def resource_list(given: Any) -> tuple[Resource, ...]:
    """Return the resources as a tuple, with distinct names."""
    if given is None:
        return ()
    found = tuple(given) if isinstance(given, Iterable) else (given,)
    for entry in found:
        if not isinstance(entry, Resource):
            raise ModelError(f"resources must be wcmdp.Resource objects, not {entry!r}")
    names([entry.name for entry in found], len(found), "resource")
    return found


def consumption(resource: Resource, objective: Objective, labels: Labels) -> Array:
    """Check a resource against its model, and return its ``[type, action, state]`` use."""
    where = f"resource {resource.name!r}"
    use = by_action_and_state(resource.consumption, f"consumption of {where}", labels, short=True)
    amount = amounts(resource)
    if amount.ndim and not isinstance(objective, Deadline):
        raise ModelError(f"{where} has a budget per step, which needs objective=Deadline(steps)")
    if amount.ndim and isinstance(objective, Deadline) and len(amount) != objective.steps:
        raise ModelError(
            f"{where} has {len(amount)} budgets, but the deadline has {objective.steps} steps"
        )
    if resource.sense != ">=" and amount.min() < 0 <= resource.consumption.min():
        raise ModelError(
            f"{where} has the negative budget {amount.min():g}, which no action can meet"
        )
    return use
