"""LP-update: the policy, its horizon and its first step."""

from wcmdp.policies.lp_update._policy import LPUpdate

__all__ = ["LPUpdate"]
