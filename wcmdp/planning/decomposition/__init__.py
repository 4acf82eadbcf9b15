"""Pricing the budgets, solving each arm alone, and mixing the answers."""

from wcmdp.planning.decomposition._horizon_pricing import HorizonPricing
from wcmdp.planning.decomposition._optimum import solve_decomposed, solve_prices_only
from wcmdp.planning.decomposition._price_search import Guess, Mixture
from wcmdp.planning.decomposition._sample import SAMPLED_FROM, sampled_guess
from wcmdp.planning.decomposition._settings import Decomposition
from wcmdp.planning.decomposition.smoothing import SmoothedPricing

__all__ = [
    "SAMPLED_FROM",
    "Decomposition",
    "Guess",
    "HorizonPricing",
    "Mixture",
    "SmoothedPricing",
    "sampled_guess",
    "solve_decomposed",
    "solve_prices_only",
]
