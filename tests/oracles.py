"""Independent computations. They read a model's public fields, and share no code with wcmdp."""

from functools import reduce
from itertools import product
from types import SimpleNamespace

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag
from scipy.optimize import linprog

SIGNS = {"<=": 1, "==": 0, ">=": -1}


def _dense(given):
    if isinstance(given, tuple):
        return np.array([_dense(entry) for entry in given])
    return given.toarray() if sparse.issparse(given) else given


def arrays(model):
    """The model as ``[type, action, state]`` arrays."""
    shape = (len(model.types or "1"), len(model.actions), len(model.states))
    use = [entry.consumption for entry in model.resources]
    use = [np.broadcast_to(row[:, None] if row.ndim == 1 else row, shape) for row in use]
    return SimpleNamespace(
        P=_dense(model.transitions).reshape(*shape, -1),
        r=model.rewards.reshape(shape),
        D=np.reshape(use, (-1, *shape)),
        b=np.array([np.ravel(entry.budget)[0] for entry in model.resources], dtype=float),
        signs=np.array([SIGNS[entry.sense] for entry in model.resources]),
        allowed=model.allowed.reshape(shape),
        shares=np.ones(1) if model.shares is None else model.shares,
    )


def size(model):
    """What tolerances on rewards are shares of."""
    return np.abs(model.rewards).max() or 1.0


def phi(model, y):
    """The mean population after one step."""
    m = arrays(model)
    return np.einsum("tas,tasz->tz", y.reshape(m.r.shape), m.P).reshape(y.sum(axis=-2).shape)


def excess(model, taken, arms=1):
    """By resource: how far ``taken`` breaks the budget, in units of the largest consumption."""
    m = arrays(model)
    over = np.tensordot(m.D, taken.reshape(m.r.shape), axes=3) - arms * m.b
    return np.where(m.signs == 0, np.abs(over), m.signs * over) / _units(m)


def assert_valid(model, taken, counts):
    """Whole arms, one allowed action each, within every budget."""
    assert taken.dtype.kind == "i"
    assert (taken >= 0).all()
    assert np.array_equal(taken.sum(axis=-2), counts)
    assert not taken[~model.allowed].any()
    assert (excess(model, taken, np.sum(counts)) <= 1e-10 * np.sum(counts)).all()


def _units(m):
    largest = np.abs(m.D).max(axis=(1, 2, 3))
    return np.where(largest > 0, largest, np.where(m.b != 0, np.abs(m.b), 1))


def _flows(m):
    here = block_diag(*[np.tile(np.eye(m.r.shape[2]), m.r.shape[1])] * len(m.r))
    return here, block_diag(*[own.reshape(-1, m.r.shape[2]).T for own in m.P])


def _maximise(m, cost, equal, amounts, steps):
    use = np.kron(np.eye(steps), m.D.reshape(len(m.D), m.r.size) / _units(m)[:, None])
    b, signs = np.tile(m.b / _units(m), steps), np.tile(m.signs, steps)
    unit = np.abs(cost).max() or 1
    found = linprog(
        -cost / unit,
        (use * signs[:, None])[signs != 0],
        (b * signs)[signs != 0],
        np.vstack([equal, use[signs == 0]]),
        np.append(amounts, b[signs == 0]),
        [(0, None if fine else 0) for fine in np.tile(m.allowed.reshape(-1), steps)],
        options={"dual_feasibility_tolerance": 1e-10, "primal_feasibility_tolerance": 1e-9},
    )
    assert found.success, found.message
    return -found.fun * unit


def steady_value(model):
    """The relaxation (5), through SciPy."""
    m = arrays(model)
    here, arriving = _flows(m)
    mass = np.kron(np.eye(len(m.r)), np.ones(m.r[0].size))
    amounts = np.append(np.zeros(len(here)), m.shares)
    return _maximise(m, m.r.reshape(-1), np.vstack([here - arriving, mass]), amounts, 1)


def horizon_value(model, x, steps, terminal=None, discount=1.0):
    """The finite-horizon problem (8), through SciPy."""
    m = arrays(model)
    here, arriving = _flows(m)
    cost = np.outer(discount ** np.arange(steps), m.r)
    if terminal is not None:
        cost[-1] += discount**steps * np.ravel(terminal) @ arriving
    equal = np.kron(np.eye(steps), here) - np.kron(np.eye(steps, k=-1), arriving)
    amounts = np.append(x, np.zeros((steps - 1) * len(here)))
    return _maximise(m, cost.reshape(-1), equal, amounts, steps)


def one_arm_values(model, steps, discount=1.0, terminal=0.0):
    """``[type, state]``: backward induction without any budget."""
    m = arrays(model)
    values = np.zeros(m.r[:, 0].shape) + terminal
    for _ in range(steps):
        worth = m.r + discount * np.einsum("tasz,tz->tas", m.P, values)
        values = np.where(m.allowed, worth, -np.inf).max(axis=1)
    return values


def product_chain(model, kinds):
    """Every joint state, and for each the (actions, reward, law) of all feasible joint actions."""
    m, arms = arrays(model), len(kinds)
    states, options = list(product(range(m.r.shape[2]), repeat=arms)), []
    for state in states:
        options.append([])
        for action in product(range(m.r.shape[1]), repeat=arms):
            at, taken = (kinds, action, state), np.zeros(m.r.shape)
            np.add.at(taken, at, 1)
            if m.allowed[at].all() and (excess(model, taken, arms) <= 1e-10).all():
                options[-1].append((action, m.r[at].mean(), reduce(np.kron, m.P[at])))
    return states, options


def product_optimum(model, kinds, start):
    """The best average reward from the joint state ``start``, by the multichain LP."""
    states, options = product_chain(model, kinds)
    each, rows, limits = np.eye(len(states)), [], []
    for own, choices in zip(each, options, strict=True):
        for _, reward, law in choices:
            rows += [np.append(law - own, 0 * own), np.append(-own, law - own)]
            limits += [0, -reward / size(model)]
    cost = np.append(np.ones(len(states)), np.zeros(len(states)))
    found = linprog(cost, rows, limits, bounds=(None, None))
    assert found.success, found.message
    return found.x[states.index(tuple(start))] * size(model)


def product_values(model, kinds, start, steps, discount=1.0, terminal=None):
    """The best total reward from the joint state ``start``, by backward induction."""
    states, options = product_chain(model, kinds)
    values = np.array([0 if terminal is None else np.mean(terminal[list(s)]) for s in states])
    for _ in range(steps):
        values = np.array(
            [max(r + discount * law @ values for _, r, law in own) for own in options]
        )
    return values[states.index(tuple(start))]


def long_run(chain):
    """The Cesaro limit of a Markov chain's powers."""
    limit = (np.eye(len(chain)) + chain) / 2
    for _ in range(50):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    return limit
