"""The first step of a plan, again and again for changing counts."""

from wcmdp.replanning._lookahead import Lookahead
from wcmdp.replanning._outlook import Outlook

__all__ = ["Lookahead", "Outlook"]
