"""The two-action restless bandit, with all that makes sense only for two actions."""

from wcmdp_plugins.rmab._bandit import bandit
from wcmdp_plugins.rmab._fixed_order import FixedOrder
from wcmdp_plugins.rmab._gap_bound import GapBound, gap_bound
from wcmdp_plugins.rmab._hidden import Hidden, HiddenController
from wcmdp_plugins.rmab._instances import hong, random, yan
from wcmdp_plugins.rmab._whittle import Whittle

__all__ = [
    "FixedOrder",
    "GapBound",
    "Hidden",
    "HiddenController",
    "Whittle",
    "bandit",
    "gap_bound",
    "hong",
    "random",
    "yan",
]
