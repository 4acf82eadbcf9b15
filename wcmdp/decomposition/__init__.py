"""Pricing the budgets, solving each arm alone, and mixing the answers."""

from wcmdp.decomposition._horizon_pricing import HorizonPricing
from wcmdp.decomposition._optimum import solve_decomposed, solve_roughly
from wcmdp.decomposition._price_search import Guess, Mixture
from wcmdp.decomposition._sample import SAMPLED_FROM, sampled_guess
from wcmdp.decomposition._settings import Decomposition
from wcmdp.decomposition.smoothing import SoftPricing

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
