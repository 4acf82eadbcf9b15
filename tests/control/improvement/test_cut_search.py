"""With two steps left, the search finds the best whole first step by the plan's value."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import wcmdp
from wcmdp import Deadline, Resource
from wcmdp.control.improvement import neighbours
from wcmdp.layout import Moment, Population

ARMS, STATES = 4, [0, 0, 1, 2]
USE = np.array([[0, 2, 3], [0, 3, 1]])
WAYS = np.array(list(product(range(3), repeat=ARMS)))


def drawn(seed, second):
    rng = np.random.default_rng(seed)
    resources = [Resource("a", USE[0], total=4), Resource("b", USE[1], total=3, **second)]
    rewards = rng.random((3, 3)) + np.array([[0], [1], [1]])
    transitions, goal = rng.dirichlet([0.3] * 3, (3, 3)), Deadline(2, 6 * rng.random(3))
    return wcmdp.Model(transitions, rewards, resources, objective=goal, initial=[0.5, 0.25, 0.25])


def value(model, actions):
    """The first step's reward, and the optimum of the last step in fractions of arms."""
    used, second = USE[:, actions].sum(axis=1), model.resources[1]
    over = max(used[1] - 3, 0)
    if used[0] > 4 or (over and second.penalty is None):
        return -np.inf
    saved = 3 - used[1] if second.hold == "cumulative" else 0
    last = model.rewards + model.transitions @ model.objective.terminal
    found = linprog(
        np.append(-last.ravel(), second.penalty or 1e6),
        A_ub=np.column_stack([np.repeat(USE, 3, axis=1), [0, -1]]),
        b_ub=[4, 3 + saved],
        A_eq=np.column_stack([np.tile(np.eye(3), 3), np.zeros(3)]),
        b_eq=model.transitions[actions, STATES].sum(axis=0),
    )
    return model.rewards[actions, STATES].sum() - (second.penalty or 0) * over - found.fun


SECOND = st.sampled_from([{}, {"hold": "cumulative"}, {"penalty": 0.4}])


@given(st.integers(0, 10**6), SECOND, st.booleans())
def test_both_masters_reach_the_best_first_step(seed, second, by_program):
    model = drawn(seed, second)
    best = max(value(model, way) for way in WAYS if USE[0, way].sum() <= 4)
    stated = model.replace(constraints=lambda step: None) if by_program else model
    decision = wcmdp.LPUpdate().controller(stated).propose([str(state) for state in STATES])
    assert decision.method == ("integer program" if by_program else "rounding")
    assert value(model, list(map(int, decision.actions))) == pytest.approx(best, abs=2e-3)


@given(st.integers(0, 10**6), st.sampled_from(["<=", ">="]))
def test_the_neighbours_are_all_that_fit_and_gain_enough(seed, sense):
    rng = np.random.default_rng(seed)
    model = drawn(seed, {"sense": sense})
    population, values = Population(model, ARMS), rng.random(9)

    def allocation(way):
        return np.bincount(3 * way + STATES, minlength=9)

    centre, used = allocation(np.array([1, 0, 0, 0])), USE[:, WAYS].sum(axis=2)
    fits = (used[0] <= 4) & (used[1] <= 3 if sense == "<=" else used[1] >= 3)
    wanted = {
        tuple(other)
        for other in map(allocation, WAYS[fits])
        if np.abs(other - centre).sum() <= 4 and values @ (other - centre) > 0.1
    }
    prices = rng.random(2) * [1, 1 if sense == "<=" else -1]
    near = neighbours(population, centre.reshape(3, 3), Moment(), values, prices, 0.1, [2])
    found = [near.allocation(at).ravel() for at in range(len(near.times))]
    assert near.change(values) == pytest.approx([values @ (other - centre) for other in found])
    assert {tuple(other) for other in found if values @ (other - centre) > 0.1} == wanted


def test_the_search_is_left_out_where_two_trials_would_take_too_long(monkeypatch):
    """In these models it gains over the rounding. A plan has 2 x (9 + 12 + 27) nonzeros."""
    models = [drawn(seed, {}) for seed in (8, 26, 32)]

    def values(effort):
        monkeypatch.setattr("wcmdp.control.improvement._cut_search._EFFORT", effort)
        return sum(value(model, wcmdp.LPUpdate().controller(model).act(STATES)) for model in models)

    assert values(1) == values(1.9 * 96) < values(3 * 96) <= values(10**6)
