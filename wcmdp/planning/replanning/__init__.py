"""Model predictive control: the first step of a plan, solved again as the counts change."""

from wcmdp.planning.replanning._balance import BalanceValue, PriceLevels
from wcmdp.planning.replanning._lookahead import Lookahead
from wcmdp.planning.replanning._priced_plan import PricedPlan
from wcmdp.planning.replanning._pricing_planner import WarmStart, WarmStarts
from wcmdp.planning.replanning._receding_horizon import RecedingHorizon

__all__ = [
    "BalanceValue",
    "Lookahead",
    "PriceLevels",
    "PricedPlan",
    "RecedingHorizon",
    "WarmStart",
    "WarmStarts",
]
