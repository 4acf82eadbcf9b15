"""Why each arm gets its action, and who is next."""

from typing import NamedTuple

import numpy as np

from wcmdp._util.arrays import Counts, Flags, Floats, typical
from wcmdp.control._facts import ArmsToday

_TIED = 1e-9  # A relative difference of worth that is only noise.
_MIN_PRICE = 1e-6  # In typical benefits per typical use: of a budget that only whole arms exhaust.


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
    q_values: Floats,
    prices: Floats,
    room: tuple[Floats, Floats],
    violated_rows: Counts,
) -> Reasons:
    """``room[resource]`` is by how much today's use could still fall and rise.

    ``barring[action, arm]`` is a row of the user's own that a change would break, or -1.
    """
    layout, cells, every_arm = arms.layout, arms.cells, np.arange(len(actions))
    q_values, idle = q_values[:, cells], layout.cheapest[cells]
    draws = layout.draws[:, :, cells]  # [stated resource, action, arm]
    owners = layout.of_owners(np.arange(len(prices)))[:, None, cells]
    gains, changes = (
        q_values - q_values[actions, every_arm],
        draws - draws[:, actions, every_arm][:, None],
    )
    exceeds = (changes < room[0][owners]) | (changes > room[1][owners])
    # A better action that would fit was left for the sake of later steps, so it is not wanted.
    is_blocked = is_open & (gains > _TIED * np.abs(q_values).max(axis=0))
    is_blocked &= exceeds.any(axis=0) | (violated_rows >= 0)
    waits = is_blocked.any(axis=0)
    wanted = np.where(waits, np.where(is_blocked, gains, -np.inf).argmax(axis=0), actions)
    benefit = q_values[wanted, every_arm] - q_values[idle, every_arm]
    violated, is_served = np.where(waits, violated_rows[wanted, every_arm], -1), actions != idle
    score, blocked_by = benefit, np.where(violated < 0, -1, len(prices) + violated)
    min_prices = _MIN_PRICE * typical(benefit) / layout.use_units

    def break_even(gain: Floats, change: Floats, is_limit: Flags) -> tuple[Floats, Counts]:
        """The share of its price at which the dearest budget in the way would let a change pay."""
        costs = np.where(
            is_limit, np.maximum(np.abs(prices), min_prices)[owners] * np.abs(change), 0
        )
        loss = (prices[owners] * change).sum(axis=0) - gain
        loss += (min_prices[owners] * np.abs(change) * is_limit * (prices[owners] == 0)).sum(axis=0)
        costliest = np.take_along_axis(
            np.broadcast_to(owners, costs.shape), costs.argmax(axis=0)[None], 0
        )
        return 1 - loss / np.where(
            costs.any(axis=0), costs.max(axis=0), min_prices.min()
        ), costliest[0]

    if len(prices):
        scores, limiting = break_even(gains, changes, exceeds)
        taken = -changes[:, idle, every_arm][:, None]
        served_score = break_even(-gains[idle, every_arm][None], taken, taken != 0)[0][0]
        score = np.where(is_served, served_score, np.where(is_blocked, scores, -np.inf).max(axis=0))
        by_budget = waits & exceeds[:, wanted, every_arm].any(axis=0)
        blocked_by = np.where(by_budget, limiting[wanted, every_arm], blocked_by)
    is_forced = is_open.sum(axis=0) == 1
    tier = np.select([is_served & is_forced, is_served, violated >= 0, waits], [0, 1, 3, 2], 4)
    rank = np.empty(len(every_arm), dtype=np.int64)
    rank[np.lexsort((-np.where(tier < 3, score, benefit), tier))] = every_arm + 1
    return Reasons(wanted, blocked_by, benefit, rank)
