"""The decomposition for many local budgets, whose cost follows the arms and not the budgets."""

from wcmdp.planning.decomposition.smoothing._soft_pricing import SoftPricing

__all__ = ["SoftPricing"]
