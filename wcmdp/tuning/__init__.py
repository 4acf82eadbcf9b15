"""Improving LP-update for one model and number of arms."""

from wcmdp.tuning._tune import tune
from wcmdp.tuning._tuned import Tuned

__all__ = ["Tuned", "tune"]
