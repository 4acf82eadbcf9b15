"""The compiled loops of the general rounding."""

import numpy as np

from wcmdp._util.arrays import Array, Counts, Flags, Floats
from wcmdp._util.compiled import compiled_loop

_SNAP = 1e-6  # Arms. A plan this little under a whole number is one.
_MOST_EXTRA_UPGRADES = 8  # For leftover arms that the search had no place for.
_NOISE = 1e-12  # A relative gain in value that may be rounding alone.


@compiled_loop
def _keep_whole_parts(
    plan: Floats, counts: Counts, regret: Floats, cheapest: Counts, taken: Counts, left: Counts
) -> int:
    """Set ``taken[pair]`` and ``left[cell]``, and return the number of arms left."""
    cells, total = len(counts), 0
    for cell in range(cells):
        left[cell], planned = counts[cell], 0.0
        if counts[cell] == 0:
            continue
        for pair in range(cell, len(plan), cells):
            if plan[pair] > 0 and regret[pair] > -np.inf:
                taken[pair] = int(plan[pair] + _SNAP)
                left[cell] -= taken[pair]
                planned += plan[pair]
        if left[cell] < 0 or left[cell] * cells > len(
            plan
        ):  # A solver's noise, among very many arms.
            left[cell] = counts[cell]
            for pair in range(cell, len(plan), cells):
                if plan[pair] > 0 and regret[pair] > -np.inf:
                    taken[pair] = min(int(plan[pair] / planned * counts[cell]), left[cell])
                    left[cell] -= taken[pair]
            if planned == 0:
                taken[cheapest[cell] * cells + cell], left[cell] = left[cell], 0
        total += left[cell]
    return total


@compiled_loop
def _diffuse(
    plan: Floats, taken: Counts, cheapest: Counts, cell: int, arms: int, shortfall: Floats
) -> None:
    """Place a cell's leftover ``arms`` by error diffusion, so that like cells keep the plan's sums.

    ``owed[action]`` is by how many arms earlier cells in the same state fell short of the plan.
    """
    cells = len(cheapest)
    for action in range(len(shortfall)):
        shortfall[action] += max(plan[action * cells + cell] - taken[action * cells + cell], 0)
    for _ in range(arms):
        chosen, most = cheapest[cell], -np.inf
        for action in range(len(shortfall)):
            pair = action * cells + cell
            if plan[pair] - taken[pair] > _SNAP and shortfall[action] > most:
                chosen, most = action, shortfall[action]
        taken[chosen * cells + cell] += 1
        shortfall[chosen] -= 1


@compiled_loop
def _competes_for_budget(cell: int, cells: int, regret: Floats, use: Floats, tight: Flags) -> bool:
    """Whether a cell's allowed actions differ in their use of some ``tight`` resource."""
    for k in range(len(tight)):
        least, most = np.inf, -np.inf
        for pair in range(cell, len(regret) if tight[k] else 0, cells):
            if regret[pair] > -np.inf:
                least, most = min(least, use[k, pair]), max(most, use[k, pair])
        if least < most:
            return True
    return False


@compiled_loop
def _best_combination(
    slots: Counts,
    cells: int,
    regret: Floats,
    use: Floats,
    bounds: Floats,
    used: Floats,
    best: Counts,
) -> bool:
    """Set ``best[slot]`` to the pairs of greatest value for arms in cells ``slots``, if any fit.

    ``used[0]`` is the use of all other arms, and the later rows are for the running sums.
    """
    resources, last = use.shape[0], len(slots) - 1
    pairs, value = np.empty(len(slots), np.int64), np.zeros(len(slots) + 1)
    best_score, slot = -np.inf, 0
    pairs[0] = slots[0] - cells
    while slot >= 0:
        pairs[slot] += cells
        if pairs[slot] >= len(regret):
            slot -= 1
            continue
        value[slot + 1] = value[slot] + regret[pairs[slot]]
        if value[slot + 1] <= best_score:  # Regrets only add up.
            continue
        for k in range(resources):
            used[slot + 1, k] = used[slot, k] + use[k, pairs[slot]]
        if slot < last:
            slot += 1
            pairs[slot] = slots[slot] - cells
            continue
        score = value[slot + 1]
        for k in range(resources):
            missed = max(bounds[0, k] - used[slot + 1, k], used[slot + 1, k] - bounds[1, k])
            if missed > 0:
                score -= bounds[2, k] * missed
        if score > best_score:
            best_score = score
            for at in range(len(slots)):
                best[at] = pairs[at]
    return best_score > -np.inf


@compiled_loop
def _total_use(amounts: Array, use: Floats, totals: Floats) -> None:
    for k in range(len(totals)):
        total = 0.0
        for pair in range(len(amounts)):
            total += amounts[pair] * use[k, pair]
        totals[k] = total


