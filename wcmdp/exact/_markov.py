"""The gain and bias of a Markov chain, periodic or multichain as it may be."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from wcmdp._arrays import Array

_TINY = 1e-280  # An exit that has underflowed still counts as one.
_WARM_UP = 100  # Steps that are enough to tell a likely state.


def _until_exit(stay: Array, leave: Array, earned: Array) -> Array:
    """Solve ``(I - stay) x = earned``, where each row of ``stay`` sums to ``1 - leave``.

    It eliminates by halves and never subtracts, in the manner of Grassmann, Taksar and Heyman.
    Count chains have exits as unlikely as 0.1 ** arms, which an ordinary solve loses.
    """
    half = len(stay) // 2
    if not half:
        return earned / np.maximum(leave[:, None], _TINY)
    across = stay[:half, half:]
    first = _until_exit(
        stay[:half, :half],
        leave[:half] + across.sum(axis=1),
        np.column_stack([across, leave[:half], earned[:half]]),
    )
    rest, back = across.shape[1], stay[half:, :half] @ first
    second = _until_exit(
        stay[half:, half:] + back[:, :rest],
        leave[half:] + back[:, rest],
        earned[half:] + back[:, rest + 1 :],
    )
    return np.vstack([first[:, rest + 1 :] + first[:, :rest] @ second, second])


def _recurrent(chain: Array, rewards: Array) -> tuple[float, Array]:
    """By renewal at a likely state."""
    visits = np.ones(len(chain))
    for _ in range(_WARM_UP):
        visits += visits @ chain
    home = int(visits.argmax())
    others = np.flatnonzero(np.arange(len(chain)) != home)
    earned = np.column_stack([rewards, np.ones(len(chain))])
    ahead = np.zeros_like(earned)
    ahead[others] = _until_exit(chain[np.ix_(others, others)], chain[others, home], earned[others])
    total, steps = earned[home] + chain[home] @ ahead
    gain = float(total / steps)
    return gain, ahead[:, 0] - gain * ahead[:, 1]


def gain_and_bias(chain: Array, rewards: Array) -> tuple[Array, Array]:
    """``[state]`` each. The bias is 0 in a likely state, or the first of each closed class."""
    count, classes = csgraph.connected_components(sparse.csr_array(chain > 0), connection="strong")
    leaving = ((chain > 0) & (classes[:, None] != classes)).any(axis=1)
    closed = np.setdiff1d(np.arange(count), classes[leaving])
    gain, bias = np.zeros(len(chain)), np.zeros(len(chain))
    for members in (np.flatnonzero(classes == entry) for entry in closed):
        gain[members], bias[members] = _recurrent(chain[np.ix_(members, members)], rewards[members])
        if len(closed) > 1:  # Policy iteration needs a class to keep its bias, whatever its home.
            bias[members] -= bias[members[0]]
    passing = ~np.isin(classes, closed)
    if passing.any():
        stay, out = chain[np.ix_(passing, passing)], chain[np.ix_(passing, ~passing)]
        leave = out.sum(axis=1)
        if len(closed) == 1:
            gain[passing] = gain[~passing][0]
        else:
            gain[passing] = _until_exit(stay, leave, out @ gain[~passing, None])[:, 0]
        earned = (rewards - gain)[passing] + out @ bias[~passing]
        bias[passing] = _until_exit(stay, leave, earned[:, None])[:, 0]
    return gain, bias


def discounted(chain: Array, rewards: Array, factor: float) -> Array:
    """``[state]``: the discounted value."""
    return np.linalg.solve(np.eye(len(chain)) - factor * chain, rewards)
