"""Long-run distributions and values of Markov chains, which may be periodic or multichain."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, csr_array
from scipy.sparse.linalg import spsolve

from wcmdp._util.arrays import Array, Counts, Flags, Floats

_TINY = 1e-280  # Floor on an exit probability that has underflowed, to avoid dividing by 0.
# Power iterations to find a frequently visited state. Every state is a valid reference, but
# a frequent one loses fewer digits, so a rough answer is enough.
_WARM_UP = 100


def until_exit(stay: Floats | csr_array, leave: Floats, earned: Floats) -> Floats:
    """The expected total of ``earned[state, column]`` until the chain leaves a set of states.

    This solves ``(I - stay) x = earned``. ``stay`` has the transitions within the set, and
    ``leave[state]`` is the probability of leaving it, or 1 minus the row's sum.

    A dense chain is solved by block elimination with no subtraction, as in Grassmann, Taksar and
    Heyman (1985). Chains on the counts of arms have exit probabilities as small as 0.1 ** arms,
    which an ordinary solve loses to cancellation.
    """
    if sparse.issparse(stay):
        system = sparse.csc_array(sparse.eye_array(len(earned)) - stay)
        return spsolve(system, earned).reshape(earned.shape) if len(earned) else earned
    half = len(stay) // 2
    if not half:
        return earned / np.maximum(leave[:, None], _TINY)
    across = stay[:half, half:]
    first = until_exit(
        stay[:half, :half],
        leave[:half] + across.sum(axis=1),
        np.column_stack([across, leave[:half], earned[:half]]),
    )
    rest, back = across.shape[1], stay[half:, :half] @ first
    second = until_exit(
        stay[half:, half:] + back[:, :rest],
        leave[half:] + back[:, rest],
        earned[half:] + back[:, rest + 1 :],
    )
    return np.vstack([first[:, rest + 1 :] + first[:, :rest] @ second, second])


def discounted(chain: Floats | csr_array, rewards: Floats, factor: float) -> Floats:
    """``[state]``: the sum of rewards, where step t counts ``factor**t``.

    Given a sparse chain's transpose, and an initial distribution as ``rewards``, this gives the
    discounted number of visits to each state.
    """
    return until_exit(factor * chain, np.full(len(rewards), 1 - factor), rewards[:, None])[:, 0]


def _classes(chain: Floats | csr_array) -> tuple[list[Counts], Flags]:
    """The states of each closed communicating class, and a mask of the transient states."""
    edges = sparse.csr_array(chain > 0)
    count, classes = csgraph.connected_components(edges, connection="strong")
    tails, heads = edges.nonzero()
    closed = np.setdiff1d(np.arange(count), classes[tails[classes[tails] != classes[heads]]])
    return [np.flatnonzero(classes == entry) for entry in closed], ~np.isin(classes, closed)


def long_run(chain: csr_array, start: Floats) -> Floats:
    """The long-run share of time in each state (the Cesaro limit), from distribution ``start``."""
    closed, transient = _classes(chain)
    visits = discounted(chain[transient][:, transient].T, start[transient], 1.0).clip(0)
    arriving, shares = start + visits @ chain[transient], np.zeros(len(start))
    for members in closed:
        # The stationary distribution is proportional to the expected visits to each state
        # between two visits to a reference state.
        reference, others = members[:1], members[1:]
        leaving = chain[reference][:, others].toarray()[0]
        visits = np.append(1, discounted(chain[others][:, others].T, leaving, 1.0).clip(0))
        shares[members] = arriving[members].sum() * visits / visits.sum()
    return shares


def _recurrent(chain: Array, rewards: Array) -> tuple[float, Array]:
    """The gain and bias of an irreducible chain, by the renewal-reward theorem.

    A cycle ends at each return to a frequently visited reference state, whose bias is 0.
    """
    visits = np.ones(len(chain))
    for _ in range(_WARM_UP):
        visits += visits @ chain
    reference = int(visits.argmax())
    others = np.flatnonzero(np.arange(len(chain)) != reference)
    earned = np.column_stack([rewards, np.ones(len(chain))])
    ahead = np.zeros_like(earned)
    ahead[others] = until_exit(
        chain[np.ix_(others, others)], chain[others, reference], earned[others]
    )
    total, steps = earned[reference] + chain[reference] @ ahead
    gain = float(total / steps)
    return gain, ahead[:, 0] - gain * ahead[:, 1]


def gain_and_bias(chain: Array, rewards: Array) -> tuple[Array, Array]:
    """The gain and the bias of each state, as in multichain policy evaluation (Puterman 1994).

    The bias is 0 in a frequently visited state or, with several closed classes, in the first
    state of each.
    """
    closed, transient = _classes(chain)
    gain, bias = np.zeros(len(chain)), np.zeros(len(chain))
    for members in closed:
        gain[members], bias[members] = _recurrent(chain[np.ix_(members, members)], rewards[members])
        # Policy iteration needs an unchanged class to keep its bias, whichever reference it gets.
        if len(closed) > 1:
            bias[members] -= bias[members[0]]
    if transient.any():
        stay, out = chain[np.ix_(transient, transient)], chain[np.ix_(transient, ~transient)]
        leave = out.sum(axis=1)
        if len(closed) == 1:
            gain[transient] = gain[~transient][0]
        else:
            gain[transient] = until_exit(stay, leave, out @ gain[~transient, None])[:, 0]
        earned = (rewards - gain)[transient] + out @ bias[~transient]
        bias[transient] = until_exit(stay, leave, earned[:, None])[:, 0]
    return gain, bias
