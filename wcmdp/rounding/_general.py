"""Rounding for any number of actions and resources.

Keep the plan's whole parts. Try every action for the few arms left over and a few more, and take
the combination of greatest worth within the budgets. Then spend what remains of the plan's
resources on single upgrades. So the number of arms that leave the plan does not grow with N.
"""

import math
from functools import cache

import numpy as np

from wcmdp._arrays import Array, evenly_spread, rank_within
from wcmdp.layout import Population
from wcmdp.rounding._by_row import SNAP, ByRow
from wcmdp.rounding._moves import Moves

_COMBINATIONS = 256


@cache
def _combinations(actions: int, arms: int) -> tuple[Array, Array]:
    """``[combination, arm]`` actions, and the same as ``[(arm, action), combination]`` flags."""
    choices = np.indices([actions] * arms).reshape(arms, -1).T
    return choices, np.eye(actions)[choices].reshape(len(choices), -1).T.copy()


class GeneralRounding:
    """Deterministic; ``worth[action, cell]`` ranks the actions, before any prices."""

    def __init__(self, population: Population, worth: Array) -> None:
        self._population, layout = population, population.layout
        self._moves = Moves(population, worth)
        self._searched = max(int(math.log(_COMBINATIONS + 0.5, max(layout.actions, 2))), 1)
        regret = np.where(layout.allowed, worth, -np.inf)
        regret = np.where(layout.allowed, worth - regret.max(axis=0), 0)
        # On a binary grid sums are exact, so ties do not depend on the order of adding.
        regret = np.rint(regret / max(-regret.min(), 1e-300) * 2**30) / 2**30
        # By cell: the worth of each action, then its use. A last, empty cell pads short rows.
        table = np.concatenate([np.where(layout.allowed, regret, -1e6)[None], layout.use])
        self._table = np.concatenate([table, 0 * table[..., :1]], axis=2).transpose(2, 0, 1).copy()
        self._limits: dict[int, Array] = {}
        self._costly = np.arange(layout.actions)[:, None] != layout.cheapest
        self._by_row = None
        if layout.allowed.size <= 128:
            self._by_row = ByRow(
                population, self._moves, self._outcomes, self._searched, self._costly
            )

    def _bounds(self, step: int) -> Array:
        population = self._population
        stage, signs = population.stage(step), population.layout.signs
        if stage not in self._limits:
            least, most = population.limits(stage, margin=0.5)
            edge = np.where(signs > 0, most, np.where(signs < 0, -least, 0))
            self._limits[stage] = np.array([least, most, edge])
        return self._limits[stage]

    def _outcomes(self, cells: Array) -> tuple[Array, Array]:
        """For arms in ``cells[row, arm]``: actions, and ``[row, 1 + resource, combination]``."""
        choices, flags = _combinations(self._table.shape[2], cells.shape[1])
        outcomes = self._table[cells].swapaxes(1, 2).reshape(-1, len(flags)) @ flags
        return choices, outcomes.reshape(len(cells), -1, len(choices))

    def round(self, plan: Array, counts: Array, step: int) -> Array:
        """``[row, action, cell]``: whole arms."""
        if self._by_row is not None and len(plan) == 1:
            taken = self._by_row.round(plan.reshape(-1), counts[0], self._bounds(step).tolist())
            if taken is not None:
                return np.array(taken).reshape(plan.shape)
        population, (least, most, edge) = self._population, self._bounds(step)
        least, most = least[:, None], most[:, None]
        allocation = (plan + SNAP).astype(np.int64)
        left = counts - np.add.reduce(allocation, axis=1)
        if left.min() < 0 or left.max() > plan.shape[1] or allocation.min() < 0:
            plan = fitted(population, plan, counts)  # A solver's noise, among very many arms.
            allocation = plan.astype(np.int64)
            left = counts - allocation.sum(axis=1)
        self._release(allocation, left)
        cells, extra = self._leftovers(plan, allocation, left)
        used = population.used(allocation)[:, :, None]
        choices, outcomes = self._outcomes(cells)
        worth, used = outcomes[:, 0], outcomes[:, 1:] + used
        within = np.logical_and.reduce((used >= least) & (used <= most), axis=1)
        best = (worth - 1e6 * ~within).argmax(axis=1)
        rows = np.arange(len(plan))
        broken = (~within[rows, best] | (worth[rows, best] < -1e5)).nonzero()[0]
        if len(broken):
            breach = np.maximum(np.maximum(least - used[broken], used[broken] - most), 0)
            breach = (breach / population.layout.use_units[:, None]).sum(axis=1)
            best[broken] = (breach / (1 + breach) - 1e-3 * worth[broken]).argmin(axis=1)
        row, slot = (cells < counts.shape[1]).nonzero()
        np.add.at(allocation, (row, choices[best[row], slot], cells[row, slot]), 1)
        for at in broken:
            allocation[at] = self._moves.mend(allocation[at], step, plan[at])
        signs = population.layout.signs
        spent = signs * population.used(plan) + SNAP * population.layout.use_units >= edge
        room = np.maximum(edge - signs * population.used(allocation), 0)
        self._moves.fill(allocation, room, spent, rounds=len(signs) + 1 + min(extra, 8))
        return allocation

    def _release(self, allocation: Array, left: Array) -> None:
        """Fill the search with one arm from each costly pair, those in split cells first."""
        split, spare = left[:, None] > 0, self._searched - np.add.reduce(left, axis=1)
        able = (allocation > 0) & self._costly & (spare < self._searched)[:, None, None]
        able = np.concatenate([able & split, able & ~split], axis=1).reshape(len(left), -1)
        able &= able.cumsum(axis=1) <= spare[:, None]
        released = np.logical_or.reduce(able.reshape(len(left), 2, *allocation.shape[1:]), axis=1)
        allocation -= released
        left += np.add.reduce(released, axis=1)

    def _leftovers(self, plan: Array, allocation: Array, left: Array) -> tuple[Array, int]:
        """List each row's leftover arms by cell; any past the search's reach are placed now."""
        rows, cells = np.divmod(np.arange(left.size).repeat(left.reshape(-1)), left.shape[1])
        slots = rank_within(rows)
        most = int(slots.max(initial=0)) + 1
        if most > self._searched:
            bulk = slots >= self._searched
            row, cell = rows[bulk], cells[bulk]
            edges = (plan[row, :, cell] - allocation[row, :, cell]).clip(0).cumsum(axis=1)
            draws = evenly_spread(most)[slots[bulk], None] * edges[:, -1:]
            cheapest = self._population.layout.cheapest[cell]
            action = np.where(edges[:, -1] > SNAP, (edges > draws).argmax(axis=1), cheapest)
            np.add.at(allocation, (row, action, cell), 1)
            rows, cells, slots = rows[~bulk], cells[~bulk], slots[~bulk]
        listed = np.full((len(left), min(most, self._searched)), left.shape[1])
        listed[rows, slots] = cells
        return listed, most - listed.shape[1]


def fitted(population: Population, plan: Array, counts: Array) -> Array:
    """The plan without negative or forbidden parts, scaled to the arms in each cell."""
    layout = population.layout
    plan = plan.clip(0) * layout.allowed
    fallback = np.arange(layout.actions)[:, None] == layout.cheapest
    plan = np.where(plan.any(axis=1, keepdims=True), plan, fallback)
    return plan / plan.sum(axis=1, keepdims=True) * counts[:, None]
