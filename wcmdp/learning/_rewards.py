"""Rewards from a column of the log."""

import math

import numpy as np

from wcmdp._util.arrays import Floats
from wcmdp._util.errors import ModelError
from wcmdp.learning.logs import Log

# A type's mean is shrunk to that of all types, which counts as this many visits. More is steadier
# for types with few visits, and hides real differences. Set by judgement.
_POOLED_WEIGHT = 5


def mean_rewards(log: Log) -> tuple[Floats, Floats]:
    """``[type, action, state]``: the means, and their standard errors."""
    assert log.rewards is not None
    known, shape = ~np.isnan(log.rewards), log.labels.shape
    if not known.any():
        raise ModelError("the log's column of rewards is empty")
    rewards = log.rewards[known]
    places = np.ravel_multi_index((log.types[known], log.actions[known], log.states[known]), shape)

    def total(values: Floats | None) -> Floats:
        return np.bincount(places, values, math.prod(shape)).reshape(shape).astype(float)

    counts, sums = total(None), total(rewards)
    overall = counts.sum(axis=0)
    pooled = sums.sum(axis=0) / np.maximum(overall, 1)
    # A pair with no reward gets the least of its state, or of all, so no policy prefers it.
    least = pooled.min(axis=0, where=overall > 0, initial=np.inf)
    pooled = np.where(overall > 0, pooled, np.where(np.isfinite(least), least, least.min()))
    means = (sums + _POOLED_WEIGHT * pooled) / (counts + _POOLED_WEIGHT)
    variances = total((rewards - means.take(places)) ** 2).sum(axis=0) / np.maximum(overall - 1, 1)
    return means, np.sqrt(variances / (counts + (_POOLED_WEIGHT if len(means) > 1 else 0)).clip(1))
