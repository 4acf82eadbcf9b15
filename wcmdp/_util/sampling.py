"""Drawing from many discrete distributions at once."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Counts, Floats, tally

# These choose between ways to sample the same distribution, so they trade only speed. Changing
# one of the last three changes seeded results.
# Under this many draws, one search of the whole table is quicker than bisection within each row.
_FEW_DRAWS = 1000
# The approximate time of a multinomial draw, in units of one arm's draw.
_SUCCESSOR_COST = 3  # For each next state.
_CALL_COST = 300  # For each call.
# Up to this many cells, drawing for all pairs is quicker than finding those that have arms.
_FEW_CELLS = 32

_TransitionSampler = Callable[[Counts, Generator], Counts]


class Draws:
    """Samples a column from chosen rows of a stochastic matrix, by inverse transform sampling."""

    def __init__(self, probabilities: csr_array | Floats) -> None:
        matrix = sparse.csr_array(probabilities)
        self._columns, bounds = matrix.indices.astype(np.intp), matrix.indptr.astype(np.intp)
        self._first, self._last = bounds[:-1], bounds[1:] - 1
        self._edges = np.append(0, matrix.data.cumsum())
        self._halvings = int(np.diff(bounds).max() - 1).bit_length()

    def __call__(self, rows: Counts, rng: Generator) -> Counts:
        """Return a column for each entry of ``rows``."""
        low, last = self._first.take(rows), self._last.take(rows)
        point = self._edges.take(low) + rng.random(rows.shape)
        if rows.size < _FEW_DRAWS:
            found = self._edges[1:].searchsorted(point, "right")
            return self._columns.take(np.minimum(found, last))
        for power in reversed(range(self._halvings)):  # Bisection within each row.
            probe = np.minimum(low + (1 << power), last)
            low = np.where(self._edges.take(probe) <= point, probe, low)
        return self._columns.take(low)


def transition_sampler(
    kernel: csr_array, arms: int, rows: int, is_fleet: bool = False
) -> _TransitionSampler:
    """A function that samples the next counts ``[row, cell]`` from ``[row, action, cell]``.

    It draws arm by arm or by multinomials, whichever is estimated to be quicker. Arm by arm, each
    arm of a fleet gets the same random number whatever the others do. These common random numbers
    reduce the variance of a comparison between policies.
    """
    pairs, cells = kernel.shape
    if rows * arms > _SUCCESSOR_COST * rows * kernel.nnz * cells / pairs + _CALL_COST:
        return _for_all_pairs(kernel) if cells <= _FEW_CELLS else _ForTakenPairs(kernel)
    order = np.arange(pairs).reshape(-1, cells).T.reshape(-1) if is_fleet else slice(None)
    draw, every_pair = Draws(kernel), np.tile(np.arange(pairs)[order], rows)

    def one_by_one(allocations: Counts, rng: Generator) -> Counts:
        times = allocations.reshape(len(allocations), -1)[:, order]
        taken = every_pair[: allocations.size].repeat(times.reshape(-1))
        return tally(draw(taken, rng).reshape(len(allocations), arms), cells)

    return one_by_one


def _padded(kernel: csr_array, rows: Counts) -> tuple[Floats, Counts]:
    """The probabilities and next cells of these rows, padded to equal length with leading zeros.

    NumPy's multinomial gives the last column whatever probability rounding leaves over, so that
    column must be a real transition.
    """
    firsts, ends = kernel.indptr[rows, None], kernel.indptr[rows + 1, None]
    entries = ends + np.arange(-(ends - firsts).max(), 0)
    real, entries = entries >= firsts, entries.clip(0)
    return kernel.data[entries] * real, kernel.indices[entries]


def _for_all_pairs(kernel: csr_array) -> _TransitionSampler:
    """One multinomial draw for each pair, however many arms it has."""
    probabilities, targets = _padded(kernel, np.arange(kernel.shape[0]))
    arrivals = np.eye(kernel.shape[1])[targets.reshape(-1)]

    def spread(allocations: Counts, rng: Generator) -> Counts:
        moved = rng.multinomial(allocations.reshape(len(allocations), -1), probabilities)
        return (moved.reshape(len(moved), -1).astype(float) @ arrivals).astype(np.int64)

    return spread


class _ForTakenPairs:
    """One multinomial draw for each pair that has arms."""

    def __init__(self, kernel: csr_array) -> None:
        self._cells, lengths = kernel.shape[1], np.diff(kernel.indptr)
        # Rows are grouped by length, in powers of 4, and padded only to the longest of their
        # group. So one dense row does not widen all the others.
        self._classes = np.ceil(np.log2(np.maximum(lengths, 1)) / 2).astype(int)
        self._places = np.zeros(len(lengths), dtype=np.intp)
        self._tables = {}
        for size in np.unique(self._classes[lengths > 0]):
            rows = np.flatnonzero((self._classes == size) & (lengths > 0))
            self._places[rows], self._tables[size] = np.arange(len(rows)), _padded(kernel, rows)

    def __call__(self, allocations: Counts, rng: Generator) -> Counts:
        arms = allocations.reshape(len(allocations), -1)
        rows, pairs = arms.nonzero()
        counts = np.zeros(len(arms) * self._cells)
        for size, (probabilities, targets) in self._tables.items():
            chosen = self._classes[pairs] == size if len(self._tables) > 1 else slice(None)
            row, pair = rows[chosen], pairs[chosen]
            moved = rng.multinomial(arms[row, pair], probabilities[self._places[pair]])
            where = targets[self._places[pair]] + self._cells * row[:, None]
            counts += np.bincount(where.reshape(-1), moved.reshape(-1), len(counts))
        return counts.astype(np.int64).reshape(len(arms), -1)
