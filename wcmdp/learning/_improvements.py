"""Improvements with no recorded work: the action that they count as, and what to say of them.

``steps`` are counts of single steps by ``[action, state, next state]``, with actions as logged.
"""

from collections.abc import Hashable

import attrs
import numpy as np
from scipy import special

from wcmdp._util.arrays import Flags, Floats
from wcmdp._util.errors import ModelError, listed, suggestion
from wcmdp.learning._order import (
    drifts_earlier,
    likely_order,
    order_by_words,
    reordered,
    wears_and_renews,
    works_lead_earlier,
)
from wcmdp.learning.chains import SEEN_FROM
from wcmdp.learning.logs import Log, passive_by_name
from wcmdp.model import Axis, Labels, axis_of

# These constants are set by judgement.
# A passive improvement is frequent if the low end of its interval passes this chance a step. Lower,
# and the noise of inspections would be warned of; higher, and a plan would count on it unseen.
_OFTEN = 0.02
_TAIL = 0.025  # Of that 95% interval.
_FEWEST_WORKS = 10  # Recorded in one state, to tell how often they fail there.
_OVERSTATED = 0.05  # A rise in a work's chance of success that is large enough for a warning.


def passive_axis(actions: Axis, unrecorded: Hashable, gap_action: Hashable | None) -> Axis:
    """The one action of a log that records none.

    It is ``gap_action``, or the action called like doing nothing, or the only one beside the work.
    """
    work = actions.position(unrecorded, "action")
    if gap_action is not None:
        candidates = [actions.position(gap_action, "action")]
    else:
        others = [at for at in range(len(actions)) if at != work]
        candidates = [at for at in passive_by_name(actions) if at != work][:1] or others
    if len(candidates) != 1:
        raise ModelError(
            f"the log has no actions, and it is not clear which of {listed(actions)} is doing "
            "nothing; list that in actions=, and name it with gap_action="
        )
    return axis_of([actions.labels[candidates[0]]], None, "action", as_text=False)


def with_action(log: Log, given: Axis | None, unrecorded: Hashable) -> tuple[Log, int]:
    """The log on an axis that has the action ``unrecorded``, and the position of that."""
    logged = log.labels.actions
    actions = logged if given is None else given
    if given is None and len(logged) == 1 and not logged.spelt_like(unrecorded):
        actions = axis_of([*logged.labels, unrecorded], None, "action", as_text=False)
    places = actions.spelt_like(unrecorded)
    if len(places) != 1:
        raise ModelError(
            f"unrecorded={unrecorded!r} is none of the actions; "
            f"{suggestion(unrecorded, actions.names)} (list it in actions= if it is never logged)"
        )
    passive = actions.position(logged.labels[log.gap_action], "action")
    if places[0] == passive:
        raise ModelError(
            f"unrecorded={unrecorded!r} is also the action that is taken for doing nothing; name "
            "a work, or name the passive action with gap_action="
        )
    if len(logged) == 1:  # The log has only the passive action, whose position may have changed.
        labels = attrs.evolve(log.labels, actions=actions)
        taken = np.full(len(log.actions), passive)
        log = attrs.evolve(log, labels=labels, actions=taken, gap_action=passive)
    return log, places[0]


def check_can_stay(possible: Flags, labels: Labels, passive: int) -> None:
    """Refuse a state that the passive action could only improve."""
    for state in np.flatnonzero(~np.triu(possible[passive]).any(axis=1))[:1]:
        raise ModelError(
            f"with unrecorded=, action {labels.actions[passive]!r} cannot improve state "
            f"{labels.states[state]!r}, and impossible= rules out all else; allow it to stay"
        )


