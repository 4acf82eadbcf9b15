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

_SAMPLE = 4000  # This many types give prices to within a few percent.
SAMPLED_FROM = 5 * _SAMPLE  # With fewer types, solving a sample first would save too little.
_BOX = 0.02  # The trust region to go on with: about the error of such prices, in reward units.
_TOLERANCE = 1e-4  # The sample's duality gap. It need only be under what that error costs.


def sampled_guess(
    problem: FluidProblem,
    start: Start | None,
    unit: float,
    solver: Solver,
    guess: Guess | None,
    size: int = _SAMPLE,
) -> Guess | None:
    """Improve ``guess`` by solving the problem for a systematic sample of ``size`` types.

    Returns ``guess`` itself if the types are few, there are no budgets or many local ones, or the
    sample cannot meet the budgets.
    """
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
            prices = SteadyPricing(sample, unit, settings, solver).solve(guess)[0].prices
        else:
            sample_start = of_sample(start.shares) * layouts[0].per_cell(
                sample.shares / shares[types]
            )
            pricing = HorizonPricing(sample, unit, settings, solver)
            prices = pricing.solve(Start(sample_start, start.balance), guess).prices
    except UnmetBudgets:
        return guess
    return Guess(prices, _BOX)
