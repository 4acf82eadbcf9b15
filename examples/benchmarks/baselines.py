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
    """``[resource, action, state]``."""
    rows = [entry.consumption.reshape(len(model.actions), -1) for entry in model.resources]
    return np.array([np.broadcast_to(row, model.rewards.shape) for row in rows])


def _start(model: wcmdp.Model, arms: int, rng: np.random.Generator) -> np.ndarray:
    steady = wcmdp.relax(model).occupancy.sum(axis=0)
    return rng.multinomial(arms, steady / steady.sum() if model.initial is None else model.initial)


def _loop(
    model: wcmdp.Model, arms: int, steps: int, first_step: Callable[[np.ndarray], np.ndarray]
) -> float:
    """Plan, round down (the cheapest rounding there is), and draw."""
    rng = np.random.default_rng(0)
    counts, rows = _start(model, arms, rng), model.transitions.reshape(-1, len(model.states))
    began = time.perf_counter()
    for _ in range(steps):
        taken = (arms * first_step(counts / arms) + 1e-6).astype(np.int64)
        taken[0] += counts - taken.sum(axis=0)
        counts = rng.multinomial(taken.reshape(-1), rows).sum(axis=0)
    return (time.perf_counter() - began) / steps


def rebuilt_in_pulp(model: wcmdp.Model, arms: int, steps: int) -> float:
    """(a) A new PuLP program for CBC at each step, which is the paper's method."""
    moves, rewards, use = model.transitions, model.rewards, _use(model)
    pairs, states = list(np.ndindex(rewards.shape)), range(len(model.states))
    ending = moves @ wcmdp.relax(model).storage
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
                lp += here == (total(t - 1, moves[:, :, s]) if t else x[s])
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


def warm_highs(model: wcmdp.Model) -> Callable[[np.ndarray], np.ndarray]:
    """The plan's first step from a program that stays in highspy."""
    (actions, states), shift = model.rewards.shape, sparse.eye_array(HORIZON, k=-1)
    each, present = sparse.eye_array(HORIZON), np.tile(np.eye(states), actions)
    flow = sparse.kron(each, present) - sparse.kron(shift, model.transitions.reshape(-1, states).T)
    use = _use(model).reshape(len(model.resources), -1)
    matrix = sparse.vstack([flow, sparse.kron(each, use)], format="csr")
    matrix.eliminate_zeros()
    cost = np.tile(model.rewards.reshape(-1), (HORIZON, 1))
    cost[-1] += (model.transitions @ wcmdp.relax(model).storage).reshape(-1)
    low, high = (
        [0] * flow.shape[0]
        + [open_end if entry.sense == sense else entry.budget for entry in model.resources]
        * HORIZON
        for sense, open_end in (("<=", -np.inf), (">=", np.inf))
    )
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    upper = np.tile(np.where(model.allowed, np.inf, 0).reshape(-1), HORIZON)
    highs.addVars(cost.size, np.zeros(cost.size), upper)
    highs.changeColsCost(cost.size, np.arange(cost.size, dtype=np.int32), -cost.reshape(-1))
    highs.addRows(len(low), low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    rows = np.arange(states, dtype=np.int32)

    def first_step(x: np.ndarray) -> np.ndarray:
        highs.changeRowsBounds(states, rows, x, x)
        highs.run()
        return np.array(highs.getSolution().col_value[: actions * states]).reshape(actions, states)

    first_step(np.full(states, 1 / states))
    return first_step


def warm_highs_loop(model: wcmdp.Model, arms: int, steps: int) -> float:
    """(c) A tight loop around warm highspy."""
    return _loop(model, arms, steps, warm_highs(model))


def draws_alone(model: wcmdp.Model, arms: int, steps: int, replications: int) -> float:
    """(d) The multinomial draws of a batch, with no decision at all."""
    rng, steady = np.random.default_rng(0), wcmdp.relax(model).occupancy.reshape(-1)
    taken = rng.multinomial(arms, steady / steady.sum(), size=replications)
    rows = model.transitions.reshape(-1, len(model.states))
    began = time.perf_counter()
    for _ in range(steps):
        rng.multinomial(taken, rows).sum(axis=1)
    return (time.perf_counter() - began) / (steps * replications)
