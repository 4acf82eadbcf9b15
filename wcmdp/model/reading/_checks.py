"""Reading and validating a model's arrays. Errors name places by the user's labels."""

import math
import numbers
from collections.abc import Iterable, Mapping

import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Array, Flags, Floats
from wcmdp._util.errors import ModelError, suggestion, warn
from wcmdp.model._objective import Average, Deadline, Objective
from wcmdp.model._probabilities import Rows, summing_to_one
from wcmdp.model._resource import Resource, amount_of, amounts, by_group, holds_at_every_step
from wcmdp.model._signal import variants
from wcmdp.model.labels import Axis, Labels, Table, aligned, axis_of, ordered, table_of, unstacked


def by_action_and_state(
    given: object, what: str, labels: Labels, allowed: Flags | None = None, short: bool = False
) -> Floats:
    """Read ``[(type,) action, state]``; ``short`` also admits ``[action]``.

    Whatever is not finite at a pair that ``allowed`` forbids becomes 0.
    """
    _, actions, states = labels.shape
    table = unstacked(table_of(given, what), 1, list(labels.pair_axes().values()))
    by_action = short and table.values.ndim == 1
    values = aligned(table, {"action": labels.actions} if by_action else labels.pair_axes(), what)
    forms: dict[tuple[int, ...], str] = {(actions,): "[action]"} if short else {}
    forms[actions, states] = "[action, state]"
    if labels.types:
        forms[labels.shape] = "[type, action, state]"
    if values.shape not in forms:
        wanted = " or ".join(f"{axes} = {shape}" for shape, axes in forms.items())
        hint = ""
        if values.shape[-3:] == (actions, states, states):
            hint = "; if the last axis is the next state, use wcmdp.ByNextState"
        elif values.shape[-2:] == (states, actions):
            hint = "; it looks transposed"
        raise ModelError(f"{what}: got shape {values.shape}, expected {wanted}{hint}")
    if np.isfinite(values).all():
        return values
    full = in_full(values, labels)
    wrong = ~np.isfinite(full) if allowed is None else ~np.isfinite(full) & allowed
    if wrong.any():
        at = tuple(np.argwhere(wrong)[0])
        found = "NaN or no number" if np.isnan(full[at]) else full[at]
        raise ModelError(
            f"{what}: {found} for {labels.pair(*at)}; give a finite number "
            "(to forbid an action, use allowed=)"
        )
    return np.where(np.isfinite(values), values, 0)


def in_full(values: Array, labels: Labels) -> Array:
    """Broadcast what `by_action_and_state` returns to ``[type, action, state]``."""
    return np.broadcast_to(values[:, None] if values.ndim == 1 else values, labels.shape)


def by_state(given: object, what: str, labels: Labels, missing: float = np.nan) -> Floats:
    """Read ``[state]`` or ``[type, state]``."""
    types, _, states = labels.shape
    found = ordered(given, labels.state_axes(), what, missing)
    if found.shape != (states,) and not (labels.types and found.shape == (types, states)):
        typed = f" or [type, state] = {(types, states)}" if labels.types else ""
        raise ModelError(f"{what}: got shape {found.shape}, expected [state] = {(states,)}{typed}")
    if not np.isfinite(found).all():
        at = np.argwhere(~np.isfinite(np.atleast_2d(found)))[0]
        raise ModelError(f"{what}: NaN or infinity for {labels.state(*at)}")
    return found


def by_cell(given: object, what: str, labels: Labels) -> Floats:
    """Read ``[state]`` or ``[type, state]`` as ``[cell]``."""
    return np.broadcast_to(by_state(given, what, labels), labels.shape[::2]).reshape(-1)


def mask(allowed: object, labels: Labels) -> Flags:
    """Return the allowed actions as ``[type, action, state]``."""
    if allowed is None:
        return np.ones(labels.shape, dtype=bool)
    values = by_action_and_state(allowed, "allowed", labels)
    if not ((values == 0) | (values == 1)).all():
        raise ModelError("allowed must hold only True and False")
    return in_full(values, labels).astype(bool)


