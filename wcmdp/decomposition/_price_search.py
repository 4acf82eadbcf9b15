"""Dantzig-Wolfe decomposition: price the budget rows, and let every arm answer by itself.

Types are pooled into groups, each with its own cuts, and prices move inside a box around the
best ones so far. Without the groups or the box, it takes several times as many rounds.
"""

import numbers
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from wcmdp._arrays import Array, whole_number
from wcmdp._errors import ModelError
from wcmdp._progress import progress_bar
from wcmdp.layout import Layout, unmet
from wcmdp.solvers import GrowingProgram, Program, price_range, violation

_FEASIBLE = 1e-9
_PATIENCE = 10  # Rounds for which the master keeps a column that it has no use for.
_COLUMN = np.dtype([("cost", float), ("group", int), ("round", int), ("used", int)])


def _tolerance(value: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 < value < np.inf:
        raise ModelError(f"tolerance must be a positive number, not {value!r}")
    return float(value)


def _rounds(value: int) -> int:
    return whole_number(value, "max_rounds")


@attrs.frozen
class Decomposition:
    """Solve by pricing the budgets, which suits many types or many states.

    Every ``method=`` argument takes one of these, ``"decomposition"``, ``"flat"`` (the Pyomo
    program as it is) or ``"auto"``. The small master program always uses the embedded HiGHS.

    Attributes
    ----------
    tolerance
        The duality gap to stop at, per step, as a share of a typical difference of rewards.
    max_rounds
        The most price updates. A bound is a true one wherever it stops.
    """

    tolerance: float = attrs.field(default=1e-6, converter=_tolerance)
    max_rounds: int = attrs.field(default=2000, converter=_rounds)


@attrs.frozen(eq=False)
class Answer:
    """What the arms do at some prices."""

    rewards: Array  # [group]
    use: Array  # [group, row]
    value: float  # At least the most that the arms can earn net of the prices.
    detail: Any  # Whatever rebuilds their occupancy.


@attrs.frozen(eq=False)
class Mixture:
    """A combination of answers, with the best prices found."""

    parts: list[tuple[Array, Any]]  # The weight of each group, and the answer's detail.
    prices: Array  # [step, resource]
    gap: float  # Infinite if the combination does not meet the budgets yet.
    box: float


class _Master:
    """The best combination of the answers so far, which may trade resources at the box's edges."""

    def __init__(self, first: Answer, budgets: Array) -> None:
        self._first = first
        self._groups, rows = first.use.shape
        # Columns hold differences from the first answer, scaled up: late answers differ little.
        trades = sparse.vstack([sparse.eye_array(rows), sparse.csr_array((self._groups, rows))])
        self._program = GrowingProgram(
            Program(
                np.zeros(2 * rows),
                sparse.hstack([-trades, trades]),
                np.append(self._groups * (budgets - first.use.sum(axis=0)), np.ones(self._groups)),
                np.zeros(rows + self._groups, dtype=int),
            )
        )
        self._columns, self._round = np.zeros(0, dtype=_COLUMN), 0
        self._details: dict[int, Any] = {}  # By round.
        self._duals: Array | None = None
        self._weights = np.zeros(0)

    def offer(self, answer: Answer) -> bool:
        """Add the groups' answers that improve the combination, and say whether any did."""
        cost = self._groups * (answer.rewards - self._first.rewards)
        columns = np.hstack([self._groups * (answer.use - self._first.use), np.eye(self._groups)])
        gain = np.ones(self._groups) if self._duals is None else cost - columns @ self._duals
        groups = np.flatnonzero(gain > 2e-9)
        if len(groups):
            self._drop_idle(2 * len(columns))
            self._program.add(cost[groups], columns[groups])
            new = [(cost[group], group, self._round, self._round) for group in groups]
            self._columns = np.append(self._columns, np.array(new, dtype=_COLUMN))
            self._details[self._round] = answer.detail
        return bool(len(groups))

    def _drop_idle(self, batch: int) -> None:
        idle = self._columns["used"] < self._round - _PATIENCE
        if idle.sum() > batch:
            self._program.drop(2 * self._first.use.shape[1] + np.flatnonzero(idle))
            self._columns, self._weights = self._columns[~idle], self._weights[~idle]
            self._details = {at: self._details[at] for at in set(self._columns["round"].tolist())}

    def solve(self, low: Array, high: Array) -> tuple[Array, float, Array]:
        """Return the next prices, the combination's reward, and its use less the budgets."""
        solution, self._duals, reduced = self._program.solve(np.append(-high, low))
        bought, sold, self._weights = np.split(solution, [len(low), 2 * len(low)])
        self._round += 1
        self._columns["used"][np.abs(reduced[2 * len(low) :]) < 1e-9] = self._round
        reward = self._first.rewards.sum() + self._columns["cost"] @ self._weights / self._groups
        return self._duals[: len(low)].clip(low, high), reward, (bought - sold) / self._groups

    def parts(self) -> list[tuple[Array, Any]]:
        """The answers in use, each with its weight in every group."""
        weights = np.zeros((self._round, self._groups))
        weights[self._columns["round"], self._columns["group"]] = self._weights
        weights[weights < 1e-12] = 0
        weights /= weights.sum(axis=0)
        return [(weights[at], self._details[at]) for at in np.flatnonzero(weights.any(1)).tolist()]


def _shrinking(layout: Layout, success: float) -> float:
    """What to scale the box by, after a step that kept this share of its promise."""
    if layout.types >= 1000:  # The dual is then smooth, so go by the parabola through that step.
        return max(0.5 / (1 - success), 0.2)
    return 0.6 if layout.types > 1 else 0.9


def decompose(
    respond: Callable[[Array], Answer],
    layout: Layout,
    budgets: Array,
    weights: Array,
    least: float,
    settings: Decomposition,
    start: tuple[Array, float] | None = None,
    leeway: float = 0.0,
) -> Mixture:
    """Search for the prices of ``budgets[step, resource]``, from ``start`` = (prices, box).

    Rows count by their step's weight. No plan earns under ``least``, so a bound below that
    proves the budgets infeasible. Steps after the first may miss their budgets by ``leeway``.
    """
    shape, signs = budgets.shape, np.tile(layout.signs, len(budgets))
    amounts, (floor, ceiling) = (budgets * weights[:, None]).reshape(-1), price_range(signs)
    centre, box = (np.zeros(shape), 1.0) if start is None else start
    centre = centre.reshape(-1).clip(floor, ceiling)
    answer = respond(centre.reshape(shape))
    if not len(signs):
        parts = [(np.ones(len(answer.rewards)), answer.detail)]
        return Mixture(
            parts, centre.reshape(shape), max(answer.value - answer.rewards.sum(), 0), box
        )
    bound, origin = answer.value + centre @ amounts, centre
    master, target = _Master(answer, amounts), settings.tolerance * weights.sum()
    master.offer(answer)
    with progress_bar(None, after=2) as update:
        for done in range(settings.max_rounds):
            low, high = np.maximum(centre - box, floor), np.minimum(centre + box, ceiling)
            prices, reward, excess = master.solve(low, high)
            broken = violation(signs, excess) > _FEASIBLE
            gap = np.inf if broken.any() else max(bound - reward, 0)
            usable = not broken[: shape[1]].any() and np.abs(excess).max() < leeway
            promised = bound - (reward - prices @ excess)
            if gap <= target or (usable and promised <= target) or done + 1 == settings.max_rounds:
                break
            update(f"pricing the budgets, round {done + 1}", 1)
            answer = respond(prices.reshape(shape))
            achieved = bound - (answer.value + prices @ amounts)
            at_edge = np.abs(prices - centre).max() > 0.999 * box
            if not master.offer(answer) and achieved <= 0 and not at_edge:
                break  # Nothing is left to learn within the master's precision.
            if achieved > 0:
                centre, bound = prices, bound - achieved
            if at_edge and achieved >= 0.6 * promised - 1e-12:
                box *= 2
            elif achieved < 0.1 * promised and promised > target:
                box *= _shrinking(layout, achieved / promised)
            if bound < least - 1e-6 * (1 + abs(least)) or box > 1e12:
                size = np.abs(centre).reshape(shape).max(axis=0)
                raise unmet(layout, np.flatnonzero(size > 1e-3 * size.max()), "at every step")
    reach = max(np.abs(centre - origin).max(), box) / 2
    return Mixture(master.parts(), centre.reshape(shape), gap, float(np.clip(reach, 1e-4, 1)))
