"""Which states are the better ones, as far as the labels and the log show.

Nothing obliges states to have an order, or ``states=`` to start with the best. So an order is
trusted only where the labels' meaning gives it, or where two signs agree: the user's list, the
direction of recorded works, and a pattern of slow wear and sudden renewal.

``steps`` are counts of single steps by ``[action, state, next state]``, with actions as logged.
"""

from typing import NamedTuple

import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp.learning.chains import normalised
from wcmdp.model import Axis
from wcmdp.tables import loose

_CONDITIONS = (  # From best to worst.
    "new,excellent,perfect",
    "very good",
    "good,healthy,well,working,up",
    "satisfactory,ok",
    "fair,worn,degraded,mild",
    "moderate",
    "poor,bad,sick,ill,damaged",
    "very poor,very bad,serious,severe",
    "critical",
    "failed,broken,down,dead",
)
_RANKS = {word: rank for rank, words in enumerate(_CONDITIONS) for word in words.split(",")}

# The thresholds below are set by judgement.
# Standard errors from which a difference is not put down to chance.
_SIGNIFICANT_Z = 3.0
# Wear keeps the state in at least this share of passive steps; a queue or a stock seldom does.
_SLOW_WEAR = 0.5
# Renewals cross this many times as many states as wear does. It must be well above 1, the ratio of
# a random walk, and below 2, the most that three states allow.
_RENEWAL_RATIO = 1.2
# At least this share of worsenings go to the very next state; between unordered states, fewer do.
_GRADUAL_WEAR = 0.7
# The same share where there is no pattern of renewal to support it. It must be well above 2/3, the
# share among three unordered states.
_VERY_GRADUAL_WEAR = 0.85
# Changes one way that outnumber the others by this factor are a drift. It must exceed 1, the ratio
# in a steady population with two states.
_DRIFT_RATIO = 1.5
# Any cycle through three states looks like wear and renewal. With this many, the pattern is enough.
_STATES_FOR_PATTERN = 4


class Order(NamedTuple):
    """A ranking of the states."""

    best_first: Counts  # Positions on the axis.
    is_trusted: bool  # Otherwise only one sign speaks for it.


def reordered(steps: Floats, order: Counts) -> Floats:
    """With both axes of states in this order."""
    return steps[:, order][:, :, order]


def order_by_words(states: Axis, is_listed: bool) -> Counts | None:
    """From best to worst, by labels such as good and poor; None if they do not tell.

    In the user's list, other labels keep their places, provided that the known ones run one way.
    """
    words = (" ".join(loose(name).replace("_", " ").split()) for name in states.names)
    ranks = [_RANKS[word] for word in words if word in _RANKS]
    if len(set(ranks)) == len(states):
        return np.argsort(ranks)
    if is_listed and len(set(ranks)) > 1 and ranks in (sorted(ranks), sorted(ranks, reverse=True)):
        return np.arange(len(states))[:: 1 if ranks[0] < ranks[-1] else -1]
    return None


def works_lead_earlier(steps: Floats, passive: int) -> bool:
    """Whether recorded works lead to earlier states on average than the passive action does."""
    positions = np.arange(steps.shape[1])
    gain = (normalised(steps[passive]) @ positions)[:, None] - positions
    works = np.delete(steps, passive, axis=0).sum(axis=0)
    return bool((works * gain).sum() > _SIGNIFICANT_Z * np.sqrt((works * gain**2).sum()) + 1e-9)


def _works_dominate(steps: Floats, passive: int) -> bool:
    """Whether works lead to earlier states from every state: first-order stochastic dominance."""
    both = np.stack([np.delete(steps, passive, axis=0).sum(axis=0), steps[passive]])
    works, idle = normalised(both).cumsum(axis=2)
    # A share of n steps has a variance of at most 1 / 4n.
    error = np.sqrt((0.25 / both.sum(axis=2, keepdims=True).clip(1e-9)).sum(axis=0))
    return works_lead_earlier(steps, passive) and bool(
        (works > idle - _SIGNIFICANT_Z * error).all()
    )


def wears_and_renews(steps: Floats, passive: int) -> bool:
    """Whether passive arms creep to later states, and return to earlier ones in longer jumps."""
    counts = steps[passive]
    lengths = np.arange(1, len(counts))
    later, earlier = (np.array([counts.trace(sign * k) for k in lengths]) for sign in (1, -1))
    if min(later.sum(), earlier.sum()) < 1:
        return False
    wear, renewal = (np.average(lengths, weights=side) for side in (later, earlier))
    variance = np.average((lengths - (wear + renewal) / 2) ** 2, weights=later + earlier)
    error = np.sqrt(variance * (1 / later.sum() + 1 / earlier.sum()))
    return bool(
        counts.trace() >= _SLOW_WEAR * counts.sum()
        and later[0] >= _GRADUAL_WEAR * later.sum()
        and renewal > max(_RENEWAL_RATIO * wear, wear + _SIGNIFICANT_Z * error)
    )


def drifts_earlier(steps: Floats, passive: int) -> bool:
    """Whether passive arms go to earlier states far more often than to later ones."""
    earlier, later = np.tril(steps[passive], -1).sum(), np.triu(steps[passive], 1).sum()
    by_chance = _SIGNIFICANT_Z * np.sqrt(earlier + later)
    return bool(earlier > max(_DRIFT_RATIO * later, later + by_chance))


def _is_a_scale(steps: Floats, passive: int) -> bool:
    """Whether passive arms wear slowly, one state at a time, with no drift to the first state."""
    counts = steps[passive]
    return bool(
        len(counts) > 2
        and counts.trace() >= _SLOW_WEAR * counts.sum()
        and counts.trace(1) >= _VERY_GRADUAL_WEAR * np.triu(counts, 1).sum()
        and not drifts_earlier(steps, passive)
    )


def _ratings(states: Axis) -> Floats | None:
    try:
        return np.array([float(name) for name in states.names])
    except ValueError:
        return None


def likely_order(steps: Floats, states: Axis, passive: int, is_listed: bool) -> Order | None:
    """The order that most speaks for, if any. ``is_listed`` says that the user gave ``states=``."""
    forward, ratings = np.arange(len(states)), _ratings(states)
    if (by_words := order_by_words(states, is_listed)) is not None:
        order = by_words
    elif is_listed or ratings is not None:
        order = max(forward, forward[::-1], key=lambda way: _signs_in_log(steps, way, passive))
    else:
        return None
    is_as_listed = is_listed and np.array_equal(order, forward)
    if len(states) == 2 and not is_as_listed:
        return None  # Arms with two states, such as patients, often do recover by themselves.
    if by_words is not None:
        return Order(order, True)
    by_pattern, by_works = _signs_in_log(steps, order, passive)
    if is_as_listed:
        # Numbers are listed from high to low only to put the best rating first.
        counts_down = ratings is not None and bool((np.diff(ratings) < 0).all())
        return Order(order, by_pattern or by_works or counts_down or _is_a_scale(steps, passive))
    # Works alone show a direction, but not that the states are conditions.
    return Order(order, by_works or len(states) >= _STATES_FOR_PATTERN) if by_pattern else None


def _signs_in_log(steps: Floats, order: Counts, passive: int) -> tuple[bool, bool]:
    """Whether the pattern of wear, and whether the works, speak for this order."""
    steps = reordered(steps, order)
    return wears_and_renews(steps, passive), _works_dominate(steps, passive)