def check_every_state_acts(allowed: Flags, rows: Rows, labels: Labels) -> None:
    """Refuse a state with no action, unless it is one that its type lacks and never enters."""
    idle: Flags = ~np.logical_or.reduce(allowed, axis=1)
    if labels.types and idle.any():
        taken = np.flatnonzero(allowed)
        by_type = sparse.csr_array(
            (np.ones(len(taken)), (taken // allowed[0].size, taken)), (len(allowed), allowed.size)
        )
        entered = sparse.csr_array(by_type @ rows).toarray() > 0
        idle &= entered | idle.all(axis=1, keepdims=True) | idle.all(axis=0)
    if idle.any():
        where = labels.state(*np.argwhere(idle)[0])
        raise ModelError(f"{where} has no allowed action; allow at least one")


def type_shares(shares: object, types: Axis) -> Floats:
    """Return each type's part of the population, equal by default."""
    if shares is None:
        return np.full(len(types), 1 / len(types))
    found = ordered(shares, {"type": types}, "shares", missing=0)
    if found.shape != (len(types),) or not np.isfinite(found).all():
        raise ModelError(
            f"shares must be {len(types)} finite numbers, one per type, not {shares!r}"
        )
    return summing_to_one(found, "shares")


def _is_one_state(given: object, states: Axis, what: str) -> bool:
    if not isinstance(given, tuple):
        return given in states or isinstance(given, str) or not isinstance(given, Iterable | Table)
    if given not in states:
        return False
    is_shares = len(given) == len(states) and all(isinstance(x, numbers.Real) for x in given)
    if is_shares and min(given) >= 0 and math.isclose(sum(given), 1):
        warn(
            f"{what}={given!r} is read as a distribution, though it is also a state's label; "
            f"for that state, pass {{{given!r}: 1}}"
        )
        return False
    return True


def distribution(
    given: object, what: str, labels: Labels, present: Flags
) -> tuple[Floats, Floats | None]:
    """Read a distribution over states.

    It is a state's label, ``[state]``, or ``[type, state]`` summing to 1 in each row or
    overall. Returns the distribution within each type and, in the last case, the types' shares.
    """
    if _is_one_state(given, labels.states, what):
        if given not in labels.states:
            near = suggestion(given, labels.states.names)
            raise ModelError(f"{what}: unknown state {given!r}; {near}")
        given = np.arange(len(labels.states)) == labels.states.index(given)
    found = by_state(given, what, labels, missing=0)
    within, shares = np.broadcast_to(found, present.shape), None
    # A joint distribution adds up to 1, and one distribution for each type to 2 or more.
    if len(within) > 1 and found.ndim == 2 and found.sum() < 1.5:
        joint = summing_to_one(found.reshape(-1), what).reshape(found.shape)
        shares = joint.sum(axis=1)
        joint = np.where(shares[:, None] > 0, joint, present)
        within = joint / joint.sum(axis=1, keepdims=True)
    within = summing_to_one(within, what)
    if within[~present].any():
        where = labels.state(*np.argwhere((within > 0) & ~present)[0])
        raise ModelError(f"{what} puts arms in {where}, which that type does not have")
    return within, shares


def resource_list(given: object) -> tuple[Resource, ...]:
    """Return the resources as a tuple, with distinct names."""
    if given is None:
        return ()
    if isinstance(given, Mapping):
        given = given.values()
    found = tuple(given) if isinstance(given, Iterable) else (given,)
    for entry in found:
        if not isinstance(entry, Resource):
            raise ModelError(f"resources must be wcmdp.Resource objects, not {entry!r}")
    axis_of([entry.name for entry in found], len(found), "resource")
    return found


def check_budget(resource: Resource, objective: Objective) -> None:
    """Refuse a budget that does not suit the objective, or that nothing can meet."""
    where, amount = f"resource {resource.name!r}", amounts(resource)
    given = [entry for of_group in by_group(amount_of(resource)) for entry in variants(of_group)]
    if any(isinstance(entry, tuple) for entry in given):
        if resource.per is not None and not isinstance(objective, Deadline):
            raise ModelError(f"{where} has a list of amounts; give a mapping by group, or a number")
        if not isinstance(objective, Deadline):
            raise ModelError(
                f"{where} has a budget per step, which needs objective=Deadline(steps); for one "
                "that repeats, use wcmdp.BySignal with signal=wcmdp.Signal.cycle(period)"
            )
        if len(amount) != objective.steps:
            raise ModelError(
                f"{where} has {len(amount)} budgets, but the deadline has {objective.steps} steps"
            )
    is_hard_cap = resource.sense != ">=" and holds_at_every_step(resource)
    least_use = min(use.min() for use in variants(resource.consumption))
    if is_hard_cap and amount.min() < 0 <= least_use:
        raise ModelError(
            f"{where} has the negative budget {amount.min():g}, which no action can meet"
        )


def checked_objective(objective: Objective | None, labels: Labels) -> Objective:
    """The objective, with its terminal reward in the order of the states."""
    if objective is None:
        return Average()
    if not isinstance(objective, Objective):
        raise ModelError(
            "objective must be wcmdp.Average(), wcmdp.Discounted(factor) or "
            f"wcmdp.Deadline(steps), not {objective!r}"
        )
    if isinstance(objective, Deadline) and objective.terminal is not None:
        return Deadline(
            objective.steps, by_state(objective.terminal, "the terminal reward", labels)
        )
    return objective
