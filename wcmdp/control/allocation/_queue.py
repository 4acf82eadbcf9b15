"""Serving individual arms in a given order, while the budgets last."""

import numpy as np

from wcmdp._util.arrays import Counts, Floats, rank_within, tally
from wcmdp.control.one_step import repaired
from wcmdp.layout import TOLERANCE_FRACTION, Moment, Population

# Of two actions that use as much of one resource, this favours the one that uses less of all
# resources. It must be far below any real difference of use.
_TIE_BREAK = 1e-9


def reassign(old: Counts, allocation: Counts, change: Counts, cells: int) -> Counts:
    """``[arm]``: the arms' pairs (action, cell) after ``change[pair]`` is added to the allocation.

    ``old[arm]`` are their pairs now, and ``allocation`` counts those. Where a pair loses arms, its
    last arms switch to the pairs of the same cell that gain some.
    """
    order = np.argsort(old, kind="stable")
    changing = order[rank_within(old[order]) >= (allocation + np.minimum(change, 0))[old[order]]]
    targets = np.repeat(np.arange(len(change)), change.clip(0))
    new = old.copy()
    new[changing[np.argsort(old[changing] % cells, kind="stable")]] = targets[
        np.argsort(targets % cells, kind="stable")
    ]
    return new


class Queue:
    """Grants the arms' requested actions in order. Refused arms take their cheapest action."""

    def __init__(
        self, population: Population, q_values: Floats, signal: int, keep_soft_budgets: bool = False
    ) -> None:
        """``q_values`` guide any repair. With ``keep_soft_budgets``, those limit requests too."""
        self._population, self._q_values, self._keep_soft_budgets = (
            population,
            q_values,
            keep_soft_budgets,
        )
        self._layout = layout = population.layouts[signal]
        self._use = layout.pair_use
        self._free = layout.cheapest_pairs
        self._upgrade = {
            k: self._next_costlier(k) for k in np.flatnonzero(layout.signs <= 0).tolist()
        }

    def _next_costlier(self, resource: int) -> Counts:
        """``[pair]``: the cell's pair with the next larger use of a resource, or itself."""
        layout = self._layout
        use = layout.use[resource]
        more = np.where(
            layout.allowed & (use > use[:, None]), use + _TIE_BREAK * layout.load, np.inf
        )
        actions = np.where(
            np.isfinite(more).any(axis=1), more.argmin(axis=1), np.arange(layout.actions)[:, None]
        )
        return (actions * layout.cells + np.arange(layout.cells)).reshape(-1)

    def _cumulative_use(self, old: Counts, new: Counts) -> Floats:
        """``[resource, row, n]``: the use once the first n + 1 arms have changed pairs."""
        before = self._use.take(old, axis=1)
        cumulative = (self._use.take(new, axis=1) - before).cumsum(axis=2)
        return cumulative + before.sum(axis=2, keepdims=True)

    def grant(self, cells: Counts, requests: Counts, moment: Moment, skip_refused: bool) -> Counts:
        """``[row, arm]``: the actions, given each arm's requested action.

        The longest prefix of the arms that fits the budgets is served. With ``skip_refused``, later
        arms whose requests still fit are served too.
        """
        population, layout = self._population, self._layout
        # Half of the repair's tolerance, so that what is granted here needs no repair.
        limits = population.limits(moment, TOLERANCE_FRACTION / 2)
        if self._keep_soft_budgets:
            saved = 0 if moment.balance is None else moment.balance
            limits = population.within(population.totals(moment) + saved, TOLERANCE_FRACTION / 2)
        least, most = (limit[:, None, None] for limit in limits)
        requested, pairs = requests * layout.cells + cells, self._free[cells]
        positions, offered = np.arange(cells.shape[1]), requested
        # Each round serves a prefix, and then drops the requests that no longer fit even alone.
        rounds = 1 + 2 * len(least) if skip_refused else 1
        for rounds_left in reversed(range(rounds)):
            fits = np.logical_and.reduce(self._cumulative_use(pairs, offered) <= most)
            served = np.where(fits.any(axis=1), len(positions) - fits[:, ::-1].argmax(axis=1), 0)
            pairs = np.where(positions < served[:, None], offered, pairs)
            if not rounds_left:
                break
            now = self._use.take(pairs, axis=1)
            use_if_granted = (
                self._use.take(requested, axis=1) - now + now.sum(axis=2, keepdims=True)
            )
            offered = np.where((use_if_granted <= most).all(axis=0), requested, pairs)
            if np.array_equal(offered, pairs):
                break
        # Meet each lower bound on use, by moving the last arms to their next costlier action.
        for k, upgrade in self._upgrade.items():
            short = np.flatnonzero(self._use[k][pairs].sum(axis=1) < least[k, 0])
            last = pairs[short, ::-1]
            cumulative = self._cumulative_use(last, upgrade[last])
            enough = np.logical_or.accumulate(cumulative[k] >= least[k], axis=1)
            needed = np.ones_like(enough)
            needed[:, 1:] = ~enough[:, :-1]
            needed &= np.logical_and.accumulate((cumulative <= most).all(axis=0), axis=1)
            pairs[short, ::-1] = np.where(needed, upgrade[last], last)
        self._repair(pairs, moment)
        return pairs // layout.cells

    def _repair(self, pairs: Counts, moment: Moment) -> None:
        """Repair, in place, the rows of ``pairs[row, arm]`` that still break a hard budget."""
        layout, (least, most) = self._layout, self._population.limits(moment, TOLERANCE_FRACTION)
        allocations = tally(pairs, layout.allowed.size)
        used = allocations @ self._use.T
        for row in np.flatnonzero(((used < least) | (used > most)).any(axis=1)):
            old = allocations[row]
            new = repaired(
                self._population, old.reshape(layout.allowed.shape), moment, self._q_values
            ).reshape(-1)
            pairs[row] = reassign(pairs[row], old, new - old, layout.cells)
