"""Improving LP-update for one model and number of arms."""

from wcmdp.studies.tuning._tune import tune
from wcmdp.studies.tuning._tuned import Tuned

__all__ = ["Tuned", "tune"]
