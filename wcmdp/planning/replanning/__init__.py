"""The first step of a plan, again and again for changing counts."""

from wcmdp.planning.replanning._balance import BalanceValue, Notches
from wcmdp.planning.replanning._lookahead import Lookahead
from wcmdp.planning.replanning._outlook import Outlook
from wcmdp.planning.replanning._priced_plan import PricedPlan
from wcmdp.planning.replanning._pricing_planner import WarmStart, WarmStarts

__all__ = [
    "BalanceValue",
    "Lookahead",
    "Notches",
    "Outlook",
    "PricedPlan",
    "WarmStart",
    "WarmStarts",
]
