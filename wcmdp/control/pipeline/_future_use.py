"""The expected use of the average budgets until the deadline, as a function of the arms' states."""

import numpy as np

from wcmdp._util.arrays import Array, Floats
from wcmdp.layout import Moment, Population
from wcmdp.planning import FluidOptimum


class FutureUse:
    """Each arm's use from a step on, by backward induction.

    It has two parts: the *unavoidable* use, under the policy that uses the least, and the
    *optional* rest of what the relaxation's policy uses. A plan that is short of budget can afford
    only a share of the second, so only that share of its noise may be credited or charged.
    """

    def __init__(self, population: Population, optimum: FluidOptimum) -> None:
        assert population.deadline is not None
        self._population, layout = population, population.layout
        owners = layout.of_owners(np.arange(len(layout.resources)))
        stated = np.flatnonzero(population.on_average[owners[:, 0]])
        self._owners = owners[stated]
        # For a lower bound on use, the unavoidable part is that of the policy that uses the most.
        signs = np.where(layout.signs[self._owners] < 0, -1, 1)[:, None]
        signals, chain = len(population.layouts), population.chain.transitions
        # [step, signal value, unavoidable or in all, stated resource, cell]
        self._use = np.zeros((population.deadline + 1, signals, 2, *self._owners.shape))
        # [step, signal value, resource]: the mean of all budgets from then on.
        self._budgets = np.zeros((population.deadline + 1, signals, len(layout.resources)))
        for step in reversed(range(1, population.deadline)):
            ahead = (chain @ self._use[step + 1].reshape(signals, -1)).reshape(self._use.shape[1:])
            self._budgets[step] = chain @ self._budgets[step + 1]
            for signal, now in enumerate(population.layouts):
                moment = Moment(step, signal)
                minimising, relaxed = (
                    now.draws[stated] + np.array([now.expect(later) for later in part])
                    for part in ahead[signal]
                )
                least = (signs * minimising).min(
                    axis=1, where=now.allowed | ~now.present, initial=np.inf
                )
                self._use[step, signal] = (
                    signs[:, 0] * least,
                    (optimum.choices(moment) * relaxed).sum(1),
                )
                self._budgets[step, signal] += population.totals(moment)

    def _parts(self, step: int, signal: int, counts: Array) -> Floats:
        """``[2, resource]``: the unavoidable and the optional use of ``counts[cell]``."""
        resources = self._budgets.shape[2]
        unavoidable, in_all = (
            np.bincount(self._owners.reshape(-1), (part * counts).reshape(-1), resources)
            for part in self._use[step, signal]
        )
        return np.array([unavoidable, in_all - unavoidable])

    def of_counts(self, moment: Moment, counts: Array, share: Floats) -> Floats:
        """``[resource]``: the use from a moment on, with this ``share`` of the optional part.

        Budgets may depend on the signal. What its value adds to them counts as use that is saved.
        """
        unavoidable, optional = self._parts(moment.step, moment.signal, counts)
        budgets = self._budgets[moment.step]
        return unavoidable + share * optional - (budgets[moment.signal] - budgets.mean(axis=0))

    def after(self, moment: Moment, allocation: Array, share: Floats) -> Floats:
        """``[resource]``: the mean of `of_counts` one step after ``allocation[action, cell]``."""
        arriving = self._population.layouts[moment.signal].advance(allocation)
        return np.add.reduce(
            [
                probability * self.of_counts(Moment(moment.step + 1, signal), arriving, share)
                for signal, probability in self._population.chain.successors(moment.signal)
            ]
        )

    def affordable_share(self, moment: Moment, allocation: Array, balance: Floats) -> Floats:
        """``[resource]``: the share of the optional use after ``allocation`` that can be paid for.

        ``balance`` is what the allocation leaves.
        """
        arriving = self._population.layouts[moment.signal].advance(allocation)
        room, optional = balance.copy(), np.zeros(len(balance))
        for signal, probability in self._population.chain.successors(moment.signal):
            parts = self._parts(moment.step + 1, signal, arriving)
            room += probability * (self._budgets[moment.step + 1, signal] - parts[0])
            optional += probability * parts[1]
        return np.divide(room, optional, out=np.ones(len(room)), where=optional != 0).clip(0, 1)
