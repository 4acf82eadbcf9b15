"""Generated logs, whose true transitions are known."""

import numpy as np
from hypothesis import strategies as st

TRUTH = np.array(
    [
        [[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0.05, 0.15, 0.8]],
        [[0.9, 0.05, 0.05], [0.6, 0.3, 0.1], [0.4, 0.4, 0.2]],
    ]
)


def log_of(transitions, arms, steps, rng, acting=0.3):
    """Columns, from ``transitions[(arm,) action, state, next state]`` and random actions."""
    transitions = np.broadcast_to(transitions, (arms, *transitions.shape[-3:]))
    states, actions = np.empty((2, steps, arms), dtype=int)
    now = rng.integers(transitions.shape[-1], size=arms)
    for step in range(steps):
        states[step], actions[step] = now, rng.random(arms) < acting
        edges = transitions[np.arange(arms), actions[step], now].cumsum(axis=1)
        now = (edges[:, :-1] < rng.random((arms, 1))).sum(axis=1)
    times, ids = np.indices((steps, arms)).reshape(2, -1)
    return {"id": ids, "time": times, "state": states.ravel(), "action": actions.ravel()}


def rows(log, chosen):
    return {name: column[chosen] for name, column in log.items()}


def patients(arms, rng):
    """Two classes: calls help the first much, and the second not at all."""
    good = np.array([[[0.05, 0.8], [0.8, 0.95]], [[0.5, 0.7], [0.5, 0.7]]])[
        rng.integers(2, size=arms)
    ]
    return np.stack([1 - good, good], axis=-1)


GRADES = ["good", "fair", "poor"]
# Waiting only wears a deck, and a repair always improves one that is not good.
DECKS = np.array(
    [[[0.85, 0.12, 0.03], [0, 0.8, 0.2], [0, 0, 1]], [[1, 0, 0], [1, 0, 0], [0.7, 0.3, 0]]]
)


def decks(arms, steps, rng, transitions=DECKS, repairing=(0, 0.1, 0.4), recorded=1.0, seen=1.0):
    """A log in which repairs answer to the state, and only some works and visits are written down.

    ``repairing`` is the chance of one by ``[(arm,) state]``.
    """
    transitions, ids = np.broadcast_to(transitions, (arms, 2, 3, 3)), np.arange(arms)
    states, actions = np.empty((2, steps, arms), dtype=int)
    now, repairing = rng.integers(3, size=arms), np.broadcast_to(repairing, (arms, 3))
    for step in range(steps):
        states[step], actions[step] = now, rng.random(arms) < repairing[ids, now]
        edges = transitions[ids, actions[step], now].cumsum(axis=1)
        now = (edges[:, :-1] < rng.random((arms, 1))).sum(axis=1)
    is_recorded, is_seen = (rng.random(arms * steps) < share for share in (recorded, seen))
    return {
        "id": np.tile(ids, steps),
        "time": np.repeat(np.arange(steps), arms),
        "state": np.where(is_seen, np.array(GRADES)[states.ravel()], ""),
        "action": np.array(["wait", "repair"])[actions.ravel() * is_recorded],
    }


@st.composite
def small_logs(draw, with_gaps=True):
    """Any states and actions for a few arms, of which the first is seen at every step."""
    arms, steps = draw(st.integers(1, 6)), draw(st.integers(4, 8))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    times, ids = np.indices((steps, arms)).reshape(2, -1)
    seen = draw(st.sampled_from([1, 0.7, 0.4])) if with_gaps else 1
    states = rng.choice(GRADES, len(ids), p=rng.dirichlet(np.ones(3)))
    acted = rng.random(len(ids)) < draw(st.sampled_from([0, 0.3]))
    return {
        "id": ids,
        "time": times,
        "state": np.where((rng.random(len(ids)) < seen) | (ids == 0), states, ""),
        "action": np.where(acted, "repair", "wait"),
        "size": rng.normal(size=arms)[ids],
        "site": ids % 2,
    }


LABELS = {"states": GRADES, "actions": ["wait", "repair"], "step": 1}
WAYS_TO_FIT = st.sampled_from(
    [{}, {"prior": None}, {"by": "site"}, {"by": "site", "prior": 1}, {"by": "id"}]
)
