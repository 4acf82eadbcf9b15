"""Explaining a decision: what each arm would rather do, what prevents it, and its priority."""

from typing import NamedTuple

import numpy as np

from wcmdp._util.arrays import Counts, Flags, Floats, typical
from wcmdp.control._facts import ArmsToday

_TIED = 1e-9  # A relative difference of Q-values that is only floating-point error.
# Floor on a budget's price, in typical benefits per typical use. A budget that is slack in the
# linear program has price 0, but may still block whole arms, which must be ranked. The floor need
# only be far below any real price.
_MIN_PRICE = 1e-6


class Reasons(NamedTuple):
    """The columns of `Decision.records`, each an array by arm."""

    wanted: Counts
    blocked_by: Counts  # An index into the resources followed by the user constraints, or -1.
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
    """Compare each arm's action with its alternatives, by ``q_values[action, cell]``.

    ``room`` holds, by resource, the least and the greatest change of use that the budgets still
    allow. ``violated_rows[action, arm]`` is a row of the user constraints that the arm would break
    by changing to that action, or -1.
    """
    layout, cells, every_arm = arms.layout, arms.cells, np.arange(len(actions))
    q_values, idle = q_values[:, cells], layout.cheapest[cells]
    draws = layout.draws[:, :, cells]  # [stated resource, action, arm]
    # The index of the budget that each arm's use of each resource is charged to.
    owners = layout.of_owners(np.arange(len(prices)))[:, None, cells]
    # The change of Q-value and of use, if one arm alone switched to each action.
    gains = q_values - q_values[actions, every_arm]
    changes = draws - draws[:, actions, every_arm][:, None]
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
        """The break-even price of a change of action, as a share of the present price.

        It is that of the costliest budget among ``is_limit``, whose index is returned too. At 1 or
        more, the change pays at the present prices.
        """
        costs = np.where(
            is_limit, np.maximum(np.abs(prices), min_prices)[owners] * np.abs(change), 0
        )
        loss = (prices[owners] * change).sum(axis=0) - gain
        loss += (min_prices[owners] * np.abs(change) * is_limit * (prices[owners] == 0)).sum(axis=0)
        costliest = np.take_along_axis(
            np.broadcast_to(owners, costs.shape), costs.argmax(axis=0)[None], 0
        )
        cost = np.where(costs.any(axis=0), costs.max(axis=0), min_prices.min())
        return 1 - loss / cost, costliest[0]

    if len(prices):
        scores, limiting = break_even(gains, changes, exceeds)
        taken = -changes[:, idle, every_arm][:, None]
        served_score = break_even(-gains[idle, every_arm][None], taken, taken != 0)[0][0]
        score = np.where(is_served, served_score, np.where(is_blocked, scores, -np.inf).max(axis=0))
        by_budget = waits & exceeds[:, wanted, every_arm].any(axis=0)
        blocked_by = np.where(by_budget, limiting[wanted, every_arm], blocked_by)
    # Rank by tier: forced, served, blocked by a budget, blocked by a user constraint, and content
    # with the cheapest action. The first three are ordered by break-even price, and the rest by
    # benefit.
    is_forced = is_open.sum(axis=0) == 1
    tier = np.select([is_served & is_forced, is_served, violated >= 0, waits], [0, 1, 3, 2], 4)
    rank = np.empty(len(every_arm), dtype=np.int64)
    rank[np.lexsort((-np.where(tier < 3, score, benefit), tier))] = every_arm + 1
    return Reasons(wanted, blocked_by, benefit, rank)
