"""The first step of a plan, again and again for changing counts."""

from wcmdp.replanning._balance import BalanceValue, Notches
from wcmdp.replanning._lookahead import Lookahead
from wcmdp.replanning._outlook import Outlook
from wcmdp.replanning._priced_plan import PricedPlan
from wcmdp.replanning._pricing_planner import WarmStart, WarmStarts

__all__ = [
    "BalanceValue",
    "Lookahead",
    "Notches",
    "Outlook",
    "PricedPlan",
    "WarmStart",
    "WarmStarts",
]
