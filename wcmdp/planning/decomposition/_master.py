"""The restricted master program: the best convex combination of the proposals so far.

Each budget row has two slack columns, which buy the resource at the top of a box around the best
prices so far and sell it at the bottom. That keeps the master feasible and its duals inside the
box: the boxstep method (Marsten, Hogan and Blankenship, 1975).

A small compiled simplex method solves it, because a solver's set-up alone would cost ten rounds.
The solver takes over where that fails. A solver that the user has chosen computes the final
mixture.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Counts, Floats, unsigned
from wcmdp.planning.decomposition._budget_rows import BudgetRows
from wcmdp.planning.decomposition._master_columns import MasterColumns
from wcmdp.solvers import HIGHS, Program, Solver, open_session

# Stands for the infinite price of breaking a hard budget, in reward units, where a search needs a
# finite one. It must far exceed ordinary prices, and leave the rewards enough digits.
HIGHEST_PRICE = 1e3
_MOST_ROWS = 1500  # Past this, a dense inverse is slower than the solver's sparse factors.
# The master's capacity. More columns slow each pivot; with fewer, useful ones are dropped and must
# be generated again. Half of them must still hold a basis and a new proposal.
_COLUMNS_PER_ROW = 6
_LARGEST_COST = 1e4  # Larger costs are scaled down, as the solver's tolerances are absolute.
_NO_WEIGHT = 1e-12  # A smaller weight in the mixture is rounding noise.

# What a subproblem keeps of a proposal, to rebuild its occupancy if the mixture uses it.
Detail = TypeVar("Detail")


class Proposal(NamedTuple, Generic[Detail]):
    """The arms' solution at some prices, summed by group of types, in units of order 1."""

    prices: Floats  # [row]
    values: Floats  # [group]: what they earn, net of the prices
    use: Floats | csr_array  # [group, row]
    most: float  # An upper bound on what all arms can earn net of the prices.
    detail: Detail

    @property
    def rewards(self) -> Floats:
        """``[group]``: what they earn before paying the prices."""
        return self.values + self.use @ self.prices


class MasterSummary(NamedTuple):
    """The master's solution in figures. Rewards are relative to the first proposal's."""

    reward: float  # The mixture's, less what it pays for the budgets that it misses.
    model_bound: float  # The cutting-plane model's lower estimate of the bound at the next prices.
    first_violation: float  # The largest violation of a hard budget at the first step.
    violation: float  # The same over all steps.
    step_length: float  # The largest difference between the next prices and the best so far.


