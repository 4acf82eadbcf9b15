"""Solving a problem once by decomposition."""

import numpy as np

from wcmdp.layout import FluidProblem, Start
from wcmdp.planning.decomposition._horizon_pricing import HorizonPricing
from wcmdp.planning.decomposition._sample import sampled_guess
from wcmdp.planning.decomposition._settings import Decomposition
from wcmdp.planning.decomposition._steady_pricing import SteadyPricing
from wcmdp.planning.decomposition.smoothing import SmoothedPricing
from wcmdp.planning.single_arm import (
    Scale,
    Solution,
    centred,
    lagrangian_bound,
    scale_of,
    values_at,
)
from wcmdp.solvers import Solver


def solve_decomposed(
    problem: FluidProblem,
    start: Start | None,
    solver: Solver,
    settings: Decomposition,
    scale: Scale,
) -> Solution:
    """Find prices and an occupancy, and certify them by the Lagrangian bound at those prices.

    ``start`` is None for the steady state.
    """
    guess = sampled_guess(problem, start, scale.unit, solver, None)
    if problem.layout.has_many_budgets:
        smoothed, occupancy = SmoothedPricing(problem, scale.unit, settings, solver).optimum(start)
        prices, search_gap = smoothed.prices, smoothed.gap
        values = values_at(problem, prices, scale.unit)
    elif start is None:
        steady, occupancy, values = SteadyPricing(problem, scale.unit, settings, solver).solve(
            guess
        )
        prices, search_gap = steady.prices, steady.gap
    else:
        pricing = HorizonPricing(problem, scale.unit, settings, solver)
        mixture = pricing.solve(start, guess)
        prices, search_gap = mixture.prices, mixture.gap
        occupancy, values = pricing.occupancy_of(start, mixture), values_at(problem, prices)
    if start is None:
        values = centred(problem, values, occupancy)
    bound, value = lagrangian_bound(problem, prices, values, start), problem.value(occupancy)
    gap = max(bound - value, 0) if np.isfinite(search_gap) else np.inf
    return Solution(occupancy, prices, values, value, bound, gap, "decomposition", scale)


def solve_prices_only(
    problem: FluidProblem, start: Start | None, solver: Solver
) -> Solution | None:
    """Prices from a sample of the types, and the values at them: all that a controller needs.

    There is no occupancy and no bound. Returns None where `sampled_guess` does not apply.
    """
    scale = scale_of(problem)
    guess = sampled_guess(problem, start, scale.unit, solver, None)
    if guess is None:
        return None
    values = values_at(problem, guess.prices, scale.unit)
    return Solution(
        np.zeros(0), guess.prices, values, np.nan, np.nan, np.inf, "decomposition", scale
    )
