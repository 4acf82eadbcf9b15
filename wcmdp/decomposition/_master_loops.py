"""The compiled loops of the master program. Its first columns buy, then sell, one row each."""

import numpy as np

from wcmdp._arrays import Counts, Flags, Floats
from wcmdp._compiled import compiled_loop
from wcmdp.decomposition._master_columns import MasterColumns

_IMPROVES = 1e-10  # A relative reduced cost that is more than noise.
_PIVOT = 1e-9  # The least entry to pivot on.
_TIED = 1e-11  # How far under 0 a basic variable may go, for the sake of a larger pivot.
_PIVOTS_PER_ROW = 30  # Past this, the simplex method is going round.


@compiled_loop
def add_columns(
    columns: MasterColumns,
    count: int,
    round_: int,
    values: Floats,
    use: Floats,
    prices: Floats,
    base: Floats,
) -> int:
    """Add the groups' answers that improve on the duals, and return the new number of columns.

    ``base[group]`` is the use, then the reward, of the first answer. Columns hold differences
    from it, scaled up, since late answers differ little.
    """
    groups, rows = use.shape
    for group in range(groups):
        reward = values[group]
        for row in range(rows):
            reward += prices[row] * use[group, row]
        columns.cost[count] = groups * (reward - base[group, rows])
        gain = columns.cost[count] - columns.duals[rows + group]
        for row in range(rows):
            columns.use[count, row] = groups * (use[group, row] - base[group, row])
            gain -= columns.duals[row] * columns.use[count, row]
        if gain > 20 * _IMPROVES:
            columns.group[count], columns.born[count], columns.needed[count] = group, round_, round_
            count += 1
    return count


@compiled_loop
def set_box(
    columns: MasterColumns, centre: Floats, box: float, floor: Floats, ceiling: Floats
) -> None:
    """Let the master buy at the top of the box around ``centre``, and sell at its bottom."""
    rows = len(centre)
    for row in range(rows):
        columns.cost[row] = -min(centre[row] + box, ceiling[row])
        columns.cost[rows + row] = max(centre[row] - box, floor[row])


@compiled_loop
def _dot(longer: Floats, shorter: Floats) -> float:
    """Two sums at once, so that neither waits for its last addition."""
    even = odd = 0.0
    for at in range(1, len(shorter), 2):
        even += longer[at - 1] * shorter[at - 1]
        odd += longer[at] * shorter[at]
    if len(shorter) % 2:
        even += longer[len(shorter) - 1] * shorter[-1]
    return even + odd


@compiled_loop
def simplex(
    columns: MasterColumns, count: int, rhs: Floats, basis: Counts, inverse: Floats
) -> bool:
    """The primal simplex method from a feasible basis and its inverse; false if it gets stuck."""
    cost, use, groups, duals = columns.cost, columns.use, columns.group, columns.duals
    height, rows = len(basis), use.shape[1]
    levels, direction, pivot_row, size = np.zeros(height), np.zeros(height), np.zeros(height), 1.0
    duals[:] = 0
    for at in range(height):
        size = max(size, abs(cost[basis[at]]))
        for row in range(height):
            levels[at] += inverse[at, row] * rhs[row]
            duals[row] += cost[basis[at]] * inverse[at, row]

    for _ in range(_PIVOTS_PER_ROW * height):
        entering, gain = -1, _IMPROVES * size
        for column in range(count):
            reduced = cost[column]
            if column < 2 * rows:
                reduced -= duals[column % rows] * use[column, column % rows]
            else:
                reduced -= duals[rows + groups[column]] + _dot(duals, use[column])
            if reduced > gain:
                entering, gain = column, reduced
        if entering < 0:
            columns.weights[:count] = 0
            for at in range(height):
                columns.weights[basis[at]] = max(levels[at], 0)
            return True

        limit, group = np.inf, groups[entering]
        for at in range(height):
            entry = _dot(inverse[at], use[entering]) + (
                inverse[at, rows + group] if group >= 0 else 0.0
            )
            direction[at] = entry
            if entry > _PIVOT:
                limit = min(limit, (max(levels[at], 0) + _TIED) / entry)
        leaving, pivot = -1, _PIVOT
        for at in range(height):
            if direction[at] > pivot and levels[at] <= limit * direction[at]:
                leaving, pivot = at, direction[at]
        if leaving < 0:
            return False

        basis[leaving], amount = entering, max(levels[leaving], 0) / pivot
        for row in range(height):
            pivot_row[row] = inverse[leaving, row] / pivot
            inverse[leaving, row] = pivot_row[row]
            duals[row] += gain * pivot_row[row]
        for at in range(height):
            if at != leaving and direction[at] != 0:
                factor, own = direction[at], inverse[at]
                levels[at] -= amount * factor
                for row in range(height):
                    own[row] -= factor * pivot_row[row]
        levels[leaving] = amount
    return False


@compiled_loop
def review(
    columns: MasterColumns,
    count: int,
    round_: int,
    centre: Floats,
    floor: Floats,
    ceiling: Floats,
    is_first: Flags,
    prices: Floats,
) -> tuple[float, float, float, float, float]:
    """Fill in the next ``prices``, and sum up the solution as `Review` does."""
    rows, weights = len(centre), columns.weights
    groups = len(columns.duals) - rows
    reward = 0.0
    for column in range(2 * rows, count):
        if weights[column] > 0:
            reward += columns.cost[column] * weights[column] / groups
            columns.needed[column] = round_
    expected, broken_first, broken, move = reward, 0.0, 0.0, 0.0
    for row in range(rows):
        prices[row] = min(max(columns.duals[row], columns.cost[rows + row]), -columns.cost[row])
        move = max(move, abs(prices[row] - centre[row]))
        excess = (weights[row] - weights[rows + row]) / groups
        expected -= prices[row] * excess
        price = ceiling[row] if excess > 0 else floor[row]
        if np.isinf(price):  # A hard budget is broken, which at best costs the best price so far.
            price, broken = centre[row], max(broken, abs(excess))
            if is_first[row]:
                broken_first = max(broken_first, abs(excess))
        reward -= price * excess
    return reward, expected, broken_first, broken, move
