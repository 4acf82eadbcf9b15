"""First prices for very many types, from a sample of them."""

import attrs
import numpy as np

from wcmdp._util.arrays import Floats, evenly_spread
from wcmdp.layout import FluidProblem, Start, UnmetBudgets
from wcmdp.planning.decomposition._horizon_pricing import HorizonPricing
from wcmdp.planning.decomposition._price_search import Guess
from wcmdp.planning.decomposition._settings import Decomposition
from wcmdp.planning.decomposition._steady_pricing import SteadyPricing
from wcmdp.solvers import Solver

_SAMPLE = 4000  # Types that give prices to within a few percent.
SAMPLED_FROM = 5 * _SAMPLE
_BOX = 0.02  # About the error of such prices, in reward units.
_TOLERANCE = 1e-4  # Under what that error costs.


def sampled_guess(
    problem: FluidProblem,
    start: Start | None,
    unit: float,
    solver: Solver,
    guess: Guess | None,
    size: int = _SAMPLE,
) -> Guess | None:
    """Improve ``guess`` on a sample, if the types are many and the sample can meet the budgets."""
    layout = problem.layout
    if layout.types < SAMPLED_FROM or not problem.budgets.size or layout.has_many_budgets:
        return guess
    shares = problem.shares if start is None else layout.by_type(start.shares).sum(axis=1)
    drawn = shares.cumsum().searchsorted(evenly_spread(size) * shares.sum())
    types, times = np.unique(drawn, return_counts=True)

    def of_sample(values: Floats) -> Floats:
        return layout.by_type(values)[..., types, :].reshape(*values.shape[:-1], -1)

    layouts = tuple(by_signal.of_types(types) for by_signal in problem.layouts)
    sample = attrs.evolve(
        problem, layouts=layouts, shares=times / size, terminal=of_sample(problem.terminal)
    )
    settings = Decomposition(_TOLERANCE)
    try:
        if start is None:
            mixture = SteadyPricing(sample, unit, settings, solver).solve(guess)[0]
        else:
            sample_start = of_sample(start.shares) * layouts[0].per_cell(
                sample.shares / shares[types]
            )
            pricing = HorizonPricing(sample, unit, settings, solver)
            mixture = pricing.solve(Start(sample_start, start.balance), guess)
    except UnmetBudgets:
        return guess
    return Guess(mixture.prices, _BOX)