@compiled_loop
def _upgrade(
    taken: Counts,
    cells: int,
    regret: Floats,
    use: Floats,
    signs: Counts,
    room: Floats,
    spent: Flags,
) -> bool:
    """Make the best change of one arm that fits the ``room`` and draws on a ``spent`` resource.

    The plan could have afforded any other change, and declined it.
    """
    best_gain, source, target = 0.0, -1, -1
    for old in range(len(taken)):
        if taken[old] == 0 or regret[old] == 0:
            continue
        for new in range(old % cells, len(taken), cells):
            gain = regret[new] - regret[old]
            if gain <= best_gain or gain <= -_NOISE * regret[old]:
                continue
            fits, draws = True, False
            for k in range(len(signs)):
                change = use[k, new] - use[k, old]
                fits = fits and signs[k] * change <= room[k] and (signs[k] != 0 or change == 0)
                draws = draws or (spent[k] and signs[k] * change > 0)
            if fits and draws:
                best_gain, source, target = gain, old, new
    if source < 0:
        return False
    taken[source] -= 1
    taken[target] += 1
    for k in range(len(signs)):
        room[k] -= signs[k] * (use[k, target] - use[k, source])
    return True


@compiled_loop
def round_rows(
    plans: Floats,
    counts: Counts,
    regret: Floats,
    use: Floats,
    signs: Counts,
    cheapest: Counts,
    bounds: Floats,
    search_slots: int,
    states: int,
    allocations: Counts,
    broken: Flags,
) -> None:
    """Round ``plans[row, pair]`` into ``allocations``, and mark the rows that break a budget.

    ``regret[pair]`` is the value less the best of its cell. The rows of ``bounds`` are by resource:
    the least, the most, the cost per unit of missing them, a use that is only noise, and the most
    by which the search can change the use. The search has places for ``searched`` arms.
    """
    cells, resources = counts.shape[1], len(signs)
    left, used = np.empty(cells, np.int64), np.empty((search_slots + 1, resources))
    slots, best = np.empty(search_slots, np.int64), np.empty(search_slots, np.int64)
    room, spent = np.empty(resources), np.empty(resources, np.bool_)
    actions, tight = len(regret) // cells, np.empty(resources, np.bool_)
    planned, shortfall = np.empty(resources), np.empty((states, actions))
    is_searched = np.empty(states, np.bool_)
    for row in range(len(plans)):
        plan, taken = plans[row], allocations[row]
        leftover = _keep_whole_parts(plan, counts[row], regret, cheapest, taken, left)
        _total_use(plan, use, planned)
        for k in range(resources):
            tight[k] = not bounds[0, k] + bounds[4, k] < planned[k] < bounds[1, k] - bounds[4, k]

        # The search goes by Q-values, which are tied wherever the plan splits a cell. So it takes
        # only leftover arms that compete for a tight budget, and of the others those of one cell
        # in each state. The rest follow the plan.
        filled, shortfall[:], is_searched[:] = 0, 0, False
        for cell in range(cells):
            if left[cell] == 0:
                continue
            state, to_search = cell % states, min(left[cell], search_slots - filled)
            if (
                to_search
                and is_searched[state]
                and not _competes_for_budget(cell, cells, regret, use, tight)
            ):
                to_search = 0
            slots[filled : filled + to_search] = cell
            filled, is_searched[state] = filled + to_search, True
            if to_search < left[cell]:
                _diffuse(plan, taken, cheapest, cell, left[cell] - to_search, shortfall[state])
        # Its other places go to one arm from each costly pair, those in split cells first.
        for in_split_cell in (True, False):
            for action in range(actions if 0 < filled < search_slots else 0):
                for cell in range(cells):
                    pair = action * cells + cell
                    is_costly = taken[pair] > 0 and action != cheapest[cell]
                    if not is_costly or (left[cell] > 0) != in_split_cell or filled == search_slots:
                        continue
                    if _competes_for_budget(cell, cells, regret, use, tight):
                        taken[pair] -= 1
                        slots[filled] = cell
                        filled += 1
        if filled:
            _total_use(taken, use, used[0])
            fits = _best_combination(slots[:filled], cells, regret, use, bounds, used, best)
            for at in range(filled):
                if fits:
                    taken[best[at]] += 1
                else:
                    _diffuse(plan, taken, cheapest, slots[at], 1, shortfall[slots[at] % states])

        _total_use(taken, use, used[0])
        for k in range(resources):
            is_missed = not bounds[0, k] <= used[0, k] <= bounds[1, k]
            broken[row] = broken[row] or (is_missed and bounds[2, k] == np.inf)
            limit = bounds[1, k] if signs[k] > 0 else -bounds[0, k]
            room[k] = max(limit - signs[k] * used[0, k], 0) if signs[k] else 0
            spent[k] = signs[k] * planned[k] + bounds[3, k] >= limit
        upgrades = resources + 1 + min(max(leftover - search_slots, 0), _MOST_EXTRA_UPGRADES)
        for _ in range(0 if broken[row] else upgrades):
            if not _upgrade(taken, cells, regret, use, signs, room, spent):
                break
