"""The master program with a mixture for each group of arms that share a local budget."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from wcmdp._arrays import Array, Floats
from wcmdp.decomposition._budget_rows import BudgetRows
from wcmdp.decomposition._master import Answer, MixingSolver, Review
from wcmdp.solvers import Program, open_session

DEAREST = 1e3  # In reward units. A plan that cannot keep a budget pays this, and goes on.
_IDLE_ROUNDS = 10  # After so many rounds without weight, an answer is dropped.
_NO_WEIGHT, _NO_GAIN = 1e-12, 1e-10


class GroupMaster:
    """As `Master`, but sparse, and always solved by the user's solver."""

    base_reward = 0.0

    def __init__(
        self,
        earlier: Iterable[tuple[Answer, Floats]],
        first: Answer,
        prices: Floats,
        rows: BudgetRows,
        amounts: Floats,
        solver: MixingSolver,
    ) -> None:
        """``earlier`` are more answers to start from, each with its row prices."""
        self._rows, self._solver, self._groups = rows, solver.solver, len(first.values)
        self._rhs = np.append(self._groups * amounts, np.ones(self._groups))
        self._details: list[tuple[Array, ...]] = []
        self._use = sparse.csr_array((0, len(amounts)))  # [column, row]
        self._rewards: Floats = np.zeros(0)
        self._weights: Floats = np.zeros(0)
        self._group, self._born, self._idle = np.zeros((3, 0), dtype=np.int64)
        self._levels: Floats = np.full(
            self._groups, -np.inf
        )  # What each group earns net of the prices.
        for answer, own in [*earlier, (first, prices)]:
            self.offer(answer, own)

    def offer(self, answer: Answer, prices: Floats) -> bool:
        """Add the groups' answers that improve the mixture, and say whether any did."""
        values, use = self._groups * answer.values, self._groups * sparse.csr_array(answer.use)
        new, kept = np.flatnonzero(values > self._levels + _NO_GAIN), self._idle < _IDLE_ROUNDS
        self._use = sparse.vstack([self._use[kept], use[new]], format="csr")
        self._rewards = np.append(self._rewards[kept], (values + use @ prices)[new])
        self._weights = np.append(self._weights[kept], np.zeros(len(new)))
        self._group = np.append(self._group[kept], new)
        self._born = np.append(self._born[kept], np.full(len(new), len(self._details)))
        self._idle = np.append(self._idle[kept], np.zeros(len(new), dtype=np.int64))
        alive = set(self._born.tolist())
        details = enumerate([*self._details, answer.detail])
        self._details = [detail if at in alive else () for at, detail in details]
        return bool(len(new))

    def solve(self, centre: Floats, box: float) -> tuple[Floats, Review]:
        """Return the next prices, and the best mixture's figures."""
        prices, found = self._within(centre, box)
        if found.broken > 0:  # Among so many budgets, some price is always at the edge of the box.
            levels, weights = self._levels, self._weights
            kept = self._within(centre, max(box, DEAREST))[1]
            found = kept._replace(expected=found.expected, move=found.move)
            self._levels, weights = levels, np.maximum(weights, self._weights)
        else:
            weights = self._weights
        self._idle = np.where(weights > _NO_WEIGHT, 0, self._idle + 1)
        return prices, found

    def _within(self, centre: Floats, box: float) -> tuple[Floats, Review]:
        rows, count, each = self._rows, len(self._group), sparse.eye_array(len(centre))
        members = sparse.csr_array((np.ones(count), (self._group, np.arange(count))))
        low, high = np.maximum(centre - box, rows.floor), np.minimum(centre + box, rows.ceiling)
        program = Program(
            np.concatenate([self._rewards, -high, low]),
            sparse.block_array([[self._use.T, -each, each], [members, None, None]]),
            self._rhs,
            np.zeros(len(self._rhs), dtype=int),
        )
        session = open_session(self._solver, program)
        solution, duals = session.optimum("the decomposition's master"), session.duals()
        self._weights, (bought, sold) = solution[:count], solution[count:].reshape(2, -1)

        prices, self._levels = duals[: len(centre)].clip(low, high), duals[len(centre) :]

        excess = (bought - sold) / self._groups
        true_prices = np.where(excess > 0, rows.ceiling, rows.floor)
        broken = np.where(np.isinf(true_prices), np.abs(excess), 0)
        fines = np.where(np.isinf(true_prices), prices, true_prices) @ excess
        return prices, Review(
            float(self._rewards @ self._weights / self._groups - fines),
            float(program.cost @ solution / self._groups),
            broken[rows.is_first].max(initial=0),
            broken.max(),
            np.abs(prices - centre).max(),
        )

    def hand_over(self, _: Floats) -> None:
        """The solver has had it all along."""

    def parts(self) -> list[tuple[Floats, tuple[Array, ...]]]:
        """The answers in use, each with its weight in every group."""
        used = self._weights > _NO_WEIGHT
        rounds, places = np.unique(self._born[used], return_inverse=True)
        weights = np.zeros((len(rounds), self._groups))
        weights[places, self._group[used]] = self._weights[used]
        weights /= weights.sum(axis=0)
        return [(own, self._details[at]) for own, at in zip(weights, rounds.tolist(), strict=True)]
