"""Whether arms can walk into states from which no action meets the budgets."""

import numpy as np
from scipy.sparse import csgraph

from wcmdp.layout import Population

_LONGEST = 150  # Steps; a longer way into a trap is not planned for by default.


def steps_to_trap(population: Population) -> int:
    """The longest time for which arms left alone may drift before they need too much.

    A *trap* is a state in which every action needs more than a hard budget gives an arm. The
    result is 0 if there is none.
    """
    hard, longest = np.flatnonzero(~population.soft), 0
    least, most = population.budget_table.min(axis=(0, 1)), population.budget_table.max(axis=(0, 1))
    for layout in {(id(own.kernel), id(own.use)): own for own in population.layouts}.values():
        traps = np.zeros(layout.cells, dtype=bool)
        for k in hard:
            if layout.signs[k] >= 0:
                traps |= layout.use[k].min(axis=0, where=layout.allowed, initial=np.inf) > least[k]
            if layout.signs[k] <= 0:
                traps |= layout.use[k].max(axis=0, where=layout.allowed, initial=-np.inf) < most[k]
        traps &= layout.present
        if traps.any():
            drift = layout.kernel[layout.cheapest * layout.cells + np.arange(layout.cells)]
            steps = csgraph.dijkstra(
                drift.T, indices=np.flatnonzero(traps), unweighted=True, min_only=True
            )
            longest = max(longest, int(steps[np.isfinite(steps)].max()))
    return min(longest, _LONGEST)
