"""Decomposition with many local budgets, by entropy smoothing of the Lagrangian bound."""

from wcmdp.planning.decomposition.smoothing._smoothed_pricing import SmoothedPricing

__all__ = ["SmoothedPricing"]
