"""Transitions from features."""

from wcmdp.learning.features._by_features import ByFeatures
from wcmdp.learning.features._columns import Feature
from wcmdp.learning.features._regression import check_estimator

__all__ = [
    "ByFeatures",
    "Feature",
    "check_estimator",
]
