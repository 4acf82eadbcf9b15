"""The decomposition for many local budgets, whose cost follows the arms and not the budgets."""

from wcmdp.planning.decomposition.smoothing._smoothed_pricing import SmoothedPricing

__all__ = ["SmoothedPricing"]
