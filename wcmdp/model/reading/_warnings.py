"""Warnings for input that is valid, but may well mean something else."""

from wcmdp._util.errors import warn
from wcmdp.model._objective import Deadline, Objective
from wcmdp.model._resource import Resource, amounts
from wcmdp.model._signal import Signal, variants

# A budget per arm is taken for a mistaken total from this many times an arm's largest use. Set by
# judgement: it must exceed the margin by which a sweep or a rounded figure says "enough for all".
_LIKELY_TOTAL = 2
_LIKELY_WHOLE_TOTAL = 1.5  # For a whole number, which is more likely to be a total.


def warn_of_type_axis(count: int, objective: Objective, signal: Signal | None) -> None:
    """Warn where a leading axis read as types could be the steps or the signal's values."""
    instead = "pass types= or shares= if that is meant"
    if count > 1 and isinstance(objective, Deadline) and count == objective.steps:
        warn(
            f"the leading axis of length {count} is read as types of arms, not as the deadline's "
            f"steps; {instead}, or else use wcmdp.BySignal with signal=wcmdp.Signal.cycle({count})"
        )
    elif count > 1 and signal is not None and count == len(signal.values):
        warn(
            f"the leading axis of length {count} is read as types of arms, not as the signal's "
            f"values; {instead}, or else use wcmdp.BySignal"
        )


def warn_of_next_state_axis(count: int) -> None:
    """Warn that rewards read as ``[type, action, state]`` could be by next state."""
    warn(
        f"rewards are read as [type, action, state] for {count} types, not as [action, state, "
        "next state]; pass types= or shares= if that is meant, or else use wcmdp.ByNextState"
    )


def warn_if_budget_is_a_total(resource: Resource) -> None:
    """Warn of a budget per arm so large that it looks like a total for all arms."""
    if resource.budget is None or resource.sense != "<=" or resource.times is not None:
        return
    uses = variants(resource.consumption)
    least, most = min(use.min() for use in uses), max(use.max() for use in uses)
    budget = float(amounts(resource).min())
    factor = _LIKELY_WHOLE_TOTAL if budget.is_integer() else _LIKELY_TOTAL
    if least < most < budget and budget >= factor * most:
        warn(
            f"resource {resource.name!r} can never bind: its budget is {budget:g} per arm, and an "
            f"arm uses at most {most:g}; if that is for all arms together, use total={budget:g}"
        )
