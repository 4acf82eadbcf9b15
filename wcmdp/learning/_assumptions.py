"""Whether a log speaks against the model that is fitted to it."""

import numpy as np
from scipy import sparse, special

from wcmdp._arrays import Floats
from wcmdp.learning.chains import normalised
from wcmdp.learning.logs import Log

_SIGNIFICANT = 1e-3  # So that a doubt is seldom raised by chance.
_FEWEST_EXPECTED = 5  # Cells with fewer make the chi-square test unreliable.
_FEWEST_ARMS = 10
_MOST_GROUPS = 50  # Past this, each has too few steps to be tested.
_STATES_TESTED = 5


def _history_matters(log: Log) -> float:
    """The p-value of Anderson and Goodman's test: is the next state independent of the last?"""
    size = len(log.labels.states)
    is_second = (log.gaps[:-2] == 1) & (log.gaps[1:-1] == 1)
    # Each key is a move, and then the state before it.
    keys = log.moves[1:] * size + log.states[:-2]
    keys, counts = np.unique(keys[is_second], return_counts=True)
    statistic, freedom = 0.0, 0
    for own in np.split(np.arange(len(keys)), np.flatnonzero(np.diff(keys // size**2)) + 1):
        then, earlier = np.divmod(keys[own] % size**2, size)
        places = [np.unique(part, return_inverse=True)[1] for part in (earlier, then)]
        table = sparse.coo_array((counts[own], places)).toarray() if len(own) else np.zeros((0, 0))
        while min(table.shape) > 1:
            before, after = table.sum(axis=1), table.sum(axis=0)
            expected = np.outer(before, after) / max(table.sum(), 1)
            if expected.min() >= _FEWEST_EXPECTED:
                statistic += ((table - expected) ** 2 / expected).sum()
                freedom += (len(before) - 1) * (len(after) - 1)
                break
            if before.min() <= after.min():
                table = np.delete(table, before.argmin(), axis=0)
            else:
                table = np.delete(table, after.argmin(), axis=1)
    return float(special.chdtrc(freedom, statistic)) if freedom else np.nan


def _arms_differ(log: Log, single: Floats) -> float:
    """The p-value of a test whether an arm's surprises, such as staying put, go together."""
    if not single.any():
        return np.nan
    size, is_single = single.shape[3], log.gaps[:-1] == 1
    # A row for each arm, and a column for each move that was ever made.
    made = np.flatnonzero(single)
    columns = (single.reshape(-1) > 0).cumsum() - 1
    starts = np.flatnonzero(np.diff(log.arms[:-1][is_single], prepend=-1, append=-1))
    arrays = np.ones(starts[-1]), columns[log.moves[is_single]], starts
    by_arm = sparse.csr_array(arrays, shape=(len(starts) - 1, len(made)))
    (rows, then), chances = np.divmod(made, size), normalised(single).reshape(-1, size)
    common = np.argsort(-single.sum(axis=(0, 1, 2)))[:_STATES_TESTED]
    scores = []
    for target in [rows % size, *common]:
        surprises = (then == target) - chances[rows, target]
        # The products of different steps have mean 0 if all arms follow one chain.
        products = (by_arm @ surprises) ** 2 - by_arm @ surprises**2
        if np.count_nonzero(products.round(12)) >= _FEWEST_ARMS:
            scores.append(products.sum() / np.linalg.norm(products))
    return min(float(special.ndtr(-max(scores))) * len(scores), 1.0) if scores else np.nan


def doubts(log: Log, single: Floats) -> tuple[list[str], list[str]]:
    """What the log speaks against, and a sentence for each assumption that it does not."""
    types = log.labels.shape[0]
    if types > _MOST_GROUPS:
        return [], [
            "With this many types, the Markov assumption is not checked; fit one chain for that."
        ]
    within = "arms of one type" if types > 1 else "all arms"
    checks = [
        (
            _history_matters(log),
            "the Markov assumption",
            "the next state depends on the one before the present too. Put more "
            "of the past into the state",
        ),
        (
            _arms_differ(log, single),
            f"the assumption that {within} are the same",
            "arms differ by more than chance. Fit a type for each group or each arm, with by=",
        ),
    ]
    against, others = [], []
    for chance, what, meaning in checks:
        if chance < _SIGNIFICANT:
            against.append(f"The log speaks against {what} (p < {_SIGNIFICANT}): {meaning}.")
        elif np.isnan(chance):
            others.append(f"The log is too short to check {what}.")
        else:
            others.append(f"A check found nothing against {what} (p = {chance:.2g}).")
    return against, others
