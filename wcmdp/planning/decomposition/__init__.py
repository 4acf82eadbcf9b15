"""Pricing the budgets, solving each arm alone, and mixing the answers."""

from wcmdp.planning.decomposition._horizon_pricing import HorizonPricing
from wcmdp.planning.decomposition._optimum import solve_decomposed, solve_roughly
from wcmdp.planning.decomposition._price_search import Guess, Mixture
from wcmdp.planning.decomposition._sample import SAMPLED_FROM, sampled_guess
from wcmdp.planning.decomposition._settings import Decomposition
from wcmdp.planning.decomposition.smoothing import SoftPricing

__all__ = [
    "SAMPLED_FROM",
    "Decomposition",
    "Guess",
    "HorizonPricing",
    "Mixture",
    "SoftPricing",
    "sampled_guess",
    "solve_decomposed",
    "solve_roughly",
]
