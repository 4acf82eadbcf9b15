import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from tests.cases import machines, starts
from wcmdp import Deadline, Discounted, InfeasibleError, ModelError, Resource
from wcmdp.testing import models


def solved(lp):
    pyo.SolverFactory("appsi_highs").solve(lp)
    return pyo.value(lp.reward)


@given(models(max_types=3))
def test_the_relaxation_agrees_with_scipy(model):
    expected = oracles.steady_value(model)
    assert wcmdp.relax(model).gain == pytest.approx(expected, abs=1e-7 * oracles.size(model))


@given(starts(max_types=2), st.integers(1, 5), st.sampled_from([1.0, 0.9]))
def test_the_plan_agrees_with_scipy(case, horizon, discount):
    model, x = case
    terminal = oracles.size(model) * np.cos(np.arange(x.size)).reshape(x.shape)
    if discount < 1:
        model = model.replace(objective=Discounted(discount), initial=model.states[0])
    found = wcmdp.plan(model, x, horizon, terminal)
    expected = oracles.horizon_value(model, x, horizon, terminal, discount)
    assert found.value == pytest.approx(expected, abs=1e-6 * oracles.size(model))
    for y in found.occupancy:
        assert y.sum(axis=-2) == pytest.approx(x, abs=1e-7)
        assert (oracles.excess(model, y) <= 1e-7).all()
        x = oracles.phi(model, y)


def test_the_pyomo_relaxation_can_be_extended_and_exported(tmp_path):
    lp = wcmdp.lp.steady_state(machines())
    assert solved(lp) == pytest.approx(0.5)
    lp.cap = pyo.Constraint(expr=lp.y["run", "up"] <= 0.3)
    assert solved(lp) == pytest.approx(0.3)
    lp.write(str(tmp_path / "model.lp"), io_options={"symbolic_solver_labels": True})
    assert "budget(crew)" in (tmp_path / "model.lp").read_text()


def test_the_pyomo_plan_takes_a_new_start():
    lp = wcmdp.lp.finite_horizon(machines(), [1, 0], 2)
    assert solved(lp) == pytest.approx(1 + 0.8)
    lp.x.store_values({"up": 0, "down": 1})
    assert solved(lp) == pytest.approx(0.1)


def test_the_free_action_need_not_be_first():
    model = machines()
    swapped = wcmdp.Model(
        model.transitions[::-1], model.rewards[::-1], [Resource("c", [1, 0], 0.1)]
    )
    assert wcmdp.LPUpdate().controller(swapped, 20).allocate([10, 10]).tolist() == [[0, 2], [10, 8]]


def test_one_huge_penalty_does_not_hide_the_other_rewards():
    model = wcmdp.problem("random")
    rewards, allowed = model.rewards.copy(), model.allowed.copy()
    rewards[1, 0], allowed[1, 0] = -1e9, False
    expected = oracles.steady_value(model.replace(allowed=allowed))
    assert wcmdp.relax(model.replace(rewards=rewards)).gain == pytest.approx(expected)


@pytest.mark.parametrize("method", ["flat", "decomposition"])
def test_impossible_budgets_are_named(method):
    clash = [
        Resource("crew", [0, 1], 0.1),
        Resource("power", [1, 1], 5),
        Resource("service", [0, 1], 0.2, sense=">="),
    ]
    with pytest.raises(InfeasibleError, match="budgets of 'crew', 'service' together"):
        wcmdp.relax(machines(resources=clash), method=method)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda m: wcmdp.plan(m, [1, 0], 10**9), wcmdp.TooLargeError, "shorten the horizon"),
        (lambda m: wcmdp.plan(m, [1, 0], 0), ModelError, "horizon must be a whole number"),
        (lambda m: wcmdp.plan(m, [1, 0, 0]), ModelError, r"x: got shape \(3,\)"),
        (lambda m: wcmdp.plan(m, [1, 0], terminal="dual"), ModelError, "terminal must be"),
        (lambda m: wcmdp.relax(m.with_budget("crew", total=3)), ModelError, "number of arms"),
        (lambda m: wcmdp.relax(m, method="fast"), ModelError, "method must be"),
        (lambda m: wcmdp.relax("rmab/yan"), ModelError, r"use wcmdp.problem\(name\)"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call(machines())


@given(models(max_resources=0, max_types=2), st.sampled_from(["flat", "decomposition"]))
def test_without_a_binding_budget_the_bounds_are_dynamic_programming(model, method):
    model = model.replace(resources=[Resource("slack", np.ones(len(model.actions)), 2)])
    shares, near = oracles.arrays(model).shares, 1e-6 * oracles.size(model)
    terminal = oracles.size(model) * np.cos(np.arange(len(model.states)))
    for objective, values in [
        (Discounted(0.8), oracles.one_arm_values(model, 120, 0.8)),
        (Deadline(4, terminal), oracles.one_arm_values(model, 4, terminal=terminal)),
    ]:
        found = wcmdp.relax(model.replace(objective=objective, initial="0"), method=method)
        assert found.gain == pytest.approx(shares @ values[:, 0], abs=near)


def test_budgets_vary_by_step():
    model = machines([0.3, 0, 0.2], objective=Deadline(3, [10, 0]), initial="down")
    # 0.3 come up and earn twice as they decay; 0.2 more come up just for the terminal reward.
    assert wcmdp.relax(model).gain == pytest.approx(0.3 + 0.24 + 10 * (0.192 + 0.2))
