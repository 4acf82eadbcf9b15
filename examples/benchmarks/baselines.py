"""LP-update written the plain ways, and the random draws alone.

Each function simulates one replication, or a batch for the draws, and returns the seconds per
step. Building the program is left out, which favours these over wcmdp.
"""

import time
from collections.abc import Callable

import highspy
import numpy as np
import pulp
import pyomo.environ as pyo
from scipy import sparse

import wcmdp

HORIZON = 10


def _use(model: wcmdp.Model) -> np.ndarray:
    """``[resource, (type,) action, state]``."""
    rows = [entry.consumption for entry in model.resources]
    rows = [row[:, None] if row.ndim == 1 else row for row in rows]
    return np.array([np.broadcast_to(row, model.rewards.shape) for row in rows])


def _rows(model: wcmdp.Model) -> np.ndarray:
    """``[type, action and state, next state]``."""
    transitions = model.transitions
    if isinstance(transitions, tuple):
        transitions = np.array([matrix.toarray() for matrix in transitions])
    return transitions.reshape(len(model.types or "1"), -1, len(model.states))


def _start(model: wcmdp.Model, arms: int, rng: np.random.Generator) -> np.ndarray:
    """``[(type,) state]``, with as many arms of each type."""
    steady = wcmdp.relax(model, arms=arms).occupancy.sum(axis=-2).clip(0)
    shares = steady / steady.sum(axis=-1, keepdims=True) if model.initial is None else model.initial
    return rng.multinomial(arms // len(model.types or "1"), shares)


def _loop(
    model: wcmdp.Model, arms: int, steps: int, first_step: Callable[[np.ndarray], np.ndarray]
) -> float:
    """Plan, round down (the cheapest rounding there is), and draw."""
    rng = np.random.default_rng(0)
    counts, rows = _start(model, arms, rng), _rows(model)
    began = time.perf_counter()
    for _ in range(steps):
        taken = (arms * first_step(counts / arms) + 1e-6).astype(np.int64)
        taken[..., 0, :] += counts - taken.sum(axis=-2)
        counts = rng.multinomial(taken.reshape(len(rows), -1), rows).sum(1).reshape(counts.shape)
    return (time.perf_counter() - began) / steps


def rebuilt_in_pulp(model: wcmdp.Model, arms: int, steps: int) -> float:
    """(a) A new PuLP program for CBC at each step, which is the paper's method."""
    transitions, rewards, use = model.transitions, model.rewards, _use(model)
    pairs, states = list(np.ndindex(rewards.shape)), range(len(model.states))
    ending = transitions @ wcmdp.relax(model).storage
    senses = {"<=": pulp.LpConstraintLE, "==": pulp.LpConstraintEQ, ">=": pulp.LpConstraintGE}

    def first_step(x: np.ndarray) -> np.ndarray:
        lp = pulp.LpProblem("plan", pulp.LpMaximize)
        y = [
            {
                (a, s): pulp.LpVariable(f"y_{t}_{a}_{s}", 0, int(model.allowed[a, s]))
                for a, s in pairs
            }
            for t in range(HORIZON)
        ]

        def total(t: int, weights: np.ndarray) -> pulp.LpAffineExpression:
            return pulp.lpSum(weights[pair] * y[t][pair] for pair in pairs)

        lp += pulp.lpSum(total(t, rewards) for t in range(HORIZON)) + total(-1, ending)
        for t in range(HORIZON):
            for s in states:
                here = pulp.lpSum(y[t][a, s] for a in range(len(rewards)))
                lp += here == (total(t - 1, transitions[:, :, s]) if t else x[s])
            for entry, weights in zip(model.resources, use, strict=True):
                lp += pulp.LpConstraint(total(t, weights), senses[entry.sense], rhs=entry.budget)
        lp.solve(pulp.PULP_CBC_CMD(msg=False))
        return np.reshape([y[0][pair].value() for pair in pairs], rewards.shape)

    return _loop(model, arms, steps, first_step)


def persistent_pyomo(model: wcmdp.Model, arms: int, steps: int) -> float:
    """(b) One Pyomo model with a mutable start, in Pyomo's persistent HiGHS."""
    lp = wcmdp.lp.finite_horizon(model, model.states[0], HORIZON, "storage")
    solver = pyo.SolverFactory("appsi_highs")
    solver.solve(lp)
    first = list(lp.y[0, :, :])

    def first_step(x: np.ndarray) -> np.ndarray:
        lp.x.store_values(dict(zip(model.states, x.tolist(), strict=True)))
        solver.solve(lp)
        taken = np.zeros(model.rewards.shape)
        taken[model.allowed] = [variable.value for variable in first]
        return taken

    return _loop(model, arms, steps, first_step)


def warm_highs(model: wcmdp.Model, arms: int) -> Callable[[np.ndarray], np.ndarray]:
    """The plan's first step from a program that stays in highspy."""
    transitions = sparse.block_diag(list(map(sparse.csr_array, _rows(model))))
    (pairs, cells), states = transitions.shape, len(model.states)
    each, shift = sparse.eye_array(HORIZON), sparse.eye_array(HORIZON, k=-1)
    present = sparse.kron(
        sparse.eye_array(cells // states), sparse.csr_array(np.tile(np.eye(states), pairs // cells))
    )
    flow = sparse.kron(each, present) - sparse.kron(shift, transitions.T)
    use = _use(model).reshape(len(model.resources), -1)
    matrix = sparse.vstack([flow, sparse.kron(each, use)], format="csr")
    matrix.eliminate_zeros()
    steady = wcmdp.relax(model, arms=arms)
    cost = np.tile(model.rewards.reshape(-1), (HORIZON, 1))
    cost[-1] += transitions @ steady.storage.reshape(-1)
    low, high = (
        [0] * flow.shape[0]
        + [
            open_end if entry.sense == sense else budget
            for entry, budget in zip(model.resources, steady.budgets, strict=True)
        ]
        * HORIZON
        for sense, open_end in (("<=", -np.inf), (">=", np.inf))
    )
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    upper = np.tile(np.where(model.allowed, np.inf, 0).reshape(-1), HORIZON)
    highs.addVars(cost.size, np.zeros(cost.size), upper)
    highs.changeColsCost(cost.size, np.arange(cost.size, dtype=np.int32), -cost.reshape(-1))
    highs.addRows(len(low), low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    rows = np.arange(cells, dtype=np.int32)

    def first_step(x: np.ndarray) -> np.ndarray:
        highs.changeRowsBounds(cells, rows, x.reshape(-1), x.reshape(-1))
        highs.run()
        return np.array(highs.getSolution().col_value[:pairs]).reshape(model.rewards.shape)

    first_step(np.full(cells, 1 / cells))
    return first_step


def warm_highs_loop(model: wcmdp.Model, arms: int, steps: int) -> float:
    """(c) A tight loop around warm highspy."""
    return _loop(model, arms, steps, warm_highs(model, arms))


def draws_alone(model: wcmdp.Model, arms: int, steps: int, replications: int) -> float:
    """(d) The multinomial draws of a batch, with no decision at all."""
    rng, steady = np.random.default_rng(0), wcmdp.relax(model).occupancy.reshape(-1)
    taken = rng.multinomial(arms, steady / steady.sum(), size=replications)
    rows = model.transitions.reshape(-1, len(model.states))
    began = time.perf_counter()
    for _ in range(steps):
        rng.multinomial(taken, rows).sum(axis=1)
    return (time.perf_counter() - began) / (steps * replications)
