"""Keeping a policy away from what the log never showed."""

import numpy as np

from wcmdp._util.arrays import Flags
from wcmdp.model import Model, in_full, labels_of, variants

_DISCOUNT, _SWEEPS = 0.9, 60  # Enough to rank the states.


def with_unseen_pairs_avoided(model: Model, seen: Flags, possible: Flags) -> Model:
    """Forbid unseen pairs where the budgets can do without them; the rest lead to the worst state.

    ``seen`` is ``[type, action, state]``, and ``possible`` is ``[action, state, next state]``.
    """
    if seen.all():
        return model
    labels = labels_of(model)
    allowed, free = model.allowed.reshape(labels.shape), np.ones(labels.shape, dtype=bool)
    for entry in model.resources:
        for use in variants(entry.consumption):
            free &= (in_full(use, labels) == 0) & (entry.sense == "<=")
    has_way_out = (allowed & seen & free).any(axis=1, keepdims=True)
    needed = ~has_way_out & (free | ~(allowed & free).any(axis=1, keepdims=True))
    allowed = allowed & (seen | needed)

    moves = model.transitions.reshape(*labels.shape, -1).copy()
    rewards = np.mean([in_full(own, labels) for own in variants(model.rewards)], axis=0)
    values = np.zeros(labels.shape[::2])
    for _ in range(_SWEEPS):
        reachable = np.where(possible, values[:, None, None], np.inf)
        ahead = np.where(seen, np.einsum("tasz,tz->tas", moves, values), reachable.min(axis=3))
        values = np.where(allowed, rewards + _DISCOUNT * ahead, -np.inf).max(axis=1)
    moves[~seen] = np.eye(len(labels.states))[reachable.argmin(axis=3)[~seen]]
    return model.replace(
        transitions=moves.reshape(model.transitions.shape),
        allowed=allowed.reshape(model.allowed.shape),
    )
