"""Solving a problem once, by the route that suits it."""

import numpy as np

from wcmdp.decomposition import (
    Decomposition,
    HorizonPricing,
    MixingSolver,
    Scale,
    SteadyPricing,
    bound_at,
    scale_of,
    values_at,
)
from wcmdp.layout import FluidProblem, Start, UnmetBudgets
from wcmdp.planning._infeasible import no_policy_can
from wcmdp.planning._route import Method, route
from wcmdp.planning._sample import sampled_guess
from wcmdp.planning._solution import Solution
from wcmdp.planning._solve_flat import centred, solve_flat
from wcmdp.solvers import Solver, backend


def solve(problem: FluidProblem, start: Start | None, solver: Solver, method: Method) -> Solution:
    """``start`` is None for the long run."""
    backend(solver)
    settings, scale = route(method, problem), scale_of(problem)
    try:
        if settings is None:
            return solve_flat(problem, start, solver, scale)
        return _decomposed(problem, start, MixingSolver(solver), settings, scale)
    except UnmetBudgets as unmet:
        raise no_policy_can(unmet, problem) from None


def _decomposed(
    problem: FluidProblem,
    start: Start | None,
    solver: MixingSolver,
    settings: Decomposition,
    scale: Scale,
) -> Solution:
    guess = sampled_guess(problem, start, scale.unit, solver, None)
    if start is None:
        mixture, occupancy, values = SteadyPricing(problem, scale.unit, settings, solver).solve(
            guess
        )
        values = centred(problem, values, occupancy)
    else:
        pricing = HorizonPricing(problem, scale.unit, settings, solver)
        mixture = pricing.solve(start, guess)
        occupancy, values = pricing.whole(start, mixture), values_at(problem, mixture.prices)
    bound, value = bound_at(problem, mixture.prices, values, start), problem.value(occupancy)
    gap = max(bound - value, 0) if np.isfinite(mixture.gap) else np.inf
    return Solution(occupancy, mixture.prices, values, value, bound, gap, "decomposition", scale)


def solve_roughly(problem: FluidProblem, start: Start | None, solver: Solver) -> Solution | None:
    """Only prices from a sample and the values at them, which is all that a controller needs."""
    scale = scale_of(problem)
    guess = sampled_guess(problem, start, scale.unit, MixingSolver(solver), None)
    if guess is None:
        return None
    values = values_at(problem, guess.prices, scale.unit)
    return Solution(
        np.zeros(0), guess.prices, values, np.nan, np.nan, np.inf, "decomposition", scale
    )
