"""Where a Markov chain spends its time."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, csr_array
from scipy.sparse.linalg import spsolve

from wcmdp._arrays import Floats


def long_run(chain: csr_array, start: Floats) -> Floats:
    """The share of all time spent in each state from ``start``, on any chain."""
    count, classes = csgraph.connected_components(chain, connection="strong")
    tails, heads = chain.nonzero()
    closed = np.setdiff1d(np.arange(count), classes[tails[classes[tails] != classes[heads]]])
    passing = ~np.isin(classes, closed)
    arriving = np.where(passing, 0, start)
    if passing.any():
        visits = discounted_visits(chain[passing][:, passing], start[passing], 1.0)
        arriving += np.where(passing, 0, visits @ chain[passing])
    shares = np.zeros(len(start))
    for members in (np.flatnonzero(classes == entry) for entry in closed):
        # Visits to the other states between two visits to the first.
        home, others = members[:1], members[1:]
        leaving = chain[home][:, others].toarray()[0]
        visits = np.append(1, discounted_visits(chain[others][:, others], leaving, 1.0))
        shares[members] = arriving[members].sum() * visits / visits.sum()
    return shares


def discounted_visits(chain: csr_array, start: Floats, factor: float) -> Floats:
    """The expected visits to each state, where step t counts ``factor**t``."""
    if not len(start):
        return start
    system = sparse.csc_array(sparse.eye_array(len(start)) - factor * chain.T)
    return np.atleast_1d(spsolve(system, start)).clip(0)
