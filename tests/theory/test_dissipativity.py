"""The relaxation's duals, and the finite-horizon values."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from tests.cases import bandits, machines, starts
from wcmdp.testing import models, plans, populations
from wcmdp.theory import bias, coupling_coefficient, least_rotated_cost, settling


def near(model):
    return 1e-6 * oracles.size(model)


def W(model, x, horizon, terminal=None):
    return wcmdp.plan(model, x, horizon, terminal).value


def another_start(data, model):
    counts = data.draw(populations(model))
    return counts / counts.sum()


@given(models(max_types=2), st.data())
def test_the_rotated_cost_is_never_negative_and_is_0_at_the_optimum(model, data):
    fluid, y = wcmdp.relax(model), data.draw(plans(model))
    stored = np.vdot(fluid.storage, y.sum(axis=-2) - oracles.phi(model, y))
    cost = fluid.gain - np.vdot(model.rewards, y) + stored
    assert cost >= -near(model)
    assert fluid.rotated_cost(y) == pytest.approx(cost, abs=near(model))
    assert fluid.rotated_cost(fluid.occupancy) == pytest.approx(0, abs=near(model))


@given(models())
def test_strong_duality_and_complementary_slackness(model):
    fluid, m = wcmdp.relax(model), oracles.arrays(model)
    net = m.r[0] - np.tensordot(fluid.prices, m.D[:, 0], 1) + m.P[0] @ fluid.storage - fluid.storage
    best = net[model.allowed].max()
    assert best + fluid.prices @ m.b == pytest.approx(fluid.gain, abs=near(model))
    assert np.vdot(fluid.occupancy, best - net) == pytest.approx(0, abs=near(model))
    assert (m.signs * fluid.prices >= 0).all()
    assert (np.abs(fluid.prices * (fluid.use - m.b)) <= near(model)).all()
    assert fluid.storage.min() == 0


@given(starts(), st.integers(1, 5))
def test_identity_36(case, horizon):
    model, x = case
    fluid, m = wcmdp.relax(model), oracles.arrays(model)
    rotated = fluid.gain - model.rewards + fluid.storage - m.P[0] @ fluid.storage
    least = -oracles.horizon_value(model.replace(rewards=-rotated), x, horizon)
    assert least_rotated_cost(model, x, horizon) == pytest.approx(least, abs=near(model))


@given(starts())
def test_l_is_not_negative_never_falls_and_is_0_at_the_steady_state(case):
    model, x = case
    assert np.diff(settling(model, x, range(1, 6)), prepend=0).min() >= -near(model)
    steady = wcmdp.relax(model).occupancy.sum(axis=0)
    assert least_rotated_cost(model, steady, 5) == pytest.approx(0, abs=near(model))


@given(starts(), st.data(), st.integers(1, 5), st.floats(0.01, 0.99))
def test_w_is_concave(case, data, horizon, part):
    (model, x), other = case, another_start(data, case[0])
    chord = part * W(model, x, horizon) + (1 - part) * W(model, other, horizon)
    assert W(model, part * x + (1 - part) * other, horizon) >= chord - near(model)


@given(starts(), st.data(), st.integers(2, 5))
def test_w_obeys_the_dynamic_programming_step(case, data, horizon):
    model, x = case
    best = wcmdp.plan(model, x, horizon)

    def through(y):
        return np.vdot(model.rewards, y) + W(model, oracles.phi(model, y), horizon - 1)

    assert through(best.occupancy[0]) == pytest.approx(best.value, abs=near(model))
    assert through(data.draw(plans(model, x))) <= best.value + near(model)


@given(starts(), st.data(), st.integers(1, 3), st.sampled_from([1, 4, 30]))
def test_where_arms_couple_w_is_lipschitz_and_its_mean_tends_to_g(case, data, k, horizon):
    """Lemma C.1, with the coupling coefficient."""
    model, x = case
    rho = coupling_coefficient(model, k)
    assume(rho > 0)
    constant, other = k / rho * np.ptp(model.rewards[model.allowed]), another_start(data, model)
    value = W(model, x, horizon)
    distance = np.abs(x - other).sum()
    assert abs(value - W(model, other, horizon)) <= constant * distance + near(model)
    assert abs(value / horizon - wcmdp.relax(model).gain) <= 2 * constant / horizon + near(model)


@given(bandits(senses=("<=",)), st.data())
def test_lemma_c1_as_written_for_k_1(model, data):
    x, other = another_start(data, model), another_start(data, model)
    constant = 1 / wcmdp.theory.ergodicity_coefficient(model, 1)
    assert abs(W(model, x, 8) - W(model, other, 8)) <= constant * np.abs(x - other).sum() + 1e-7


@given(bandits(), st.integers(1, 2))
def test_the_storage_has_a_bounded_span(model, k):
    """Corollary F.8, with the coupling coefficient, and as written for k = 1 under "<="."""
    (pulls,), span = model.resources, np.ptp(wcmdp.relax(model).storage)
    steps = [k / coupling_coefficient(model, k)]
    if pulls.sense == "<=":
        steps.append(1 / wcmdp.theory.ergodicity_coefficient(model, 1))
    for length in steps:
        assert span <= length * (1 + length * pulls.budget)


def test_the_bias_has_its_closed_form():
    # With the whole budget spent, the share that is up closes 0.2 of its distance from 0.5 a step.
    assert bias(machines(), [0.2, 0.8]) - bias(machines(), [0.5, 0.5]) == pytest.approx(-0.3 / 0.2)
    # From all up, the first step's budget of 0.1 repairs is lost, at a price of 5.
    assert settling(machines(), [1, 0], [1, 2, 20]) == pytest.approx([0.5] * 3)
    assert bias(machines(), [1, 0]) == pytest.approx(5 - 0.5)


def test_no_bias_is_claimed_where_the_bound_is_out_of_reach():
    with pytest.raises(wcmdp.NotApplicableError, match="still rises"):
        bias(wcmdp.Model([np.eye(2)], [[1, 0]]), [0, 1])
