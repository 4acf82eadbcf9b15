"""Bringing an allocation within the hard budgets, by changing the actions of few arms."""

import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp.control.one_step._classes import Classes
from wcmdp.control.one_step._program import OneStepProgram
from wcmdp.layout import TOLERANCE_FRACTION, Layout, Moment, Population

# The greedy repair gives way to the integer program after this many rounds. A round changes many
# arms, so the limit only has to stop a repair that crawls. Set by judgement.
_GREEDY_ROUNDS = 1000
_MIN_REDUCTION = 1e-9  # A relative fall of the excess that is more than floating-point error.
# Past this many cells, a repair first tries only those that the plan splits. It is seldom needed,
# but at a million arms it then takes half a second and not twelve.
_MANY_CELLS = 10_000
_SPLIT = 1e-6  # A cell is split where the plan is this many arms from the allocation.


def single_changes(layout: Layout, taken: Counts) -> tuple[Counts, Counts]:
    """Every change of action of one arm in the pairs ``taken``, as its old and its new pair."""
    other_pairs = taken[:, None] % layout.cells + layout.cells * np.arange(layout.actions)
    possible = layout.allowed.take(other_pairs) & (other_pairs != taken[:, None])
    return np.repeat(taken, possible.sum(axis=1)), other_pairs[possible]


def _repair_greedily(
    population: Population, pairs: Counts, moment: Moment, q_values: Floats, cells: Counts
) -> bool:
    """Change the actions of arms in ``cells``, and return whether the hard budgets then hold.

    ``pairs`` holds the arms per pair (action, cell), and is changed in place. Each round makes the
    changes that lose the least Q-value per unit of excess that they remove.
    """
    layout = population.layouts[moment.signal]
    least, most = (limit[:, None] for limit in population.limits(moment, TOLERANCE_FRACTION))
    use, units = layout.pair_use, layout.use_units[:, None]
    searched = (cells + layout.cells * np.arange(layout.actions)[:, None]).reshape(-1)
    searched_use = use[:, searched]
    fixed_use = use @ pairs - searched_use @ pairs[searched] if len(cells) < layout.cells else 0

    def excess(used: Floats) -> Floats:
        """The total violation of the budgets, in typical uses, for each column of ``used``."""
        return (np.maximum(np.maximum(least - used, used - most), 0) / units).sum(axis=0)

    for _ in range(_GREEDY_ROUNDS):
        used = (fixed_use + searched_use @ pairs[searched])[:, None]
        before = excess(used)[0]
        if before == 0:
            return True
        old, new = single_changes(layout, searched[pairs[searched] > 0])
        change = use[:, new] - use[:, old]
        reduction = before - excess(used + change)
        helpful = np.flatnonzero(reduction > _MIN_REDUCTION * before)
        if not len(helpful):
            break
        # Order the changes by loss per unit of reduction, and keep the best one from each pair.
        # Each is made for enough arms to remove about half of the excess, so as not to overshoot.
        loss = (q_values.take(old[helpful]) - q_values.take(new[helpful])) / reduction[helpful]
        chosen = helpful[np.lexsort((-reduction[helpful], loss))[: max(int(before) // 2, 1)]]
        chosen = chosen[np.sort(np.unique(old[chosen], return_index=True)[1])]
        old, new = old[chosen], new[chosen]
        arms = np.minimum(pairs[old], np.maximum(before / reduction[chosen] // 2, 1)).astype(int)
        # Make the prefix of these changes that leaves the least excess.
        after = excess(used + (change[:, chosen] * arms).cumsum(axis=1))
        # Stop at the first change that leaves arms in its pair: they are cheaper than later ones.
        after[1:][np.logical_or.accumulate(arms < pairs[old])[:-1]] = np.inf
        count = int(after.argmin()) + 1
        if after[count - 1] >= before:
            count, arms[0] = 1, 1
        pairs[old[:count]] -= arms[:count]
        np.add.at(pairs, new[:count], arms[:count])
    return False


def repaired(
    population: Population,
    allocation: Counts,
    moment: Moment,
    q_values: Floats,
    near: Floats | None = None,
) -> Counts:
    """Bring ``allocation[action, cell]`` within the hard budgets, losing little Q-value.

    If the greedy repair fails, the integer program finds the feasible allocation nearest to the
    fractional plan ``near``, or without one, to the allocation.
    """
    changed, cells = allocation.copy(), allocation.shape[1]
    searches = [np.arange(cells)]
    if near is not None and cells > _MANY_CELLS:
        searches.insert(0, np.flatnonzero((np.abs(near - allocation) > _SPLIT).any(axis=0)))
    for searched in searches:
        if _repair_greedily(population, changed.reshape(-1), moment, q_values, searched):
            return changed
    target = allocation.astype(float) if near is None else near
    classes = Classes.of(population.layout, allocation.sum(axis=0))
    return OneStepProgram(population, moment, classes).nearest(target, q_values)
