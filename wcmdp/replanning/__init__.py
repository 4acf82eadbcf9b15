"""The first step of a plan, again and again for changing counts."""

from wcmdp.replanning._balance import BalanceValue, Notches
from wcmdp.replanning._lookahead import Guide, Lookahead
from wcmdp.replanning._outlook import Outlook
from wcmdp.replanning._pricing_planner import LastPrices

__all__ = ["BalanceValue", "Guide", "LastPrices", "Lookahead", "Notches", "Outlook"]
