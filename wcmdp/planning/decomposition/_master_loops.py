"""The compiled loops of the master program."""

import numpy as np

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp._util.compiled import compiled_loop
from wcmdp.planning.decomposition._master_columns import MasterColumns

_IMPROVES = 1e-10  # A relative reduced cost that is more than noise.
# The reduced cost that a new column needs. It exceeds `_IMPROVES`, so that a column which the
# simplex method would take for noise does not count as progress.
_WORTH_ADDING = 20 * _IMPROVES
_PIVOT = 1e-9  # The least entry to pivot on.
_TIED = 1e-11  # How far under 0 a basic variable may go, for the sake of a larger pivot.
_RESIDUAL = 1e-9  # By how much a solution may miss a row.
_PIVOTS_PER_ROW = 30  # Far more than a warm start needs: past this, the method is cycling.


@compiled_loop
def _dot(columns: MasterColumns, column: int, by_row: Floats) -> float:
    """A column times ``by_row``, in two partial sums that the processor can add in parallel."""
    rows, entries = columns.rows, columns.entries
    first, last = np.uint64(columns.starts[column]), np.uint64(columns.starts[column + 1])
    even = odd = 0.0
    one = np.uint64(1)
    at = first
    while at + one < last:
        even += by_row[rows[at]] * entries[at]
        odd += by_row[rows[at + one]] * entries[at + one]
        at += one + one
    if at < last:
        even += by_row[rows[at]] * entries[at]
    return even + odd


@compiled_loop
def add_columns(
    columns: MasterColumns,
    count: int,
    round_: int,
    rewards: Floats,
    starts: Counts,
    rows: Counts,
    use: Floats,
) -> int:
    """Add the groups' columns of positive reduced cost, and return the new number of columns.

    Each group's ``rows`` and ``use`` are from ``starts[group]`` on.
    """
    groups = len(rewards)
    for group in range(groups):
        end = columns.starts[count]
        for at in range(starts[group], starts[group + 1]):
            columns.rows[end], columns.entries[end] = rows[at], groups * use[at]
            end += use[at] != 0
        columns.rows[end], columns.entries[end] = len(columns.duals) - groups + group, 1
        columns.starts[count + 1], columns.cost[count] = end + 1, groups * rewards[group]
        if columns.cost[count] - _dot(columns, count, columns.duals) > _WORTH_ADDING:
            columns.added_in[count] = columns.needed[count] = round_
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
def _holds(columns: MasterColumns, basis: Counts, rhs: Floats) -> bool:
    """Whether the weights meet the rows, which the errors of an updated inverse may prevent."""
    left = rhs.copy()
    for column in basis:
        for at in range(columns.starts[column], columns.starts[column + 1]):
            left[columns.rows[at]] -= columns.weights[column] * columns.entries[at]
    return np.abs(left).max() <= _RESIDUAL


@compiled_loop
def simplex(
    columns: MasterColumns, count: int, rhs: Floats, basis: Counts, inverse: Floats
) -> bool:
    """The revised primal simplex method from a feasible basis; false if it fails.

    The largest reduced cost enters, and the two-pass ratio test of Harris (1973) picks what leaves.
    """
    cost, duals, height = columns.cost, columns.duals, len(basis)
    basic_values, direction, pivot_row, size = (
        np.zeros(height),
        np.zeros(height),
        np.zeros(height),
        1.0,
    )
    duals[:] = 0
    for at in range(height):
        size = max(size, abs(cost[basis[at]]))
        for row in range(height):
            basic_values[at] += inverse[at, row] * rhs[row]
            duals[row] += cost[basis[at]] * inverse[at, row]

    for _ in range(_PIVOTS_PER_ROW * height):
        entering, gain = -1, _IMPROVES * size
        for column in range(count):
            reduced = cost[column] - _dot(columns, column, duals)
            if reduced > gain:
                entering, gain = column, reduced
        if entering < 0:
            columns.weights[:count] = 0
            for at in range(height):
                columns.weights[basis[at]] = max(basic_values[at], 0)
            return _holds(columns, basis, rhs)

        limit = np.inf
        for at in range(height):
            entry = direction[at] = _dot(columns, entering, inverse[at])
            if entry > _PIVOT:
                limit = min(limit, (max(basic_values[at], 0) + _TIED) / entry)
        leaving, pivot = -1, _PIVOT
        for at in range(height):
            if direction[at] > pivot and basic_values[at] <= limit * direction[at]:
                leaving, pivot = at, direction[at]
        if leaving < 0:
            return False

        basis[leaving], amount = entering, max(basic_values[leaving], 0) / pivot
        for row in range(height):
            pivot_row[row] = inverse[leaving, row] / pivot
            inverse[leaving, row] = pivot_row[row]
            duals[row] += gain * pivot_row[row]
        for at in range(height):
            if at != leaving and direction[at] != 0:
                factor, inverse_row = direction[at], inverse[at]
                basic_values[at] -= amount * factor
                for row in range(height):
                    inverse_row[row] -= factor * pivot_row[row]
        basic_values[leaving] = amount
    return False


@compiled_loop
def summarise(
    columns: MasterColumns,
    count: int,
    round_: int,
    centre: Floats,
    floor: Floats,
    ceiling: Floats,
    is_first: Flags,
    prices: Floats,
) -> tuple[float, float, float, float, float]:
    """Fill in the next ``prices``, and return the fields of a `MasterSummary`."""
    rows, weights = len(centre), columns.weights
    groups = len(columns.duals) - rows
    reward = 0.0
    for column in range(2 * rows, count):
        if weights[column] > 0:
            reward += columns.cost[column] * weights[column] / groups
            columns.needed[column] = round_
    model_bound, first_violation, violation, step_length = reward, 0.0, 0.0, 0.0
    for row in range(rows):
        prices[row] = min(max(columns.duals[row], columns.cost[rows + row]), -columns.cost[row])
        step_length = max(step_length, abs(prices[row] - centre[row]))
        excess = (weights[row] - weights[rows + row]) / groups
        model_bound -= prices[row] * excess
        price = ceiling[row] if excess > 0 else floor[row]
        if np.isinf(price):  # A hard budget is violated: charge it at the best price so far.
            price, violation = centre[row], max(violation, abs(excess))
            if is_first[row]:
                first_violation = max(first_violation, abs(excess))
        reward -= price * excess
    return reward, model_bound, first_violation, violation, step_length
