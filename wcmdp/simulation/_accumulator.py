"""Adding up what the steps of a block earn and use."""

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp.layout import ByMoment, Moment, Population
from wcmdp.planning import FluidOptimum
from wcmdp.simulation._study import Study


@attrs.frozen(eq=False)
class Steps:
    """Consecutive steps of all replications. ``counts`` and ``signals`` have one more."""

    first: int
    allocations: Counts  # [step, row, action, cell]
    counts: Counts  # [step, row, cell]
    signals: Counts  # [step, row]


class Accumulator:
    """Sums per replication for all arms, weighted by the objective.

    The value that arms and signal reach, less what they were expected to reach, has mean 0 and
    explains most of the noise. It is summed as ``noise``.
    """

    def __init__(self, study: Study, truth: Population, optimum: FluidOptimum, rows: int) -> None:
        self._study, self._population, self._optimum = study, truth, optimum
        self._values = optimum.solution.values + optimum.budget_levels[:, None]
        self._storage = optimum.stages.weights @ optimum.solution.values
        self._tables = ByMoment(study.population, self._reward_and_next_value)
        self.earned, self.control_variate, self.weight = np.zeros(rows), np.zeros(rows), 0.0
        # The value that the arms lose between the first measured step and the last.
        self.drift = np.zeros(rows)
        self.use, self.budgets, self.overruns = np.zeros((3, rows, len(study.population.penalties)))

    def _reward_and_next_value(self, moment: Moment) -> Floats:
        """``[pair, 2]``: the reward, and the expected next value."""
        layout = self._population.layouts[moment.signal]
        expected = layout.expect(self._optimum.storage(moment, self._values))
        return np.column_stack([layout.rewards.reshape(-1), expected.reshape(-1)])

    def add(self, steps: Steps) -> tuple[Floats, Floats]:
        """Return ``[step, row, resource]`` use and budgets. Under a deadline, steps come singly."""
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
    """Each value among ``signals[step, row]``, with an index of where it stands."""
    if signals.min() == signals.max():
        return [(int(signals.flat[0]), slice(None))]
    return [(value, np.nonzero(signals == value)) for value in np.unique(signals).tolist()]
