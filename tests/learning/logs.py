"""Generated logs, whose true transitions are known."""

import numpy as np

TRUTH = np.array(
    [
        [[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0.05, 0.15, 0.8]],
        [[0.9, 0.05, 0.05], [0.6, 0.3, 0.1], [0.4, 0.4, 0.2]],
    ]
)


def log_of(moves, arms, steps, rng, acting=0.3):
    """A dict of columns, from ``moves[(arm,) action, state, next state]`` and random actions."""
    moves = np.broadcast_to(moves, (arms, *moves.shape[-3:]))
    states, actions = np.empty((2, steps, arms), dtype=int)
    now = rng.integers(moves.shape[-1], size=arms)
    for step in range(steps):
        states[step], actions[step] = now, rng.random(arms) < acting
        edges = moves[np.arange(arms), actions[step], now].cumsum(axis=1)
        now = (edges[:, :-1] < rng.random((arms, 1))).sum(axis=1)
    times, ids = np.indices((steps, arms)).reshape(2, -1)
    return {"id": ids, "time": times, "state": states.ravel(), "action": actions.ravel()}


def rows(log, chosen):
    return {name: column[chosen] for name, column in log.items()}


def patients(arms, rng):
    """Two kinds: calls help the first much, and the second not at all."""
    good = np.array([[[0.05, 0.8], [0.8, 0.95]], [[0.5, 0.7], [0.5, 0.7]]])[
        rng.integers(2, size=arms)
    ]
    return np.stack([1 - good, good], axis=-1)
