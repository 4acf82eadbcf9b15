"""Prices for many local budgets, by L-BFGS-B on the smoothed Lagrangian bound.

The descent takes about as many passes over the arms for a thousand budgets as for ten. A controller
needs only its prices. For a bound and a feasible occupancy, column generation goes on from there.
"""

from collections import deque
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, minimize

from wcmdp._util.arrays import Counts, Floats, typical
from wcmdp._util.progress import progress_bar
from wcmdp._util.threads import one_blas_thread
from wcmdp.layout import FluidProblem, Layout, Start
from wcmdp.planning.decomposition._horizon_pricing import HorizonMixture
from wcmdp.planning.decomposition._master import HIGHEST_PRICE, Proposal
from wcmdp.planning.decomposition._price_search import Guess, Mixture, PriceSearch
from wcmdp.planning.decomposition._settings import Decomposition
from wcmdp.planning.decomposition.smoothing._softmax_arms import SoftmaxArms
from wcmdp.solvers import Solver

# A higher temperature makes the descent quicker and its prices less exact. For a bound, there is a
# descent at each of these, from where the last ended.
_TEMPERATURES = (0.1, 0.03, 0.01, 0.003)
_CONTROL_TEMPERATURE = 0.01  # A controller starts near the right prices, and descends once.
_LOWEST_TEMPERATURE = 1e-7  # For column generation: the softmax is then as good as a maximum.
# The descents for a bound use this share of the tolerance, because a mixture that meets the
# tolerance needs prices that are far closer than that.
_FINER = 1e-3
# A descent ends when this many steps together gain less than its tolerance. A single step may gain
# little by chance.
_PATIENCE = 4
_MOST_PASSES = 300  # Limits the time of a descent that converges slowly.
_MEMORY = 30  # Correction pairs of L-BFGS. Above SciPy's 10, as they cost little beside a pass.
# Added to the variance of each action, as a floor on the bound's curvature. That is 0 where no arm
# is near a tie, which would allow steps of any length.
_VARIANCE_FLOOR = 1e-2
# Prices raised by these shares give proposals that leave some budget unused, so that the master
# soon has a feasible mixture. Without them, the bound for bridges takes 1.6 to 1.9 times as long
# (docs/architecture.md).
_PRICE_MARKUPS = (0.01, 0.03, 0.1, 0.3, 1)
# The master starts from this many proposals: those of the markups, and the descent's last ones.
# Each costs a pass, and may save a round.
_PASSES_KEPT = 15
_BOX = 0.02  # The first trust region: about the error of the descent's prices, in reward units.

# The prices, the temperature, and the values of any looping stages.
_Detail: TypeAlias = tuple[Floats, float, Floats | None]


def _groups(layout: Layout) -> Counts:
    """``[type]``: its group. Types are grouped by their budget that the fewest types use."""
    touches = layout.touches.tocoo()
    users = np.diff(layout.touches.indptr)
    rarest = np.full(layout.types, len(users) * (layout.types + 1))
    np.minimum.at(rarest, touches.col, users[touches.row] * np.int64(len(users)) + touches.row)
    return np.unique(rarest, return_inverse=True)[1]


