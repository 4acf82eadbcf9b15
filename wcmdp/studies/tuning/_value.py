"""A value that is quadratic in the counts, and so knows what their noise costs.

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

_MOST_DIRECTIONS = (
    12  # Up to here the square is over all cells, and beyond over this many directions.
)
_LINEAR_CELLS = 200  # Up to here each cell has a linear term of its own.
_LOOK_AHEAD = 3  # Steps of expected use that give directions.
_RIDGE = 1e-4  # As a share of the samples' weight; it leans towards the relaxation's values.
_AVERAGE_DISCOUNT = (
    0.999  # A discount that stands for the average, and keeps the equations solvable.
)
_RANK = 1e-6

Period: TypeAlias = tuple[int, int]  # The step, or 0 without a deadline, and the signal.


@attrs.frozen(eq=False)
class Samples:
    """Steps of a recorded run."""

    allocations: Counts  # [sample, action, cell]
    steps: Counts  # [sample]
    signals: Counts  # [sample]

    @staticmethod
    def of(run: Run, population: Population) -> "Samples":
        """By replication, then step."""
        assert run.trace is not None
        allocations = population.layout.private_pairs(run.trace.allocations)
        steps = np.indices(allocations.shape[:2])[1]
        signals = np.zeros_like(steps) if run.trace.signals is None else run.trace.signals
        return Samples(
            allocations.reshape(-1, *allocations.shape[2:]), steps.ravel(), signals.ravel()
        )

    def by_period(self, population: Population) -> Iterator[tuple[Period, Flags]]:
        """Each period, with its samples."""
        steps = self.steps if population.deadline else np.zeros_like(self.steps)
        for step, signal in np.unique(np.column_stack([steps, self.signals]), axis=0).tolist():
            yield (step, signal), (steps == step) & (self.signals == signal)


@attrs.frozen(eq=False)
class QuadraticValue:
    """``V(X) = c + w.(X L) + u H u`` with ``u = X F - centre``, on top of the storage."""

    directions: Floats  # F: [cell, direction]
    centre: Floats  # [direction]
    linear: Floats  # L: [cell, term]
    weights: dict[Period, Floats] = attrs.Factory(dict)  # c, w, then the upper triangle of H

    @staticmethod
    def blank(optimum: FluidOptimum, samples: Samples) -> "QuadraticValue":
        """With directions in which the sampled counts vary by about 1."""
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
        """``[pair, entry of the triangle]``: what one arm's move adds to the expected products."""
        rows, columns = np.triu_indices(len(self.centre))
        means = layout.kernel @ self.directions
        products = layout.kernel @ (self.directions[:, rows] * self.directions[:, columns])
        return products - means[:, rows] * means[:, columns]

    def _terms(
        self, optimum: FluidOptimum, population: Population, period: Period, allocations: Counts
    ) -> tuple[Floats, Floats, Floats]:
        """For each sample: the reward beyond the relaxation's values, the features, the next."""
        moment, layout = Moment(*period), population.layouts[period[1]]
        taken, counts = allocations.reshape(len(allocations), -1), allocations.sum(axis=1)
        table = optimum.solution.values + optimum.budget_levels[:, None]
        earned = taken @ optimum.q_values(moment, table).reshape(-1) - counts @ optimum.values(
            *period, table
        )
        earned -= population.penalty_costs(layout.used(allocations), population.totals(moment))
        expected, covariances = self._features(taken @ layout.kernel), self._covariances(layout)
        expected[:, expected.shape[1] - covariances.shape[1] :] += taken @ covariances
        return earned, self._features(counts), expected

    def _next_weights(self, population: Population, period: Period) -> Floats:
        """The weights of the expected next value."""
        step, size = period[0] + 1 if population.deadline else 0, 1 + self.linear.shape[1]
        nothing = np.zeros(size + math.comb(len(self.centre) + 1, 2))
        later = population.chain.successors(period[1])
        return np.add.reduce([chance * self.weights.get((step, z), nothing) for z, chance in later])

    def fitted(
        self, optimum: FluidOptimum, population: Population, samples: Samples
    ) -> "QuadraticValue":
        """The value of the policy that made the samples."""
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
        """The next value is ``Y.linear + u H u``, for ``u = Y M - centre``. Gives linear, M, H."""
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
    """``[cell, direction]``: the storage, and the use that the relaxation expects next."""
    layout, now = optimum.layout, Moment(0, int(optimum.stages.signals[0]))
    choices = optimum.choices(now)
    found, ahead = [optimum.storage(now)], (layout.use * choices).sum(axis=1)
    for _ in range(_LOOK_AHEAD):
        found += list(ahead)
        ahead = np.array([(layout.expect(direction) * choices).sum(axis=0) for direction in ahead])
    if layout.states <= _MOST_DIRECTIONS:
        found += list(np.tile(np.eye(layout.states), layout.types))
    return np.column_stack([direction / (np.ptp(direction) or 1) for direction in found])
