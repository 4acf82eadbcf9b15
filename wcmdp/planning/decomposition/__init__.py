"""The decomposition route: Dantzig-Wolfe column generation, with one subproblem for each arm.

At given prices of the budgets, each arm solves its MDP alone (`_steady_pricing`,
`_horizon_pricing`). The result is a *proposal*: a Lagrangian bound, and columns for the master
program. The master (`_master`) finds the best *mixture*, or convex combination, of the proposals so
far, and its duals are the next prices. `_price_search` repeats this until the mixture's value meets
the bound.
"""

from wcmdp.planning.decomposition._horizon_pricing import HorizonMixture, HorizonPricing
from wcmdp.planning.decomposition._optimum import solve_decomposed, solve_prices_only
from wcmdp.planning.decomposition._price_search import Guess
from wcmdp.planning.decomposition._sample import SAMPLED_FROM, sampled_guess
from wcmdp.planning.decomposition._settings import Decomposition
from wcmdp.planning.decomposition.smoothing import SmoothedPricing

__all__ = [
    "SAMPLED_FROM",
    "Decomposition",
    "Guess",
    "HorizonMixture",
    "HorizonPricing",
    "SmoothedPricing",
    "sampled_guess",
    "solve_decomposed",
    "solve_prices_only",
]