class SmoothedPricing:
    """Solves one problem from any start, which is None for the steady state."""

    def __init__(
        self, problem: FluidProblem, unit: float, settings: Decomposition, solver: Solver
    ) -> None:
        self.problem, weights = problem, problem.stages.weights
        self._search = PriceSearch(problem, unit, settings, solver)
        self._arms = SoftmaxArms(problem, unit)
        self._rows, self._tolerance = self._search.rows, settings.tolerance * weights.sum()
        self._passes: deque[tuple[Floats, float, Floats | None]] = deque(maxlen=_PASSES_KEPT)

    def _scales(self, prices: Floats, temperature: float, start: Start | None) -> Floats:
        """``[row]``: a diagonal preconditioner, the root of the bound's relative curvature.

        The curvature in a price is estimated by the variance of its use under the softmax policy.
        """
        layout, arms = self.problem.layout, self._arms
        occupancy = arms.trajectory(
            prices, temperature, arms.solve_looping(prices, temperature), start
        )[1]
        mass = occupancy.sum(axis=1, keepdims=True)
        variance = (
            occupancy * (1 - occupancy / np.where(mass > 0, mass, 1)) + _VARIANCE_FLOOR * mass
        )
        variance = (variance / layout.per_cell(arms.sizes)).reshape(len(variance), -1)
        squares = variance @ layout.sparse_use.power(2).T / layout.use_units
        curvature = self._rows.totals(squares[None])[0]
        curvature = np.where(curvature > 0, curvature, typical(curvature))
        return np.sqrt(curvature / curvature.sum())

    def _descend(
        self, origin: Floats, temperature: float, start: Start | None, tolerance: float
    ) -> Floats:
        """Minimise the smoothed bound over the row prices, from ``origin``.

        The variables are scaled so that a first step moves the prices by about ``temperature``.
        """
        problem, rows = self.problem, self._rows
        sizes = temperature / self._scales(rows.prices(origin), temperature, start)
        amounts, reached = rows.amounts(start), list[float]()

        def bound(steps: Floats) -> tuple[float, Floats]:
            row_prices = origin + sizes * steps
            prices = rows.prices(row_prices)
            looping_values = self._arms.solve_looping(prices, temperature)
            value, occupancy = self._arms.trajectory(prices, temperature, looping_values, start)
            self._passes.append((row_prices, temperature, looping_values))
            gradient = amounts - rows.totals(problem.use(occupancy)[None])[0]
            return value / rows.unit + float(row_prices @ amounts), sizes * gradient

        def stop_when_flat(intermediate_result: OptimizeResult) -> None:
            reached.append(intermediate_result.fun)
            update(f"pricing the budgets: the bound is about {reached[-1] * rows.unit:.6g}", 1)
            if len(reached) > _PATIENCE and reached[-1 - _PATIENCE] - reached[-1] < tolerance:
                raise StopIteration

        ends = np.array([rows.floor, rows.ceiling])
        ends = np.where(
            np.isinf(ends), np.sign(ends) * np.maximum(HIGHEST_PRICE, np.abs(origin)), ends
        )
        with progress_bar(None, after=2) as update, one_blas_thread():
            found = minimize(
                bound,
                np.zeros(len(origin)),
                jac=True,
                method="L-BFGS-B",
                bounds=((ends - origin) / sizes).T,
                callback=stop_when_flat,
                options={"ftol": 0, "gtol": 0, "maxfun": _MOST_PASSES, "maxcor": _MEMORY},
            )
        return (origin + sizes * found.x).clip(*ends)

    def solve(self, start: Start, guess: Guess, later_violation: float = 0.0) -> HorizonMixture:
        """As `HorizonPricing.solve`, but any step may miss its budgets a little."""
        self._arms.forget()
        origin = self._rows.row_prices(guess.prices)
        found = self._descend(origin, _CONTROL_TEMPERATURE, start, self._tolerance)
        return Mixture([], self._rows.prices(found), np.inf, 0)

    def first(self, start: Start, mixture: HorizonMixture) -> Floats:
        """``[action, cell]``: the first step at the prices that `solve` found."""
        looping_values = self._arms.solve_looping(mixture.prices, _CONTROL_TEMPERATURE)
        return self._arms.trajectory(mixture.prices, _CONTROL_TEMPERATURE, looping_values, start)[
            1
        ][0]

    def optimum(self, start: Start | None) -> tuple[Mixture[_Detail], Floats]:
        """A mixture that keeps every budget, and its ``[stage, action, cell]`` occupancy."""
        problem, layout, rows, arms = self.problem, self.problem.layout, self._rows, self._arms
        groups = layout.per_cell(_groups(layout))
        of_pairs, starts = np.tile(groups, layout.actions), np.arange(layout.allowed.size + 1)
        nothing_later = np.zeros((len(problem.stages), 1))

        def proposal(
            row_prices: Floats, temperature: float, looping_values: Floats | None
        ) -> Proposal[_Detail]:
            prices, earned, used = rows.prices(row_prices), 0, []
            most, occupancy = arms.trajectory(prices, temperature, looping_values, start)
            for stage, stage_occupancy in enumerate(occupancy):
                now = problem.layout_at(stage)
                is_last = problem.stages.is_last[stage]
                rewards = problem.q_values(stage, nothing_later) if is_last else now.rewards
                by_group = sparse.csr_array((stage_occupancy.reshape(-1), of_pairs, starts))
                earned += rewards.reshape(-1) @ by_group
                used.append((now.sparse_use @ by_group).T)
            use = rows.totals(sparse.hstack(used, format="csr"))
            values = earned / rows.unit - use @ row_prices
            return Proposal(
                row_prices, values, use, most / rows.unit, (prices, temperature, looping_values)
            )

        def respond(row_prices: Floats) -> Proposal[_Detail]:
            return proposal(
                row_prices,
                _LOWEST_TEMPERATURE,
                arms.solve_looping(rows.prices(row_prices), _LOWEST_TEMPERATURE),
            )

        centre = rows.row_prices(np.zeros(rows.shape))
        for temperature in _TEMPERATURES:
            centre = self._descend(centre, temperature, start, _FINER * self._tolerance)
        guess = Guess(rows.prices(centre), _BOX)
        for markup in _PRICE_MARKUPS:
            higher = centre * (1 + markup) + markup * _BOX * problem.layout.signs[rows.resource]
            self._passes.append(
                (higher, temperature, arms.solve_looping(rows.prices(higher), temperature))
            )
        initial_proposals = [proposal(*point) for point in self._passes]
        mixture = self._search.run(respond, start, guess, initial_proposals=initial_proposals)
        occupancy = np.zeros((len(problem.stages), *layout.allowed.shape))
        for weights, (prices, temperature, looping_values) in mixture.parts:
            occupancy += (
                weights[groups] * arms.trajectory(prices, temperature, looping_values, start)[1]
            )
        return mixture, occupancy / problem.stages.weights[:, None, None]
