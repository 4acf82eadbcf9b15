"""A value function that is quadratic in the counts, and so accounts for their variance.

Its expectation after a step is in closed form: the mean and the covariance of the next counts are
both linear in the allocation. So least-squares temporal differences need few samples.
"""

import math
from collections.abc import Iterator
from typing import TypeAlias

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp.layout import Layout, Moment, Population
from wcmdp.planning import FluidOptimum
from wcmdp.simulation import Run

# These five are set by judgement. More features fit better, but need more samples.
# The quadratic term spans at most this many directions, which gives it 78 weights. With no more
# cells than this, it spans them all.
_MOST_DIRECTIONS = 12
_LINEAR_CELLS = 200  # Up to this many cells each has a linear term; beyond, only directions do.
_LOOK_AHEAD = 3  # Steps of expected resource use that are offered as directions.
# Ridge penalty, for features of variance about 1. It must stay far under 1, and shrinks a weight
# that the samples leave open to 0, which is the relaxation's value.
_RIDGE = 1e-4
# Stands in for the long-run average, whose equations are singular. Its effective horizon of 1,000
# steps must exceed the mixing time.
_AVERAGE_DISCOUNT = 0.999
_RANK = 1e-6  # A singular value under this share of the largest counts as 0.

Period: TypeAlias = tuple[int, int]  # The step, or 0 without a deadline, and the signal.


@attrs.frozen(eq=False)
class Samples:
    """Steps of a recorded run."""

    allocations: Counts  # [sample, action, cell]
    steps: Counts  # [sample]
    signals: Counts  # [sample]

    @staticmethod
    def of(run: Run, population: Population) -> "Samples":
        """The run's steps, ordered by replication and then by step."""
        assert run.trace is not None
        allocations = population.layout.private_pairs(run.trace.allocations)
        steps = np.indices(allocations.shape[:2])[1]
        signals = np.zeros_like(steps) if run.trace.signals is None else run.trace.signals
        return Samples(
            allocations.reshape(-1, *allocations.shape[2:]), steps.ravel(), signals.ravel()
        )

    def by_period(self, population: Population) -> Iterator[tuple[Period, Flags]]:
        """Each period, with a mask of its samples."""
        steps = self.steps if population.deadline else np.zeros_like(self.steps)
        for step, signal in np.unique(np.column_stack([steps, self.signals]), axis=0).tolist():
            yield (step, signal), (steps == step) & (self.signals == signal)


