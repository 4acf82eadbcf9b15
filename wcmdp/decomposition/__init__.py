"""Pricing the budgets, solving each arm alone, and mixing the answers."""

from wcmdp.decomposition._horizon_pricing import HorizonPricing, SteadyPricing, gains, lagrangian
from wcmdp.decomposition._price_search import Decomposition
from wcmdp.decomposition._single_arm import ALMOST_ONE, best_values, priced

__all__ = [
    "ALMOST_ONE",
    "Decomposition",
    "HorizonPricing",
    "SteadyPricing",
    "best_values",
    "gains",
    "lagrangian",
    "priced",
]