class Master(Generic[Detail]):
    """Holds the proposals as columns, and computes the next prices.

    Its rows are the budgets, then a convexity row for each group. The first columns are the slacks
    that buy each budget, then those that sell it. Each other column is one group's proposal less
    its first one, since late proposals differ little, and is multiplied by the number of groups to
    be of order 1.
    """

    def __init__(
        self,
        proposals: Sequence[Proposal[Detail]],
        rows: BudgetRows,
        amounts: Floats,
        solver: Solver,
    ) -> None:
        from wcmdp.planning.decomposition import _master_loops

        self._loops, self._rows, self._solver = _master_loops, rows, solver
        self._base_use, self._base_rewards = proposals[0].use, proposals[0].rewards
        self._is_local = sparse.issparse(self._base_use)  # Each group uses few of many budgets.
        self.base_reward = float(self._base_rewards.sum())
        groups, count = self._base_use.shape
        self._groups, self._slacks, height = groups, 2 * count, count + groups
        self._rhs = np.append(groups * (amounts - self._base_use.sum(axis=0)), np.ones(groups))
        self._details: dict[int, Detail] = {}
        self._round, self._count = 0, self._slacks

        room, budget_rows = (
            self._slacks + _COLUMNS_PER_ROW * height + len(proposals[1:]) * groups,
            np.arange(count),
        )
        self._columns = MasterColumns(
            np.arange(room + 1),
            unsigned(np.tile(budget_rows, 2)),
            np.repeat([-1.0, 1.0], count),
            np.zeros(room),
            np.zeros(room, dtype=np.int64),
            np.zeros(room, dtype=np.int64),
            np.zeros(room),
            np.append(np.zeros(count), np.full(groups, -np.inf)),  # So the first columns enter.
        )
        for proposal in proposals:
            self.offer(proposal)
        # A feasible first basis: the first proposal, with a slack for each budget.
        sells = self._rhs[:count] >= 0
        self._basis = np.append(
            np.where(sells, count + budget_rows, budget_rows), self._slacks + np.arange(groups)
        )
        self._uses_simplex = height <= _MOST_ROWS and not self._is_local
        if self._uses_simplex:
            self._inverse = np.diag(np.append(np.where(sells, 1.0, -1.0), np.ones(groups)))

    def offer(self, proposal: Proposal[Detail]) -> bool:
        """Add the groups' columns of positive reduced cost, and say whether there were any."""
        if self._count + self._groups > len(self._columns.cost):
            self._drop_unused()
        use, before, columns = proposal.use - self._base_use, self._count, self._columns
        if isinstance(use, np.ndarray):
            (starts, rows), entries = self._full_pattern, use.reshape(-1)
        else:
            starts, rows, entries = use.indptr.astype(int), use.indices.astype(int), use.data
        if (size := columns.starts[before] + len(entries) + self._groups) > len(columns.entries):
            self._columns = columns._replace(
                rows=np.resize(columns.rows, 2 * size), entries=np.resize(columns.entries, 2 * size)
            )
        rewards, self._round = proposal.rewards - self._base_rewards, self._round + 1
        self._count = self._loops.add_columns(
            self._columns, before, self._round, rewards, starts, rows, entries
        )
        self._details[self._round] = proposal.detail
        return self._count > before

    @cached_property
    def _full_pattern(self) -> tuple[Counts, Counts]:
        """Where each group's entries start, and their rows, if every group uses every row."""
        groups, count = self._base_use.shape
        return count * np.arange(groups + 1), np.tile(np.arange(count), groups)

    def _matrix(self, chosen: Counts) -> sparse.csc_array:
        columns = self._columns
        arrays = columns.entries, columns.rows, columns.starts[: self._count + 1]
        return sparse.csc_array(arrays, shape=(len(self._rhs), self._count))[:, chosen]

    def _drop_unused(self) -> None:
        """Keep the slacks, and the half of the other columns that had weight most recently."""
        columns, count = self._columns, self._count
        needed = columns.needed[:count].copy()
        needed[: self._slacks] = self._round + 1
        if self._uses_simplex:
            needed[self._basis] = self._round + 1
        kept = np.sort(np.argsort(-needed, kind="stable")[: (count + self._slacks) // 2])
        matrix = self._matrix(kept)
        columns.starts[: len(kept) + 1] = matrix.indptr
        columns.rows[: matrix.nnz], columns.entries[: matrix.nnz] = matrix.indices, matrix.data
        for array in (columns.cost, columns.added_in, columns.needed, columns.weights):
            array[: len(kept)] = array[kept]
        self._basis, self._count = kept.searchsorted(self._basis), len(kept)
        alive = set(columns.added_in[self._slacks : len(kept)].tolist())
        self._details = {at: self._details[at] for at in alive}

    def _simplex(self) -> bool:
        return self._loops.simplex(
            self._columns, self._count, self._rhs, self._basis, self._inverse
        )

    def solve(self, centre: Floats, box: float) -> tuple[Floats, MasterSummary]:
        """Return the next prices, within ``box`` of ``centre``, and the best mixture's summary."""
        prices, found = self._solve_in_box(centre, box)
        if found.violation > 0 and self._is_local:
            # Among many budgets, some slack is always in use at the box's price. So take the
            # mixture from a second solve, in which slacks are prohibitive.
            kept = self._solve_in_box(centre, max(box, HIGHEST_PRICE), with_duals=False)[1]
            found = kept._replace(model_bound=found.model_bound, step_length=found.step_length)
        return prices, found

    def _solve_in_box(
        self, centre: Floats, box: float, with_duals: bool = True
    ) -> tuple[Floats, MasterSummary]:
        self._loops.set_box(self._columns, centre, box, self._rows.floor, self._rows.ceiling)
        if self._uses_simplex and not self._simplex():
            self._uses_simplex = False
            with suppress(np.linalg.LinAlgError):  # Retry with a freshly computed inverse.
                self._inverse = np.ascontiguousarray(
                    np.linalg.inv(self._matrix(self._basis).toarray())
                )
                self._uses_simplex = self._simplex()
        if not self._uses_simplex:
            self._ask_solver(np.arange(self._count), with_duals)
        return self._summarised(centre)

    def switch_to_user_solver(self, centre: Floats) -> MasterSummary | None:
        """Solve by the user's solver, now and from now on; None if no switch is needed."""
        if not self._uses_simplex or self._solver == HIGHS:
            return None
        self._uses_simplex = False
        self._ask_solver(np.union1d(np.arange(self._slacks), self._basis), with_duals=False)
        return self._summarised(centre)[1]

    def _ask_solver(self, chosen: Counts, with_duals: bool) -> None:
        columns, equal = self._columns, np.zeros(len(self._rhs), dtype=int)
        size = max(1.0, np.abs(columns.cost[chosen]).max() / _LARGEST_COST)
        program = Program(columns.cost[chosen] / size, self._matrix(chosen), self._rhs, equal)
        session = open_session(self._solver, program)
        columns.weights[:] = 0
        columns.weights[chosen] = session.optimum("the decomposition's master")
        if with_duals:
            columns.duals[:] = size * session.duals()

    def _summarised(self, centre: Floats) -> tuple[Floats, MasterSummary]:
        rows, prices = self._rows, np.empty(len(centre))
        figures = self._loops.summarise(
            self._columns,
            self._count,
            self._round,
            centre,
            rows.floor,
            rows.ceiling,
            rows.is_first,
            prices,
        )
        return prices, MasterSummary(*figures)

    def parts(self) -> list[tuple[Floats, Detail]]:
        """For each proposal in the mixture, its ``[group]`` weights and its detail."""
        columns = self._columns
        used = self._slacks + np.flatnonzero(
            columns.weights[self._slacks : self._count] > _NO_WEIGHT
        )
        rounds, places = np.unique(columns.added_in[used], return_inverse=True)
        groups = columns.rows[columns.starts[used + 1] - 1] - self._slacks // 2
        weights = np.zeros((len(rounds), self._groups))
        weights[places, groups] = columns.weights[used]
        weights /= weights.sum(axis=0)
        return [
            (by_group, self._details[at])
            for by_group, at in zip(weights, rounds.tolist(), strict=True)
        ]