def rewarded_visits(log: Log, steps: Floats, action: int) -> tuple[Log, list[str]]:
    """The log to take mean rewards from under ``unrecorded=``, and any warning about them.

    A row with an unrecorded work may lack the work's cost. So it counts only in a state where no
    recorded work has a reward.
    """
    assert log.rewards is not None
    improves = np.append(np.diff(log.states) < 0, False)
    is_unrecorded = improves & (log.gaps == 1) & (log.actions == log.gap_action)
    is_recorded = (log.actions == action) & ~np.isnan(log.rewards)
    has_cost = np.bincount(log.states[is_recorded], minlength=len(log.labels.states)) > 0
    visits = attrs.evolve(
        log,
        actions=np.where(is_unrecorded, action, log.actions),
        rewards=np.where(is_unrecorded & has_cost[log.states], np.nan, log.rewards),
    )
    is_found = np.tril(steps[log.gap_action], -1).sum(axis=1) >= SEEN_FROM
    lacking = [log.labels.states[state] for state in np.flatnonzero(is_found & ~has_cost)]
    if not lacking:
        return visits, []
    return visits, [
        f"No recorded {log.labels.actions[action]!r} has a reward in state {listed(lacking, 6)}, "
        "so its reward there comes from other rows and may lack its cost. If so, give rewards= to "
        "model() (--cost)."
    ]


def healing_remarks(
    steps: Floats, labels: Labels, passive: int, is_listed: bool
) -> tuple[list[str], list[str]]:
    """Without ``unrecorded=``: the warnings and the notes, if the passive action often improves.

    Only a trusted order gives a warning, since that stays with the model and its file.
    """
    order = likely_order(steps, labels.states, passive, is_listed)
    if order is None:
        return [], []
    counts = reordered(steps, order.best_first)[passive]
    improved, total = np.tril(counts, -1).sum(axis=1), counts.sum(axis=1)
    # The low end of the Clopper-Pearson interval.
    least = special.betaincinv(improved.clip(1e-9), (total - improved).clip(0) + 1, _TAIL)
    if least.max() <= _OFTEN:
        return [], []
    at, states = int(least.argmax()), [labels.states[state] for state in order.best_first]
    is_as_listed = is_listed and states == list(labels.states)
    text = (
        f"Under action {labels.actions[passive]!r}, state {states[at]!r} improves by itself in "
        f"{improved[at] / total[at]:.1%} of steps, if states run from {states[0]!r} (best) to "
        f"{states[-1]!r} (worst), and a plan will count on that. If the log leaves works out, "
        f"{'' if is_as_listed else 'list states= in that order and '}name their action with "
        "unrecorded=."
    )
    return ([text], []) if order.is_trusted else ([], [text])


def _sign_of_wrong_order(steps: Floats, states: Axis, passive: int) -> str | None:
    """What speaks against the states' running from best to worst, if anything does."""
    forward = np.arange(len(states))
    backward, by_words = reordered(steps, forward[::-1]), order_by_words(states, is_listed=True)
    if works_lead_earlier(backward, passive):
        return "Recorded works lead to later states"
    if by_words is not None:
        return None if np.array_equal(by_words, forward) else "The labels suggest another order"
    if works_lead_earlier(steps, passive):
        return None
    if wears_and_renews(backward, passive):
        return "Arms creep to earlier states and jump to later ones"
    if drifts_earlier(steps, passive):
        return "Improvements far outnumber worsenings"
    return None


def unrecorded_remarks(
    steps: Floats, labels: Labels, passive: int, action: int
) -> tuple[list[str], list[str]]:
    """With ``unrecorded=``: the warnings, and the notes."""
    name, found = labels.actions[action], np.tril(steps[passive], -1).sum(axis=1)
    succeeded, recorded = np.tril(steps[action], -1).sum(axis=1), steps[action].sum(axis=1)
    notes = [
        f"{found.sum():,.0f} improvements with no recorded work count as action {name!r}, beside "
        f"{recorded.sum():,.0f} recorded works. A work that improved nothing cannot be found."
    ]
    if sign := _sign_of_wrong_order(steps, labels.states, passive):
        wrong_order = (
            f"{sign}, but unrecorded= takes {listed(labels.states, 6)} to run from best to worst, "
            "so wear may be counted as works. Check the order of states=."
        )
        return [wrong_order], notes
    alone = succeeded / recorded.clip(1)
    together = (succeeded + found) / (recorded + found).clip(1)
    excess = np.where(recorded >= _FEWEST_WORKS, together - alone, 0)
    if excess.max() <= _OVERSTATED:
        return [], notes
    state = int(excess.argmax())
    overstated = (
        f"Action {name!r} improves state {labels.states[state]!r} in {alone[state]:.0%} of its "
        f"recorded works, but in {together[state]:.0%} with the unrecorded ones, whose failures "
        "do not show. To keep the two apart, give unrecorded= a new action from actions=."
    )
    return [overstated], notes
