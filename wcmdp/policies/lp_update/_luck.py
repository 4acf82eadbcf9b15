"""Keeping an average budget in expectation, where time runs out or is discounted.

A plan that took every overrun as a debt would spend what good luck saves, and could not take back
what bad luck spends. So it is told the balance with luck left out. Luck has mean 0, and so the true
balance ends where the plans aim, on average.
"""

import numpy as np
from numpy.random import Generator

from wcmdp._arrays import Counts, Floats
from wcmdp.layout import Moment, Population
from wcmdp.planning import FluidOptimum


class Luck:
    """For each replication: what lots and chance moves have added to the use, now and to come."""

    def __init__(self, population: Population, optimum: FluidOptimum, replications: int) -> None:
        self._population, resources = population, len(population.penalties)
        self.sums = np.zeros((replications, resources))
        self.expected = np.full((replications, resources), np.nan)  # Of the next `_to_come`.
        # By step, [signal value, resource, cell]: an arm's later use under the relaxation's policy.
        self._to_come: dict[int, Floats] = {}
        later = np.zeros((len(population.layouts), resources, population.layout.cells))
        for step in reversed(range(1, population.deadline or 0)):
            ahead = np.tensordot(population.chain.moves.toarray(), later, axes=1)
            for signal, layout in enumerate(population.layouts):
                onward = np.array(list(map(layout.expect, ahead[signal])))
                later[signal] = (optimum.choices(Moment(step, signal)) * (layout.use + onward)).sum(
                    1
                )
            self._to_come[step] = later.copy()

    def left_out(self, counts: Counts, moment: Moment) -> Moment:
        """The moment as the plan from ``counts[cell]`` should see it."""
        luck = self.sums[moment.rows][0]
        if moment.step in self._to_come:
            arrived = self._to_come[moment.step][moment.signal] @ counts
            luck = luck + np.nan_to_num(arrived - self.expected[moment.rows][0])
        return moment._replace(balance=moment.balance + self._population.on_average * luck)

    def draw(self, tickets: Counts, moment: Moment, seen: Moment, rng: Generator) -> Counts:
        """One of ``[ticket, action, cell]``, for a plan that saw the moment as ``seen``."""
        population, layout = self._population, self._population.layouts[moment.signal]
        assert seen.balance is not None
        assert moment.balance is not None
        drawn, used = rng.integers(len(tickets)), layout.used(tickets)
        luck = seen.balance - moment.balance + used[drawn] - used.mean(axis=0)
        self.sums[moment.rows], self.expected[moment.rows] = luck / population.discount, np.nan
        if moment.step + 1 in self._to_come:
            by_signal = self._to_come[moment.step + 1] @ layout.advance(tickets.mean(axis=0))
            self.expected[moment.rows] = population.chain.moves[[moment.signal]] @ by_signal
        return tickets[drawn]
