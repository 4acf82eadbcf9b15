"""Changing single arms' actions: to mend an allocation, or to list those near it."""

from collections.abc import Sequence

import attrs
import numpy as np

from wcmdp._arrays import Counts, Floats
from wcmdp.layout import INSIDE, Layout, Moment, Population
from wcmdp.rounding._kinds import Kinds
from wcmdp.rounding._today import Today

_MENDING_ROUNDS = 1000
_RELIEF = 1e-9  # A relative relief that is more than noise.
# Past this, mending first tries only the cells that the plan splits. It is seldom needed, but at a
# million arms it then takes half a second and not twelve.
_MANY_CELLS = 10_000
_SPLIT = 1e-6  # Arms.
_MOST_MOVES = 60  # Only the most promising are combined.
_EFFORT, _MOST_CANDIDATES = 200_000, 4000  # About a millisecond of search, and of scoring.


def moves_from(layout: Layout, taken: Counts) -> tuple[Counts, Counts]:
    """Every change of action of one arm in the pairs ``taken``, as its old and its new pair."""
    others = taken[:, None] % layout.cells + layout.cells * np.arange(layout.actions)
    possible = layout.allowed.take(others) & (others != taken[:, None])
    return np.repeat(taken, possible.sum(axis=1)), others[possible]


def _mend_greedily(
    population: Population, pairs: Counts, moment: Moment, worth: Floats, cells: Counts
) -> bool:
    """Change arms of these cells in ``pairs``, and return whether the budgets then hold."""
    layout = population.layouts[moment.signal]
    least, most = (limit[:, None] for limit in population.limits(moment, INSIDE))
    use, units = layout.pair_use, layout.use_units[:, None]
    own = (cells + layout.cells * np.arange(layout.actions)[:, None]).reshape(-1)
    own_use = use[:, own]
    others = use @ pairs - own_use @ pairs[own] if len(cells) < layout.cells else 0

    def breach(used: Floats) -> Floats:
        return (np.maximum(np.maximum(least - used, used - most), 0) / units).sum(axis=0)

    for _ in range(_MENDING_ROUNDS):
        used = (others + own_use @ pairs[own])[:, None]
        before = breach(used)[0]
        if before == 0:
            return True
        old, new = moves_from(layout, own[pairs[own] > 0])
        change = use[:, new] - use[:, old]
        relief = before - breach(used + change)
        helpful = np.flatnonzero(relief > _RELIEF * before)
        if not len(helpful):
            break
        # The cheapest relief goes first, and as many arms at once as keep its full effect.
        loss = (worth.take(old[helpful]) - worth.take(new[helpful])) / relief[helpful]
        chosen = helpful[np.lexsort((-relief[helpful], loss))[: max(int(before) // 2, 1)]]
        chosen = chosen[np.sort(np.unique(old[chosen], return_index=True)[1])]
        old, new = old[chosen], new[chosen]
        arms = np.minimum(pairs[old], np.maximum(before / relief[chosen] // 2, 1)).astype(int)
        after = breach(used + (change[:, chosen] * arms).cumsum(axis=1))
        count = int(after.argmin()) + 1
        if after[count - 1] >= before:
            count, arms[0] = 1, 1
        pairs[old[:count]] -= arms[:count]
        np.add.at(pairs, new[:count], arms[:count])
    return False


def mended(
    population: Population,
    allocation: Counts,
    moment: Moment,
    worth: Floats,
    near: Floats | None = None,
) -> Counts:
    """Bring ``[action, cell]`` within the hard budgets: greedily, or else exactly."""
    changed, cells = allocation.copy(), allocation.shape[1]
    searches = [np.arange(cells)]
    if near is not None and cells > _MANY_CELLS:
        searches.insert(0, np.flatnonzero((np.abs(near - allocation) > _SPLIT).any(axis=0)))
    for searched in searches:
        if _mend_greedily(population, changed.reshape(-1), moment, worth, searched):
            return changed
    target = allocation.astype(float) if near is None else near
    today = Today(population, moment, Kinds.of(population.layout, allocation.sum(axis=0)))
    return today.nearest(target, worth).allocation


@attrs.frozen(eq=False)
class Neighbours:
    """Allocations within the budgets that differ from ``centre`` in a few arms."""

    centre: Counts  # [action, cell]
    old: Counts  # [move]: pairs
    new: Counts
    times: Floats  # [neighbour, move]

    def change(self, values: Floats) -> Floats:
        """``[neighbour, ...]``: how the sum of ``values[pair, ...]`` differs from the centre's."""
        return self.times @ (values[self.new] - values[self.old])

    def allocation(self, neighbour: int) -> Counts:
        """``[action, cell]``."""
        times, size = self.times[neighbour], self.centre.size
        change = np.bincount(self.new, times, size) - np.bincount(self.old, times, size)
        return self.centre + change.astype(np.int64).reshape(self.centre.shape)


def neighbours(
    population: Population,
    centre: Counts,
    moment: Moment,
    worth: Floats,
    prices: Floats,
    needed: float,
    depths: Sequence[int],
) -> Neighbours:
    """Those within the first of ``depths`` changes that is quick to search.

    Some whose ``worth[pair]`` cannot pass the centre's by more than ``needed`` are left out, and
    more of them the nearer ``prices[resource]`` are to the true ones.
    """
    from wcmdp.rounding._rounding_loops import list_changes

    layout = population.layouts[moment.signal]
    used, (least, most) = layout.used(centre), population.limits(moment, INSIDE)
    least, most = least - used, most - used
    room = np.where(prices > 0, most, least)
    prices, room = (np.where(np.isfinite(room), own, 0) for own in (prices, room))
    old, new = moves_from(layout, np.flatnonzero(centre))
    use = (layout.pair_use[:, new] - layout.pair_use[:, old]).T
    gains = worth[new] - worth[old] - use @ prices
    order = np.argsort(-gains, kind="stable")[:_MOST_MOVES]
    moves = old[order], gains[order], np.ascontiguousarray(use[order])
    found, count = np.empty((_MOST_CANDIDATES, len(order))), 0
    for depth in depths:
        count = list_changes(
            centre.reshape(-1),
            *moves,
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
