"""The compiled loops of the general rounding, and of the search among nearby allocations."""

import numpy as np

from wcmdp._arrays import Array, Counts, Flags, Floats
from wcmdp._compiled import compiled_loop

_SNAP = 1e-6  # Arms. A plan this little under a whole number is one.
_GOLDEN = 0.6180339887498949  # Steps of this length cover (0, 1) evenly.
_MOST_EXTRA_UPGRADES = 8
_NOISE = 1e-12  # A relative gain in worth that may be rounding alone.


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
def _by_fractions(plan: Floats, taken: Counts, cheapest: Counts, cell: int, draw: float) -> int:
    """The pair at ``draw`` in (0, 1) along what a cell's plan has beyond ``taken``."""
    cells, total = len(cheapest), 0.0
    for pair in range(cell, len(plan), cells):
        total += max(plan[pair] - taken[pair], 0)
    point = draw * total
    for pair in range(cell, len(plan), cells):
        point -= max(plan[pair] - taken[pair], 0)
        if total > _SNAP and point < 0:
            return pair
    return cheapest[cell] * cells + cell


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
    """Set ``best[slot]`` to the pairs of greatest worth for arms in cells ``slots``, if any fit.

    ``used[0]`` is the use of all other arms, and the later rows are for the running sums.
    """
    resources, last = use.shape[0], len(slots) - 1
    pairs, worth = np.empty(len(slots), np.int64), np.zeros(len(slots) + 1)
    record, slot = -np.inf, 0
    pairs[0] = slots[0] - cells
    while slot >= 0:
        pairs[slot] += cells
        if pairs[slot] >= len(regret):
            slot -= 1
            continue
        worth[slot + 1] = worth[slot] + regret[pairs[slot]]
        if worth[slot + 1] <= record:  # Regrets only add up.
            continue
        for k in range(resources):
            used[slot + 1, k] = used[slot, k] + use[k, pairs[slot]]
        if slot < last:
            slot += 1
            pairs[slot] = slots[slot] - cells
            continue
        score = worth[slot + 1]
        for k in range(resources):
            missed = max(bounds[0, k] - used[slot + 1, k], used[slot + 1, k] - bounds[1, k])
            if missed > 0:
                score -= bounds[2, k] * missed
        if score > record:
            record = score
            for at in range(len(slots)):
                best[at] = pairs[at]
    return record > -np.inf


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
    record, source, target = 0.0, -1, -1
    for old in range(len(taken)):
        if taken[old] == 0 or regret[old] == 0:
            continue
        for new in range(old % cells, len(taken), cells):
            gain = regret[new] - regret[old]
            if gain <= record or gain <= -_NOISE * regret[old]:
                continue
            fits, draws = True, False
            for k in range(len(signs)):
                change = use[k, new] - use[k, old]
                fits = fits and signs[k] * change <= room[k] and (signs[k] != 0 or change == 0)
                draws = draws or (spent[k] and signs[k] * change > 0)
            if fits and draws:
                record, source, target = gain, old, new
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
    searched: int,
    allocations: Counts,
    broken: Flags,
) -> None:
    """Round ``plans[row, pair]`` into ``allocations``, and mark the rows that break a budget.

    ``regret[pair]`` is the worth less the best of its cell. The rows of ``bounds`` are by resource:
    the least, the most, the cost per unit of missing them, and a use that is only noise.
    """
    cells, resources = counts.shape[1], len(signs)
    left, used = np.empty(cells, np.int64), np.empty((searched + 1, resources))
    slots, best = np.empty(searched, np.int64), np.empty(searched, np.int64)
    room, spent = np.empty(resources), np.empty(resources, np.bool_)
    for row in range(len(plans)):
        plan, taken = plans[row], allocations[row]
        waiting = _keep_whole_parts(plan, counts[row], regret, cheapest, taken, left)

        # The search takes the first leftover arms, and the plan's fractions place any others.
        filled = 0
        for cell in range(cells):
            for _ in range(left[cell]):
                if filled < searched:
                    slots[filled] = cell
                else:
                    draw = (0.5 + _GOLDEN * filled) % 1
                    taken[_by_fractions(plan, taken, cheapest, cell, draw)] += 1
                filled += 1
        # Its other places go to one arm from each costly pair, those in split cells first.
        filled = min(filled, searched)
        for wanted in (True, False):
            for action in range(len(plan) // cells if 0 < filled < searched else 0):
                for cell in range(cells):
                    pair = action * cells + cell
                    is_costly = taken[pair] > 0 and action != cheapest[cell]
                    if is_costly and (left[cell] > 0) == wanted and filled < searched:
                        taken[pair] -= 1
                        slots[filled] = cell
                        filled += 1
        if filled:
            _total_use(taken, use, used[0])
            fits = _best_combination(slots[:filled], cells, regret, use, bounds, used, best)
            for at in range(filled):
                taken[
                    best[at] if fits else _by_fractions(plan, taken, cheapest, slots[at], 0.5)
                ] += 1

        _total_use(taken, use, used[0])
        _total_use(plan, use, used[1])
        for k in range(resources):
            is_missed = not bounds[0, k] <= used[0, k] <= bounds[1, k]
            broken[row] = broken[row] or (is_missed and bounds[2, k] == np.inf)
            edge = bounds[1, k] if signs[k] > 0 else -bounds[0, k]
            room[k] = max(edge - signs[k] * used[0, k], 0) if signs[k] else 0
            spent[k] = signs[k] * used[1, k] + bounds[3, k] >= edge
        upgrades = resources + 1 + min(max(waiting - searched, 0), _MOST_EXTRA_UPGRADES)
        for _ in range(0 if broken[row] else upgrades):
            if not _upgrade(taken, cells, regret, use, signs, room, spent):
                break


@compiled_loop
def list_changes(
    stock: Counts,
    sources: Counts,
    gains: Floats,
    use: Floats,
    least: Floats,
    most: Floats,
    needed: float,
    depth: int,
    effort: int,
    found: Floats,
) -> int:
    """Fill ``found[candidate, move]`` with sets of at most ``depth`` moves, and return how many.

    Each set changes the use by between ``least`` and ``most``, and gains more than ``needed``. A
    move takes an arm from ``stock[sources[move]]``. ``gains`` fall along the moves. Returns -1
    if that takes more than ``effort`` steps, or more room than there is.
    """
    moves, resources = use.shape
    chosen, gained = np.zeros(depth + 1, np.int64), np.zeros(depth + 1)
    used, stock, count, level = np.zeros((depth + 1, resources)), stock.copy(), 0, 0
    for _ in range(effort):
        move = chosen[level]
        hopeless = move == moves or (
            gained[level] + max(gains[move], (depth - level) * gains[move]) <= needed
        )
        if level == depth or hopeless:
            if level == 0:
                return count
            level -= 1
            stock[sources[chosen[level]]] += 1
            chosen[level] += 1
            continue
        if stock[sources[move]] == 0:
            chosen[level] += 1
            continue
        stock[sources[move]] -= 1
        level += 1
        chosen[level], gained[level] = move, gained[level - 1] + gains[move]
        fits = gained[level] > needed
        for k in range(resources):
            used[level, k] = used[level - 1, k] + use[move, k]
            fits = fits and least[k] <= used[level, k] <= most[k]
        if fits:
            if count == len(found):
                break
            found[count] = 0
            for at in range(level):
                found[count, chosen[at]] += 1
            count += 1
    return -1
