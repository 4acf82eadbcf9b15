"""What a planner gives an allocator: the first stage of its plan, and how to round it."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats, evenly_spread
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Layout, Moment
from wcmdp.solvers import HIGHS, Solver

SNAP = 1e-7  # A plan this many arms from a whole number is one: the solvers' tolerance.


@attrs.frozen(eq=False)
class Preferences:
    """How a planner wants its plans rounded at a moment, whatever the counts.

    The pipeline keeps its parts for as long as it is given the same object, so a planner should
    build one for each signal value and step, and not for each decision.

    Attributes
    ----------
    q_values
        ``[action, cell]``: rank the actions of arms that the plan leaves undecided. For LP-update
        they come from the relaxation's storage, whereas those of `Duals` come from today's plan.
    greedy
        Whether the plan does nothing but maximise the sum of these.
    exact
        Whether to solve the one-step integer program. None leaves that to the model's shape.
    unbiased
        Whether whole arms must keep the plan's mean.
    tracks_noise
        Whether a martingale correction accounts for `FirstStage.sample`, so that no other draw
        may be made.
    plan_weight
        In the integer program, the penalty for each arm that deviates from the plan, as a share of
        a typical regret (the loss of Q-value against the best action).
    solver
        Of the integer program.
    """

    q_values: Floats
    greedy: bool = False
    exact: bool | None = None
    unbiased: bool = False
    tracks_noise: bool = False
    plan_weight: float = 0.0
    solver: Solver = HIGHS


class Duals(NamedTuple):
    """What the duals of one replication's plan say about its first stage."""

    q_values: Floats  # [action, cell]: the reward, and the later value of the arm and the balances
    prices: Floats  # [resource]: of using more today, beyond what the Q-values charge
    balance_prices: Floats  # [resource]: of the balances, which the Q-values charge
    plan: Floats | None = None  # [action, cell]: the first stage that goes with these duals
    # [resource]: the value of a unit of an average budget if the plan ends with a surplus, and
    # what it costs if the plan ends with a debt. None without such a budget.
    balance_slopes: tuple[Floats, Floats] | None = None
    is_last: bool = False  # Whether the plan has no second stage.


class FirstStage(ABC):
    """The first stage of the plan for each row of a step. It is solved when first asked for."""

    reserve: Floats | float = 0.0  # [resource]: of an average's balance, kept out of the plan.

    def __init__(self, step: StepProblem, preferences: Preferences) -> None:
        self.step, self.preferences = step, preferences
        self._occupancy: Floats | None = None
        self._sample: Counts | None = None

    @abstractmethod
    def _solve(self) -> Floats: ...

    @property
    def occupancy(self) -> Floats:
        """``[row, action, cell]``: numbers of arms, not always whole. It is N times y(0)."""
        if self._occupancy is None:
            self._occupancy = self._solve()
        return self._occupancy

    def sample(self, rng: Generator) -> Counts:
        """``[row, action, cell]``: random whole arms whose mean is the occupancy; drawn once."""
        if self._sample is None:
            layout, counts = self.step.layout, self.step.counts
            rows = zip(self.occupancy, counts, rng.random(len(counts)), strict=True)
            self._sample = np.array([systematic_sample(layout, *row) for row in rows])
        return self._sample

    def duals(self, row: int, moment: Moment | None = None) -> Duals:
        """The duals of one row's plan, at the step's moment or at one with other totals."""
        raise NotImplementedError("only a plan that was solved has duals")


def normalised_plan(layout: Layout, plan: Floats, counts: Counts) -> Floats:
    """``plan[row, action, cell]`` without negative or forbidden parts, scaled to the counts."""
    plan = np.where(layout.allowed, plan.clip(0), 0)
    fallback = np.arange(layout.actions)[:, None] == layout.cheapest
    plan = np.where(plan.any(axis=1, keepdims=True), plan, fallback)
    return plan / plan.sum(axis=1, keepdims=True) * counts[:, None]


def systematic_sample(layout: Layout, plan: Floats, counts: Counts, shift: float = 0.0) -> Counts:
    """Round ``plan[action, cell]`` by systematic sampling along each cell's actions (Madow, 1949).

    With a uniform ``shift`` in [0, 1), the mean is the plan. The offsets of the cells are evenly
    spread, state by state, so that the errors of arms that are alike cancel. Budgets are ignored.
    """
    edges = normalised_plan(layout, plan[None], counts[None])[0].cumsum(axis=0)
    passed = np.rint(edges)
    is_fraction = np.abs(edges - passed) > SNAP
    split = np.flatnonzero(is_fraction.any(axis=0))
    split = split[np.argsort(split % layout.states, kind="stable")]
    offsets = np.zeros(len(counts))
    offsets[split] = (shift + evenly_spread(len(split))) % 1
    passed = np.where(is_fraction, np.floor(edges + offsets), passed)
    passed[-1] = counts
    return np.diff(passed.astype(np.int64), axis=0, prepend=0)
