"""The master program: the best mixture of the arms' answers so far.

It may buy and sell resources at the edges of a box around the best prices. While the search runs,
a small compiled simplex method stands in for the solver, whose set-up alone would cost ten rounds.
The solver then makes the mixture that is used, and takes over if that is not good enough.
"""

from typing import Any, NamedTuple

import numpy as np

from wcmdp._arrays import Array, Counts, Floats
from wcmdp.decomposition._budget_rows import BudgetRows
from wcmdp.decomposition._master_columns import MasterColumns
from wcmdp.solvers import DenseHighs, Program, Solver, backend, is_embedded, open_session

_MOST_ROWS = 1500  # Past this, a dense inverse is slower than the solver's sparse factors.
_ROOM = 6  # Columns kept for each row.
_REFRESH = 50  # Rounds between fresh inverses.
_LARGEST_COST = 1e4  # Larger costs are scaled down for the solver.
_NO_WEIGHT = 1e-12


class Answer(NamedTuple):
    """What the arms do at some prices, in units of order 1."""

    values: Floats  # [group]: what they earn, net of the prices
    use: Floats  # [group, row]
    most: float  # At least the most that all arms can earn net of the prices.
    detail: tuple[Any, ...]  # Whatever rebuilds their occupancy.


class Review(NamedTuple):
    """A mixture in figures. Rewards count from the first answer's."""

    reward: float  # Less what it pays for the budgets that it misses.
    expected: float  # The least that the bound can be at the next prices.
    broken_first: float  # By how much it breaks a hard budget of the first step.
    broken: float  # The same for any step.
    move: float  # The distance of the next prices from the best.


class MixingSolver:
    """The user's solver, for master programs."""

    def __init__(self, solver: Solver) -> None:
        backend(solver)
        self.solver = solver
        self._quick = DenseHighs(dict(solver.options)) if is_embedded(solver) else None

    def solve(
        self, cost: Floats, columns: Floats, rhs: Floats, with_duals: bool
    ) -> tuple[Floats, Floats | None]:
        """Maximise over ``x >= 0`` with ``x @ columns == rhs``."""
        size = max(1.0, np.abs(cost).max() / _LARGEST_COST)
        if self._quick is not None and not with_duals:
            solution = self._quick.solve(cost / size, columns, rhs)
            if solution is not None:
                return solution, None
        program = Program(cost / size, columns.T, rhs, np.zeros(len(rhs), dtype=int))
        session = open_session(self.solver, program)
        solution = session.optimum("the decomposition's master")
        return solution, size * session.duals() if with_duals else None


