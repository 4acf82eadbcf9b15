"""The allocations that differ from a given one in a few arms."""

from collections.abc import Sequence

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp.control.one_step import single_changes
from wcmdp.layout import TOLERANCE_FRACTION, Moment, Population

# Only this many of the most promising changes of one arm are combined. More would find rarer
# improvements, but reach a smaller depth within the effort. Set by judgement.
_MOST_CHANGES = 60
_EFFORT = 200_000  # Steps of one search: about a millisecond.
_MOST_CANDIDATES = 4000  # Neighbours listed: about a millisecond of scoring.


@attrs.frozen(eq=False)
class Neighbours:
    """Allocations within the budgets that differ from ``centre`` in a few arms."""

    centre: Counts  # [action, cell]
    old: Counts  # [change]: pairs
    new: Counts
    times: Floats  # [neighbour, change]: the number of arms that make it

    def change(self, values: Floats) -> Floats:
        """``[neighbour, ...]``: how the sum of ``values[pair, ...]`` differs from the centre's."""
        return self.times @ (values[self.new] - values[self.old])

    def penalties(self, population: Population, moment: Moment) -> Floats | float:
        """``[neighbour]``: what each pays for missing soft budgets."""
        if not population.has_more_than_hard_budgets:
            return 0.0
        layout = population.layouts[moment.signal]
        used = layout.used(self.centre) + self.change(layout.pair_use.T)
        return population.penalty_costs(used, population.totals(moment))

    def allocation(self, neighbour: int) -> Counts:
        """``[action, cell]``."""
        times, size = self.times[neighbour], self.centre.size
        change = np.bincount(self.new, times, size) - np.bincount(self.old, times, size)
        return self.centre + change.astype(np.int64).reshape(self.centre.shape)


def neighbours(
    population: Population,
    centre: Counts,
    moment: Moment,
    values: Floats,
    prices: Floats,
    needed: float,
    depths: Sequence[int],
) -> Neighbours:
    """The feasible allocations within a few changes of ``centre``, where a change is of one arm.

    The number of changes is the first of ``depths`` that is quick to search. A Lagrangian bound at
    ``prices[resource]`` prunes allocations whose sum of ``values[pair]`` cannot exceed the centre's
    by more than ``needed``. Better prices prune more.
    """
    from wcmdp.control.improvement._neighbour_loops import list_changes

    layout = population.layouts[moment.signal]
    used, (least, most) = layout.used(centre), population.limits(moment, TOLERANCE_FRACTION)
    least, most = least - used, most - used
    room = np.where(prices > 0, most, least)
    prices, room = (np.where(np.isfinite(room), part, 0) for part in (prices, room))
    old, new = single_changes(layout, np.flatnonzero(centre))
    use = (layout.pair_use[:, new] - layout.pair_use[:, old]).T
    gains = values[new] - values[old] - use @ prices
    order = np.argsort(-gains, kind="stable")[:_MOST_CHANGES]
    changes = old[order], gains[order], np.ascontiguousarray(use[order])
    found, count = np.empty((_MOST_CANDIDATES, len(order))), 0
    for depth in depths:
        count = list_changes(
            centre.reshape(-1),
            *changes,
            least,
            most,
            needed - float(prices @ room),
            depth,
            _EFFORT,
            found,
        )
        if count >= 0:
            break
    return Neighbours(centre, old[order], new[order], found[: max(count, 0)])
