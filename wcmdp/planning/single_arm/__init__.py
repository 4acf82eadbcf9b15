"""What one arm is worth at given prices, and the bound that follows."""

from wcmdp.planning.single_arm._policy_iteration import ALMOST_ONE, resolve
from wcmdp.planning.single_arm._scale import Scale, scale_of
from wcmdp.planning.single_arm._solution import Solution
from wcmdp.planning.single_arm._values import (
    LoopingStages,
    bound_at,
    centred,
    gains,
    on_pairs,
    values_at,
)

__all__ = [
    "ALMOST_ONE",
    "LoopingStages",
    "Scale",
    "Solution",
    "bound_at",
    "centred",
    "gains",
    "on_pairs",
    "resolve",
    "scale_of",
    "values_at",
]
