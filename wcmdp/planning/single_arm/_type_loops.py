"""The compiled loop that solves each type's small system."""

import numpy as np

from wcmdp._util.arrays import Array, Counts, Floats
from wcmdp._util.compiled import compiled_loop


@compiled_loop
def solve_types(
    starts: Array,
    targets: Array,
    probabilities: Floats,
    pairs: Counts,
    discounts: Floats,
    forward: bool,
    types: Counts,
    values: Floats,
) -> None:
    """Replace ``values[type, state]`` by the solution of ``(I - discounts P) v = values``.

    P has the rows ``pairs[cell]`` of the CSR matrix in the first three arguments, and is transposed
    if ``forward``. The system is diagonally dominant, so Gaussian elimination needs no pivoting.
    """
    size = values.shape[1]
    system = np.empty((size, size))
    for arm_type in types:
        first, rhs = arm_type * size, values[arm_type]
        system[:] = 0
        for state in range(size):
            system[state, state] += 1
            pair = pairs[first + state]
            for entry in range(starts[pair], starts[pair + 1]):
                target = targets[entry] - first
                row, column = (target, state) if forward else (state, target)
                system[row, column] -= discounts[first + state] * probabilities[entry]
        for pivot in range(size):
            for row in range(pivot + 1, size):
                factor = system[row, pivot] / system[pivot, pivot]
                if factor != 0:
                    for column in range(pivot + 1, size):
                        system[row, column] -= factor * system[pivot, column]
                    rhs[row] -= factor * rhs[pivot]
        for row in range(size - 1, -1, -1):
            for column in range(row + 1, size):
                rhs[row] -= system[row, column] * rhs[column]
            rhs[row] /= system[row, row]
