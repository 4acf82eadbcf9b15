"""The first step of a plan, again and again for changing counts."""

from wcmdp.replanning._lookahead import Guide, Lookahead
from wcmdp.replanning._outlook import Outlook

__all__ = ["Guide", "Lookahead", "Outlook"]
