"""Pricing the budgets, solving each arm alone, and mixing the answers."""

from wcmdp.decomposition._horizon_pricing import HorizonPricing
from wcmdp.decomposition._master import MixingSolver
from wcmdp.decomposition._policy_iteration import ALMOST_ONE
from wcmdp.decomposition._price_search import Guess, Mixture
from wcmdp.decomposition._scale import Scale, scale_of
from wcmdp.decomposition._settings import Decomposition
from wcmdp.decomposition._single_arm import LoopingStages, bound_at, gains, values_at
from wcmdp.decomposition._steady_pricing import SteadyPricing

__all__ = [
    "ALMOST_ONE",
    "Decomposition",
    "Guess",
    "HorizonPricing",
    "LoopingStages",
    "MixingSolver",
    "Mixture",
    "Scale",
    "SteadyPricing",
    "bound_at",
    "gains",
    "scale_of",
    "values_at",
]