class Master:
    """Holds the answers, and proposes prices."""

    def __init__(
        self, first: Answer, prices: Floats, rows: BudgetRows, amounts: Floats, solver: MixingSolver
    ) -> None:
        from wcmdp.decomposition._master_loops import add_columns, review, set_box, simplex

        self._add = add_columns
        self._review = review
        self._set_box = set_box
        self._simplex = simplex
        self._rows, self._solver, (groups, count) = rows, solver, first.use.shape
        self._groups, self._trades, height = groups, 2 * count, count + groups
        self._base = np.column_stack([first.use, first.values + first.use @ prices])
        self.base_reward = float(self._base[:, -1].sum())
        self._rhs = np.append(groups * (amounts - first.use.sum(axis=0)), np.ones(groups))
        self._details, self._round = {0: first.detail}, 0

        room = self._trades + _ROOM * height
        cost, weights = np.zeros((2, room))
        group, born, needed = np.zeros((3, room), dtype=np.int64)
        self._columns = MasterColumns(
            cost, np.zeros((room, count)), group, born, needed, weights, np.zeros(height)
        )
        own = np.arange(count)
        self._columns.use[own, own], self._columns.use[count + own, own] = -1, 1
        self._count = self._trades + groups
        group[: self._trades], group[self._trades : self._count] = -1, np.arange(groups)

        # The first answer, with what it lacks bought and what it leaves sold, is feasible.
        sells = self._rhs[:count] >= 0
        self._basis = np.append(np.where(sells, count + own, own), self._trades + np.arange(groups))
        self._stands_in = height <= _MOST_ROWS
        if self._stands_in:
            self._inverse = np.diag(np.append(np.where(sells, 1.0, -1.0), np.ones(groups)))

    def offer(self, answer: Answer, prices: Floats) -> bool:
        """Add the groups' answers that improve the mixture, and say whether any did."""
        if self._count + self._groups > len(self._columns.cost):
            self._drop_idle()
        before = self._count
        self._count = self._add(
            self._columns, before, self._round, answer.values, answer.use, prices, self._base
        )
        self._details[self._round] = answer.detail
        return self._count > before

    def _drop_idle(self) -> None:
        """Keep the half of the columns that were needed last."""
        columns, count = self._columns, self._count
        needed = columns.needed[:count].copy()
        needed[: self._trades] = self._round + 1
        if self._stands_in:
            needed[self._basis] = self._round + 1
        kept = np.sort(np.argsort(-needed, kind="stable")[: (count + self._trades) // 2])
        for array in columns[:-1]:
            array[: len(kept)] = array[kept]
        self._basis, self._count = kept.searchsorted(self._basis), len(kept)
        self._details = {at: self._details[at] for at in set(columns.born[: len(kept)].tolist())}

    def _matrix(self, chosen: Counts) -> Floats:
        """``[column, row]``."""
        members = self._columns.group[chosen, None] == np.arange(self._groups)
        return np.concatenate([self._columns.use[chosen], members], axis=1)

    def solve(self, centre: Floats, box: float) -> tuple[Floats, Review]:
        """Return the next prices, and the best mixture's figures."""
        self._set_box(self._columns, centre, box, self._rows.floor, self._rows.ceiling)
        self._round += 1
        if self._stands_in and self._round % _REFRESH == 0:
            try:
                self._inverse = np.linalg.inv(self._matrix(self._basis).T)
            except np.linalg.LinAlgError:
                self._stands_in = False
        if self._stands_in:
            self._stands_in = self._simplex(
                self._columns, self._count, self._rhs, self._basis, self._inverse
            )
        if not self._stands_in:
            self._ask_solver(np.arange(self._count), with_duals=True)
        return self._reviewed(centre)

    def hand_over(self, centre: Floats) -> Review | None:
        """Have the solver mix the search's last answers, and all later ones; None if it has."""
        if not self._stands_in:
            return None
        self._stands_in = False
        self._ask_solver(np.union1d(np.arange(self._trades), self._basis), with_duals=False)
        return self._reviewed(centre)[1]

    def _ask_solver(self, chosen: Counts, with_duals: bool) -> None:
        columns = self._columns
        weights, duals = self._solver.solve(
            columns.cost[chosen], self._matrix(chosen), self._rhs, with_duals
        )
        columns.weights[:] = 0
        columns.weights[chosen] = weights
        if duals is not None:
            columns.duals[:] = duals

    def _reviewed(self, centre: Floats) -> tuple[Floats, Review]:
        rows, prices = self._rows, np.empty(len(centre))
        figures = self._review(
            self._columns,
            self._count,
            self._round,
            centre,
            rows.floor,
            rows.ceiling,
            rows.is_first,
            prices,
        )
        return prices, Review(*figures)

    def parts(self) -> list[tuple[Floats, tuple[Array, ...]]]:
        """The answers in use, each with its weight in every group."""
        columns = self._columns
        used = self._trades + np.flatnonzero(
            columns.weights[self._trades : self._count] > _NO_WEIGHT
        )
        rounds, places = np.unique(columns.born[used], return_inverse=True)
        weights = np.zeros((len(rounds), self._groups))
        weights[places, columns.group[used]] = columns.weights[used]
        weights /= weights.sum(axis=0)
        return [(own, self._details[at]) for own, at in zip(weights, rounds.tolist(), strict=True)]
