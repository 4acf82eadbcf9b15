"""One arm's MDP with the budgets priced into its rewards, and the Lagrangian bound from it."""

from wcmdp.planning.single_arm._policy_iteration import ALMOST_ONE, evaluate_policy
from wcmdp.planning.single_arm._scale import Scale, scale_of
from wcmdp.planning.single_arm._solution import Solution
from wcmdp.planning.single_arm._values import (
    LoopingStages,
    centred,
    gains,
    lagrangian_bound,
    on_pairs,
    values_at,
)

__all__ = [
    "ALMOST_ONE",
    "LoopingStages",
    "Scale",
    "Solution",
    "centred",
    "evaluate_policy",
    "gains",
    "lagrangian_bound",
    "on_pairs",
    "scale_of",
    "values_at",
]
