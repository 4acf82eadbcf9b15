"""Accumulating the rewards and the resource use of a block of replications."""

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp.layout import ByMoment, Moment, Population
from wcmdp.planning import FluidOptimum
from wcmdp.simulation._study import Study


@attrs.frozen(eq=False)
class Steps:
    """Consecutive steps of a block, with one row for each replication.

    ``counts`` and ``signals`` have one more entry, for the state after the last step.
    """

    first: int  # The number of the first of these steps.
    allocations: Counts  # [step, row, action, cell]
    counts: Counts  # [step, row, cell]
    signals: Counts  # [step, row]


class Accumulator:
    """Sums over all arms for each replication, with steps weighted as the objective weighs them.

    It also sums a martingale control variate (Henderson and Glynn, 2002): the relaxation's value of
    the state that each step reaches, less its conditional expectation. That has mean 0 and follows
    the noise of the rewards closely, so subtracting it narrows the interval and adds no bias.
    """

    def __init__(self, study: Study, truth: Population, optimum: FluidOptimum, rows: int) -> None:
        self._study, self._population, self._optimum = study, truth, optimum
        self._values = optimum.solution.values + optimum.signal_offsets[:, None]
        self._storage = optimum.stages.weights @ optimum.solution.values
        self._tables = ByMoment(study.population, self._reward_and_next_value)
        self.earned, self.control_variate, self.weight = np.zeros(rows), np.zeros(rows), 0.0
        # The value that the arms lose between the first measured step and the last.
        self.drift = np.zeros(rows)
        self.use, self.budgets, self.overruns = np.zeros((3, rows, len(study.population.penalties)))

    def _reward_and_next_value(self, moment: Moment) -> Floats:
        """``[pair, 2]``: one arm's reward, and the expected value of its next state."""
        layout = self._population.layouts[moment.signal]
        expected = layout.expect(self._optimum.next_values(moment, self._values))
        return np.column_stack([layout.rewards.reshape(-1), expected.reshape(-1)])

    def add(self, steps: Steps) -> tuple[Floats, Floats]:
        """Add these steps, and return their use and budgets as ``[step, row, resource]``.

        All are valued as at the first step. Values change with the step under a deadline, so the
        caller then passes one step at a time.
        """
        population, (count, rows) = self._population, steps.allocations.shape[:2]
        weights = self._study.weights(steps.first, count)
        expected_terms, reached_value = np.empty((count, rows, 2)), np.empty((count, rows))
        totals, used = np.empty((2, count, *self.use.shape))
        for signal, where in signal_groups(steps.signals[:-1]):
            moment, taken = Moment(steps.first, signal), steps.allocations[where].astype(float)
            expected_terms[where] = taken.reshape(*taken.shape[:-2], -1) @ self._tables.at(moment)
            expected_terms[..., 0][where] -= population.user_costs(steps.allocations[where], moment)
            used[where] = population.layouts[signal].used(taken)
            totals[where] = population.totals(moment)
        for signal, where in signal_groups(steps.signals[1:]):
            reached_value[where] = steps.counts[1:][where] @ self._optimum.values(
                steps.first + 1, signal, self._values
            )
        earned = expected_terms[..., 0]
        if population.soft.any():
            least, most = population.within(totals)
            self.overruns += np.tensordot(
                weights, population.soft & ((used < least) | (used > most)), axes=1
            )
            earned = earned - population.penalty_costs(used, totals)
        self.earned += weights @ earned
        self.control_variate += (
            population.discount * weights @ (reached_value - expected_terms[..., 1])
        )
        self.use += np.tensordot(weights, used, axes=1)
        self.budgets += np.tensordot(weights, totals, axes=1)
        self.weight += weights.sum()
        if population.average:
            self.drift += weights @ (np.diff(steps.counts, axis=0) @ -self._storage)
        return used, totals


def signal_groups(signals: Counts) -> list[tuple[int, slice | tuple[Counts, ...]]]:
    """Each value in ``signals[step, row]``, with an index that selects its entries."""
    if signals.min() == signals.max():
        return [(int(signals.flat[0]), slice(None))]
    return [(value, np.nonzero(signals == value)) for value in np.unique(signals).tolist()]
