"""The compiled loops of the general rounding; `round_rows` is the entry point.

A *pair* is an action and a cell, with the index ``action * cells + cell``. Its *regret* is its
Q-value less the best of its cell: at most 0, and minus infinity if the action is not allowed.
"""

import numpy as np

from wcmdp._util.arrays import Array, Counts, Flags, Floats
from wcmdp._util.compiled import compiled_loop

_SNAP = 1e-6  # Arms. A plan this little under a whole number is one.
# Each leftover arm that the search had no slot for allows one more upgrade, up to this many. An
# upgrade scans all pairs, so this trades unspent budget against time. Set by judgement.
_MOST_EXTRA_UPGRADES = 8
_NOISE = 1e-12  # A relative gain in value that may be floating-point error alone.
# The rows of ``bounds``; see `round_rows`.
_LEAST, _MOST, _PENALTY, _TOLERANCE, _REACH = range(5)


@compiled_loop
def _keep_whole_parts(
    plan: Floats, counts: Counts, regret: Floats, cheapest: Counts, taken: Counts, left: Counts
) -> int:
    """Round the plan down into ``taken[pair]``, and return the number of arms left over.

    ``left[cell]`` is set to the number left over in each cell.
    """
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
        # Among very many arms, a solver's error can exceed a whole arm. Rescale the plan then.
        if left[cell] < 0 or left[cell] * cells > len(plan):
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
    """Assign a cell's leftover ``arms`` by error diffusion.

    ``shortfall[action]`` is by how many arms earlier cells in the same state fell short of the
    plan. Each arm takes the action that is furthest behind, so rounding errors cancel across types.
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
    """Find the best actions for one arm in each cell of ``slots``, by branch and bound.

    Sets ``best[slot]`` to their pairs, and returns whether any combination keeps the hard budgets.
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
        if value[slot + 1] <= best_score:  # Prune: further arms can only lower the value.
            continue
        for k in range(resources):
            used[slot + 1, k] = used[slot, k] + use[k, pairs[slot]]
        if slot < last:
            slot += 1
            pairs[slot] = slots[slot] - cells
            continue
        score = value[slot + 1]
        for k in range(resources):
            total = used[slot + 1, k]
            missed = max(bounds[_LEAST, k] - total, total - bounds[_MOST, k])
            if missed > 0:
                score -= bounds[_PENALTY, k] * missed
        if score > best_score:
            best_score = score
            for at in range(len(slots)):
                best[at] = pairs[at]
    return best_score > -np.inf


@compiled_loop
def _total_use(amounts: Array, use: Floats, totals: Floats) -> None:
    """Set ``totals[resource]`` to the use of ``amounts[pair]`` arms."""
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

    Returns whether there was one. A resource is ``spent`` if the plan uses all of it. A change that
    needs no such resource was open to the plan, which declined it, so it is not made here.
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
    """Round ``plans[row, pair]`` into ``allocations``, and mark the rows that break a hard budget.

    Each row is rounded down, the actions of up to ``search_slots`` arms are chosen by exhaustive
    search, and what is left of the budgets is spent on upgrades of single arms.

    The rows of ``bounds`` hold, by resource: the least use, the most use, the penalty per unit
    outside these (infinite for a hard budget), the tolerance within which a budget counts as spent,
    and the most by which the search can change the use.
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
        # A budget is tight if the search could move the plan's use past one of its limits.
        _total_use(plan, use, planned)
        for k in range(resources):
            reach = bounds[_REACH, k]
            tight[k] = not bounds[_LEAST, k] + reach < planned[k] < bounds[_MOST, k] - reach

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
        # Give spare slots to one arm of each pair that is not its cell's cheapest, so that the
        # search can free some budget. Cells that the plan splits come first.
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
            is_missed = not bounds[_LEAST, k] <= used[0, k] <= bounds[_MOST, k]
            broken[row] = broken[row] or (is_missed and bounds[_PENALTY, k] == np.inf)
            limit = bounds[_MOST, k] if signs[k] > 0 else -bounds[_LEAST, k]
            room[k] = max(limit - signs[k] * used[0, k], 0) if signs[k] else 0
            spent[k] = signs[k] * planned[k] + bounds[_TOLERANCE, k] >= limit
        # A vertex of the linear program splits about one cell for each resource, so about that many
        # upgrades can use up what rounding down has left.
        upgrades = resources + 1 + min(max(leftover - search_slots, 0), _MOST_EXTRA_UPGRADES)
        for _ in range(0 if broken[row] else upgrades):
            if not _upgrade(taken, cells, regret, use, signs, room, spent):
                break
