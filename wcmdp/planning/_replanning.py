"""The first step of the plan, again and again for changing counts."""

from abc import ABC, abstractmethod

import attrs
import numpy as np

from wcmdp._arrays import Array
from wcmdp._errors import InfeasibleError
from wcmdp.decomposition import Decomposition, HorizonPricing
from wcmdp.layout import Horizon
from wcmdp.planning._kept_bases import MAX_BYTES, RuleBook, RuleMaker
from wcmdp.planning._route import Method, route
from wcmdp.planning._solve_horizon import FlatHorizon
from wcmdp.solvers import Solver, backend

_NUDGE = 1e-7
_TOLERANCE = 3e-5  # Rounding to whole arms loses more than this.


class Planner(ABC):
    """Plans for one problem and number of arms."""

    def __init__(self, problem: Horizon, arms: int) -> None:
        self._original, self._arms = problem.layout, arms
        self._problem, self._units = problem.scaled()

    @abstractmethod
    def first(self, counts: Array, step: int = 0) -> Array:
        """``[row, action, cell]``: arms, in fractions, for ``counts[row, cell]`` at ``step``."""


class _FlatPlanner(Planner):
    def __init__(self, problem: Horizon, arms: int, solver: Solver) -> None:
        super().__init__(problem, arms)
        layout, weights = self._problem.layout, self._problem.weights
        # Breaks ties in one fixed way, so that a plan does not depend on the solves before it.
        scatter = np.random.default_rng(0).random((len(weights), int(layout.allowed.sum())))
        thrift = layout.load[layout.allowed] / (1 + np.abs(layout.load).max())
        nudge = _NUDGE * weights[:, None] * (scatter - 4 * thrift)
        self._held = FlatHorizon(self._problem, solver, nudge)
        height = layout.allowed.size + len(self._held.session.rhs)
        self._maker = RuleMaker(self._held) if 8 * height * layout.cells < MAX_BYTES / 32 else None
        self._forget()

    def _forget(self) -> None:
        layout = self._problem.layout
        self._book = RuleBook(layout.allowed.size, layout.cells) if self._maker else None
        self._answers: dict[bytes, Array] = {}
        # A rule costs a credit and a hit earns some, so rules that are not reused die out.
        self._credit = 100.0

    def first(self, counts: Array, step: int = 0) -> Array:
        if step != self._held.step:
            self._held.skip_to(step)
            self._forget()
        layout, counts = self._problem.layout, counts.astype(float)
        if self._book is None:
            found = np.array([self._solve(row)[0] for row in counts])
        elif len(counts) == 1 and (one := self._book.look_up_one(counts[0])) is not None:
            found, self._credit = one, self._credit + 1
        else:
            found, missed = self._book.look_up(counts)
            self._credit += len(counts)
            if missed.any():
                self._fill(found, np.flatnonzero(missed), counts, self._book)
        return found.reshape(-1, *layout.allowed.shape)

    def _fill(self, found: Array, missing: Array, counts: Array, book: RuleBook) -> None:
        assert self._maker is not None
        self._credit = min(self._credit - len(missing), 1000)
        while len(missing):
            row, missing = missing[0], missing[1:]
            found[row], solution = self._solve(counts[row])
            self._credit += 0.02
            if solution is None or self._credit < 1:
                continue
            self._credit -= 1
            rule = self._maker.rule(solution)
            if rule is not None:
                book.add(rule)
                inside = (counts[missing] @ rule.region.T >= 0).all(axis=1)
                found[missing[inside]] = counts[missing[inside]] @ rule.first.T
                missing = missing[~inside]

    def _solve(self, counts: Array) -> tuple[Array, Array | None]:
        key, held = counts.tobytes(), self._held
        if key in self._answers:
            return self._answers[key], None
        solution = held.solve(counts / self._arms)
        if solution is None:
            raise held.infeasible(self._original)
        first = np.zeros(self._problem.layout.allowed.size)
        first[held.pairs] = self._arms * solution.reshape(-1, len(held.pairs))[held.step]
        if len(self._answers) * (first.nbytes + len(key) + 300) > MAX_BYTES / 4:
            self._answers.clear()
        self._answers[key] = first
        return first, solution


class _PricingPlanner(Planner):
    def __init__(
        self, problem: Horizon, arms: int, settings: Decomposition, prices: Array | None
    ) -> None:
        super().__init__(problem, arms)
        self._settings, self._step = settings, 0
        self._pricing = HorizonPricing(self._problem)
        self._guess: tuple[Array, float] | None = None
        if prices is not None:
            scaled = prices / self._units.prices(np.ones(len(problem.layout.resources)))
            # Chance moves the prices less, the more arms there are.
            box = float(np.clip(3 / arms**0.5, 0.01, 0.1))
            self._guess = np.broadcast_to(scaled, problem.budgets.shape), box
        self._warm: dict[int, tuple[Array, float]] = {}

    def first(self, counts: Array, step: int = 0) -> Array:
        if step != self._step:
            self._step = step
            later = attrs.evolve(self._problem, budgets=self._problem.budgets[step:])
            self._pricing = HorizonPricing(later)
        return np.array([self._solve(row, start / self._arms) for row, start in enumerate(counts)])

    def _solve(self, row: int, start: Array) -> Array:
        # Only the first step is carried out, and meeting later budgets exactly doubles the work.
        warm, leeway = self._warm.get(row, self._guess), 100 * self._settings.tolerance
        if warm is not None:
            # This decision starts one step after the last, and ends later unless at a deadline.
            ahead = np.minimum(np.arange(self._problem.steps - self._step) + 1, len(warm[0]) - 1)
            warm = self._warm[row] = warm[0][ahead], warm[1]
            # Among this many types, chance seldom moves a later step's use by the leeway.
            if len(ahead) > 1 and self._problem.layout.types**-0.5 < 6 * leeway:
                first = self._pricing.first_alone(start, self._settings, warm, leeway)
                if first is not None:
                    return self._arms * first
        mixture = self._pricing.solve(start, self._settings, warm, leeway)
        self._warm[row] = mixture.prices, mixture.box
        return self._arms * self._pricing.first(start, mixture)


class Lookahead:
    """A planner that looks less far ahead from states where the full plan is infeasible.

    The plan assumes that arms move as expected. From unlucky counts no such plan may exist,
    though the present step can still keep every budget.
    """

    def __init__(
        self, problem: Horizon, arms: int, solver: Solver, method: Method, prices: Array | None
    ) -> None:
        """``prices`` is a first guess for the decomposition."""
        self._problem, self._arguments = problem, (arms, solver, method, None)
        settings = route(method, problem.layout, problem.steps, _TOLERANCE)
        backend(solver)
        self._planner = (
            _FlatPlanner(problem, arms, solver)
            if settings is None
            else _PricingPlanner(problem, arms, settings, prices)
        )
        self._shorter: tuple[int, Lookahead] | None = None

    def first(self, counts: Array, step: int = 0) -> Array:
        """As `Planner.first`."""
        try:
            return self._planner.first(counts, step)
        except InfeasibleError:
            left = self._problem.steps - step
            if left == 1:
                raise
        if len(counts) > 1:
            return np.concatenate([self.first(row[None], step) for row in counts])
        if self._shorter is None or self._shorter[0] != step:
            budgets = self._problem.budgets[step : step + left // 2]
            shorter = attrs.evolve(self._problem, budgets=budgets)
            self._shorter = step, Lookahead(shorter, *self._arguments)
        return self._shorter[1].first(counts)
