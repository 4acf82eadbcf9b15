"""Why each arm gets its action, and who is next."""

from typing import NamedTuple

import numpy as np

from wcmdp._util.arrays import Counts, Flags, Floats, typical
from wcmdp.control._facts import ArmsToday

_TIED = 1e-9  # A relative difference of worth that is only noise.
_LEAST_PRICE = (
    1e-6  # In typical benefits per typical use: of a budget that only whole arms exhaust.
)


class Reasons(NamedTuple):
    """By arm."""

    wanted: Counts
    blocked_by: Counts  # A resource, or past those one of the user's rows, or -1.
    benefit: Floats
    rank: Counts


def reasons_for(
    arms: ArmsToday,
    actions: Counts,
    is_open: Flags,
    worth: Floats,
    prices: Floats,
    room: tuple[Floats, Floats],
    barring: Counts,
) -> Reasons:
    """``room[resource]`` is by how much today's use could still fall and rise.

    ``barring[action, arm]`` is a row of the user's own that a change would break, or -1.
    """
    layout, cells, each = arms.layout, arms.cells, np.arange(len(actions))
    worth, idle = worth[:, cells], layout.cheapest[cells]
    draws = layout.draws[:, :, cells]  # [stated resource, action, arm]
    owners = layout.of_owners(np.arange(len(prices)))[:, None, cells]
    gains, changes = worth - worth[actions, each], draws - draws[:, actions, each][:, None]
    is_past = (changes < room[0][owners]) | (changes > room[1][owners])
    # A better action that would fit was left for the sake of later steps, so it is not wanted.
    is_blocked = is_open & (gains > _TIED * np.abs(worth).max(axis=0))
    is_blocked &= is_past.any(axis=0) | (barring >= 0)
    waits = is_blocked.any(axis=0)
    wanted = np.where(waits, np.where(is_blocked, gains, -np.inf).argmax(axis=0), actions)
    benefit = worth[wanted, each] - worth[idle, each]
    barred, is_served = np.where(waits, barring[wanted, each], -1), actions != idle
    score, blocked_by = benefit, np.where(barred < 0, -1, len(prices) + barred)
    least = _LEAST_PRICE * typical(benefit) / layout.use_units

    def standing(gain: Floats, change: Floats, is_limit: Flags) -> tuple[Floats, Counts]:
        """The share of its price at which the dearest budget in the way would let a change pay."""
        costs = np.where(is_limit, np.maximum(np.abs(prices), least)[owners] * np.abs(change), 0)
        loss = (prices[owners] * change).sum(axis=0) - gain
        loss += (least[owners] * np.abs(change) * is_limit * (prices[owners] == 0)).sum(axis=0)
        dearest = np.take_along_axis(
            np.broadcast_to(owners, costs.shape), costs.argmax(axis=0)[None], 0
        )
        return 1 - loss / np.where(costs.any(axis=0), costs.max(axis=0), least.min()), dearest[0]

    if len(prices):
        scores, limits = standing(gains, changes, is_past)
        taken = -changes[:, idle, each][:, None]
        earned = standing(-gains[idle, each][None], taken, taken != 0)[0][0]
        score = np.where(is_served, earned, np.where(is_blocked, scores, -np.inf).max(axis=0))
        by_budget = waits & is_past[:, wanted, each].any(axis=0)
        blocked_by = np.where(by_budget, limits[wanted, each], blocked_by)
    is_forced = is_open.sum(axis=0) == 1
    turn = np.select([is_served & is_forced, is_served, barred >= 0, waits], [0, 1, 3, 2], 4)
    rank = np.empty(len(each), dtype=np.int64)
    rank[np.lexsort((-np.where(turn < 3, score, benefit), turn))] = each + 1
    return Reasons(wanted, blocked_by, benefit, rank)
