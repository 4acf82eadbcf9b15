"""Why each arm gets its action, and who is next."""

from typing import NamedTuple

import numpy as np

from wcmdp._arrays import Counts, Flags, Floats, typical
from wcmdp.control._facts import ArmsToday

_TIED = 1e-9  # A relative difference of worth that is only noise.
_LEAST_PRICE = (
    1e-6  # In typical benefits per typical use: of a budget that only whole arms exhaust.
)


class Reasons(NamedTuple):
    """By arm."""

    wanted: Counts
    blocked_by: Counts  # A resource, or -1.
    benefit: Floats
    rank: Counts


def reasons_for(
    arms: ArmsToday,
    actions: Counts,
    is_open: Flags,
    worth: Floats,
    prices: Floats,
    room: tuple[Floats, Floats],
) -> Reasons:
    """``room[resource]`` is by how much today's use could still fall and rise."""
    layout, cells, each = arms.layout, arms.cells, np.arange(len(actions))
    worth, idle = worth[:, cells], layout.cheapest[cells]
    draws = layout.draws[:, :, cells]  # [stated resource, action, arm]
    owners = layout.of_owners(np.arange(len(prices)))[:, None, cells]
    gains, changes = worth - worth[actions, each], draws - draws[:, actions, each][:, None]
    is_past = (changes < room[0][owners]) | (changes > room[1][owners])
    # A better action that would fit was left for the sake of later steps, so it is not wanted.
    is_blocked = is_open & (gains > _TIED * np.abs(worth).max(axis=0)) & is_past.any(axis=0)
    waits = is_blocked.any(axis=0)
    wanted = np.where(waits, np.where(is_blocked, gains, -np.inf).argmax(axis=0), actions)
    benefit = worth[wanted, each] - worth[idle, each]
    if not len(prices):
        return Reasons(
            wanted, np.full(len(each), -1), benefit, 1 + np.argsort(np.argsort(-benefit))
        )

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

    scores, limits = standing(gains, changes, is_past)
    taken = -changes[:, idle, each][:, None]
    earned = standing(-gains[idle, each][None], taken, taken != 0)[0][0]
    score = np.where(waits, np.where(is_blocked, scores, -np.inf).max(axis=0), earned)
    is_forced = is_open.sum(axis=0) == 1
    turn = np.select([waits, actions == idle, is_forced], [2, 3, 0], 1)
    rank = np.empty(len(each), dtype=np.int64)
    rank[np.lexsort((-score, turn))] = each + 1
    return Reasons(wanted, np.where(waits, limits[wanted, each], -1), benefit, rank)
