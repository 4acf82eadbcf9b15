"""LP-update: the policy, its horizon and its planner."""

from wcmdp.policies.lp_update._policy import LPUpdate, planner_of

__all__ = ["LPUpdate", "planner_of"]
