"""Keeping a policy away from what the log never showed."""

import numpy as np

from wcmdp._util.arrays import Flags
from wcmdp.model import Model, in_full, labels_of, variants

# Value iteration only has to find the worst state, so it is short. Set by judgement, so that the
# discount over all sweeps is near 0.
_DISCOUNT = 0.9
_SWEEPS = 60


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
    # An unseen pair stays allowed only where no seen action is free of all budgets.
    has_way_out = (allowed & seen & free).any(axis=1, keepdims=True)
    needed = ~has_way_out & (free | ~(allowed & free).any(axis=1, keepdims=True))
    allowed = allowed & (seen | needed)

    transitions = model.transitions.reshape(*labels.shape, -1).copy()
    rewards = np.mean([in_full(variant, labels) for variant in variants(model.rewards)], axis=0)
    values = np.zeros(labels.shape[::2])
    for _ in range(_SWEEPS):
        reachable = np.where(possible, values[:, None, None], np.inf)
        next_values = np.where(
            seen, np.einsum("tasz,tz->tas", transitions, values), reachable.min(axis=3)
        )
        values = np.where(allowed, rewards + _DISCOUNT * next_values, -np.inf).max(axis=1)
    transitions[~seen] = np.eye(len(labels.states))[reachable.argmin(axis=3)[~seen]]
    return model.replace(
        transitions=transitions.reshape(model.transitions.shape),
        allowed=allowed.reshape(model.allowed.shape),
    )
