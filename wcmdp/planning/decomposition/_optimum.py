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
    """``start`` is None for the long run."""
    guess = sampled_guess(problem, start, scale.unit, solver, None)
    if problem.layout.has_many_budgets:
        mixture, occupancy = SmoothedPricing(problem, scale.unit, settings, solver).optimum(start)
        values = values_at(problem, mixture.prices, scale.unit)
    elif start is None:
        mixture, occupancy, values = SteadyPricing(problem, scale.unit, settings, solver).solve(
            guess
        )
    else:
        pricing = HorizonPricing(problem, scale.unit, settings, solver)
        mixture = pricing.solve(start, guess)
        occupancy, values = pricing.occupancy_of(start, mixture), values_at(problem, mixture.prices)
    if start is None:
        values = centred(problem, values, occupancy)
    bound, value = (
        lagrangian_bound(problem, mixture.prices, values, start),
        problem.value(occupancy),
    )
    gap = max(bound - value, 0) if np.isfinite(mixture.gap) else np.inf
    return Solution(occupancy, mixture.prices, values, value, bound, gap, "decomposition", scale)


def solve_prices_only(
    problem: FluidProblem, start: Start | None, solver: Solver
) -> Solution | None:
    """Only prices from a sample and the values at them, which is all that a controller needs."""
    scale = scale_of(problem)
    guess = sampled_guess(problem, start, scale.unit, solver, None)
    if guess is None:
        return None
    values = values_at(problem, guess.prices, scale.unit)
    return Solution(
        np.zeros(0), guess.prices, values, np.nan, np.nan, np.inf, "decomposition", scale
    )