@attrs.frozen(eq=False)
class QuadraticValue:
    """A correction to the relaxation's linear value, with separate weights for each `Period`.

    For counts X, it is ``V(X) = c + w.(X L) + u H u`` with ``u = X F - centre``.
    """

    directions: Floats  # F: [cell, direction]
    centre: Floats  # [direction]
    linear: Floats  # L: [cell, term]
    weights: dict[Period, Floats] = attrs.Factory(dict)  # c, w, then the upper triangle of H

    @staticmethod
    def blank(optimum: FluidOptimum, samples: Samples) -> "QuadraticValue":
        """A value of 0, whose directions are the sampled counts' whitened principal components."""
        layout, counts = optimum.layout, samples.allocations.sum(axis=1).astype(float)
        wanted = (
            np.eye(layout.cells)
            if layout.cells <= _MOST_DIRECTIONS
            else _candidate_directions(optimum)
        )
        _, sizes, axes = np.linalg.svd((counts - counts.mean(axis=0)) @ wanted, full_matrices=False)
        kept = np.flatnonzero(sizes > _RANK * sizes.max())[:_MOST_DIRECTIONS]
        directions = wanted @ axes[kept].T * np.sqrt(len(counts)) / sizes[kept]
        linear = directions
        if _MOST_DIRECTIONS < layout.cells <= _LINEAR_CELLS:
            linear = np.diag(1 / np.maximum(counts.std(axis=0), 1))
        return QuadraticValue(directions, counts.mean(axis=0) @ directions, linear)

    def _features(self, counts: Floats) -> Floats:
        along = counts @ self.directions - self.centre
        rows, columns = np.triu_indices(len(self.centre))
        return np.column_stack(
            [np.ones(len(counts)), counts @ self.linear, along[:, rows] * along[:, columns]]
        )

    def _covariances(self, layout: Layout) -> Floats:
        """``[pair, entry of the triangle]``: the covariance of u that one arm's transition adds."""
        rows, columns = np.triu_indices(len(self.centre))
        means = layout.kernel @ self.directions
        products = layout.kernel @ (self.directions[:, rows] * self.directions[:, columns])
        return products - means[:, rows] * means[:, columns]

    def _terms(
        self, optimum: FluidOptimum, population: Population, period: Period, allocations: Counts
    ) -> tuple[Floats, Floats, Floats]:
        """For each sample: the reward, the features, and the expected next features.

        The reward is shaped by the relaxation's values, so that only the correction is left to fit.
        """
        moment, layout = Moment(*period), population.layouts[period[1]]
        taken, counts = allocations.reshape(len(allocations), -1), allocations.sum(axis=1)
        table = optimum.solution.values + optimum.signal_offsets[:, None]
        earned = taken @ optimum.q_values(moment, table).reshape(-1) - counts @ optimum.values(
            *period, table
        )
        earned -= population.penalty_costs(layout.used(allocations), population.totals(moment))
        expected, covariances = self._features(taken @ layout.kernel), self._covariances(layout)
        expected[:, expected.shape[1] - covariances.shape[1] :] += taken @ covariances
        return earned, self._features(counts), expected

    def _next_weights(self, population: Population, period: Period) -> Floats:
        """The next period's weights, averaged over the next signal."""
        step, size = period[0] + 1 if population.deadline else 0, 1 + self.linear.shape[1]
        nothing = np.zeros(size + math.comb(len(self.centre) + 1, 2))
        later = population.chain.successors(period[1])
        return np.add.reduce([chance * self.weights.get((step, z), nothing) for z, chance in later])

    def fitted(
        self, optimum: FluidOptimum, population: Population, samples: Samples
    ) -> "QuadraticValue":
        """Fit the value of the policy that made the samples.

        This is least-squares temporal differences (Bradtke and Barto, 1996), with the exact
        expectation of the next features and a ridge penalty. Each period gives one block row of the
        linear system.
        """
        groups, factor = dict(samples.by_period(population)), population.discount
        places = {period: at for at, period in enumerate(groups)}
        factor = _AVERAGE_DISCOUNT if population.average else factor
        blocks, targets = [], []
        for (step, signal), in_period in groups.items():
            earned, now, expected = self._terms(
                optimum, population, (step, signal), samples.allocations[in_period]
            )
            ridge = _RIDGE * np.diag(np.arange(now.shape[1]) > 0)
            row = sparse.kron(
                np.eye(1, len(places), places[step, signal]), now.T @ now / len(now) + ridge
            )
            for value, chance in population.chain.successors(signal):
                later = places.get((step + 1 if population.deadline else 0, value))
                if later is not None:
                    row -= sparse.kron(
                        np.eye(1, len(places), later), factor * chance * now.T @ expected / len(now)
                    )
            blocks.append(row)
            targets.append(now.T @ earned / len(now))
        weights = spsolve(sparse.csc_array(sparse.vstack(blocks)), np.concatenate(targets))
        return attrs.evolve(
            self,
            weights=dict(zip(groups, np.split(np.atleast_1d(weights), len(groups)), strict=True)),
        )

    def advantages(self, optimum: FluidOptimum, population: Population, samples: Samples) -> Floats:
        """``[sample]``: the reward, plus the expected next value, less the present one.

        Summed over a run, this has the mean of the rewards up to a constant, and far less noise.
        """
        found = np.empty(len(samples.steps))
        for period, in_period in samples.by_period(population):
            earned, now, expected = self._terms(
                optimum, population, period, samples.allocations[in_period]
            )
            later = self._next_weights(population, period)
            found[in_period] = earned + population.discount * expected @ later
            found[in_period] -= now @ self.weights.get(period, 0 * later)
        return found

    def of_allocations(
        self, population: Population, period: Period
    ) -> tuple[Floats, Floats, Floats]:
        """The expected next value as a function of the allocation Y. Returns ``linear``, M and H.

        Up to a constant, and discounted, it is ``Y.linear + u H u`` with ``u = Y M - centre``.
        """
        layout, size = population.layouts[period[1]], 1 + self.linear.shape[1]
        weights = population.discount * self._next_weights(population, period)
        linear = (
            layout.kernel @ (self.linear @ weights[1:size])
            + self._covariances(layout) @ weights[size:]
        )
        square = np.zeros((len(self.centre), len(self.centre)))
        square[np.triu_indices(len(square))] = weights[size:]
        return linear, layout.kernel @ self.directions, square


def _candidate_directions(optimum: FluidOptimum) -> Floats:
    """``[cell, direction]``: the directions that are likeliest to matter, where cells are many.

    They are the storage, each resource's expected use in the next steps under the relaxation's
    policy, and, where states are few, each state's count over all types.
    """
    layout, now = optimum.layout, Moment(0, int(optimum.stages.signals[0]))
    choices = optimum.choices(now)
    found, ahead = [optimum.next_values(now)], (layout.use * choices).sum(axis=1)
    for _ in range(_LOOK_AHEAD):
        found += list(ahead)
        ahead = np.array([(layout.expect(direction) * choices).sum(axis=0) for direction in ahead])
    if layout.states <= _MOST_DIRECTIONS:
        found += list(np.tile(np.eye(layout.states), layout.types))
    return np.column_stack([direction / (np.ptp(direction) or 1) for direction in found])
