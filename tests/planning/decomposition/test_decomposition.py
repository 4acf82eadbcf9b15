import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from tests.cases import starts
from wcmdp import Deadline, Decomposition, Discounted
from wcmdp.testing import models

OBJECTIVES = [None, Discounted(0.9), Deadline(5)]


def distinct(types, seed=0):
    return wcmdp.problem("random", states=4, actions=3, resources=2, types=types, seed=seed)


@given(models(max_types=4))
def test_the_decomposed_relaxation_matches_scipy(model):
    found, near = wcmdp.relax(model, method="decomposition"), 1e-5 * oracles.size(model)
    assert found.gain == pytest.approx(oracles.steady_value(model), abs=near)
    assert found.gap <= near
    assert (oracles.excess(model, found.occupancy) <= 1e-6).all()


@given(starts(max_types=4), st.integers(1, 5))
def test_the_decomposed_plan_matches_scipy(case, horizon):
    model, x = case
    found, near = wcmdp.plan(model, x, horizon, method="decomposition"), 1e-5 * oracles.size(model)
    assert found.value == pytest.approx(oracles.horizon_value(model, x, horizon), abs=near)
    assert found.bound == pytest.approx(found.value, abs=near)
    for y in found.occupancy:
        assert y.sum(axis=-2) == pytest.approx(x, abs=1e-7)
        assert (oracles.excess(model, y) <= 1e-6).all()
        x = oracles.phi(model, y)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", range(2))
def test_the_routes_agree_and_an_early_stop_is_still_a_bound(objective, seed):
    model = distinct(12, seed).replace(objective=objective, initial="0")
    flat = wcmdp.relax(model, method="flat").gain
    assert wcmdp.relax(model, method="decomposition").gain == pytest.approx(flat, abs=1e-5)
    for rounds in (1, 2, 4):
        early = wcmdp.relax(model, method=Decomposition(max_rounds=rounds))
        assert early.gap > 1e-6
        assert early.gain - early.gap <= flat + 1e-9
        assert early.gain >= flat - 1e-9


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("copies", [3, 250])
def test_copies_of_one_type_match_the_single_type(objective, copies):
    one = wcmdp.problem("maintenance").replace(objective=objective, initial="new")
    many = wcmdp.combine([one] * copies)
    assert wcmdp.relax(many).gain == pytest.approx(wcmdp.relax(one).gain, abs=1e-5)
    assert wcmdp.plan(many, "poor", 4).value == pytest.approx(wcmdp.plan(one, "poor", 4).value)


def test_300_distinct_arms_earn_nearly_the_bound():
    policies = [wcmdp.LPUpdate(), wcmdp.IDPolicy()]
    ours, rival = wcmdp.compare(distinct(300), policies, 300, steps=40, replications=2)
    assert ours.share >= 0.99
    assert ours.gain.mean >= rival.gain.mean


def test_thousands_of_arms_get_a_first_step_as_good_as_the_plans():
    model, rng = distinct(4000), np.random.default_rng(0)
    controller = wcmdp.LPUpdate(3, terminal=None).controller(model, 4000)
    # A start far from the steady state, a jump away from it, and a start like the last.
    for states in (np.zeros(4000, dtype=int), *rng.integers(4, size=(2, 4000))):
        x = np.eye(4, dtype=int)[states]
        y = controller.allocate(x) / 4000
        then = wcmdp.plan(model, oracles.phi(model, y), 2, terminal=None).value
        best = wcmdp.plan(model, x / 4000, 3, terminal=None).bound
        assert np.vdot(model.rewards, y) + then >= best - 3e-4


def test_a_large_sparse_model_is_bounded_and_controlled():
    model = wcmdp.problem("random", states=500, actions=2, resources=1, successors=3)
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), 1000, steps=20, replications=2)
    assert run.bound == pytest.approx(oracles.steady_value(model), abs=1e-5)
    assert run.share > 0.97
    assert np.all(run.use <= 0.15)


def test_later_prices_from_a_sample_change_next_to_no_action(monkeypatch):
    monkeypatch.setattr("wcmdp.planning.replanning._pricing_planner._LEAST_SAMPLE", 1)
    monkeypatch.setattr("wcmdp.planning.replanning._pricing_planner._SAMPLE_PARTS", 5)
    base, rng, arms = wcmdp.problem("rmab/yan", sense="<="), np.random.default_rng(0), 20_000
    transitions = base.transitions * rng.uniform(0.9, 1.1, (arms, 2, 3, 3))
    model = base.replace(
        transitions=transitions / transitions.sum(axis=3, keepdims=True), types=range(arms)
    )
    states = rng.choice(3, arms, p=[0.1, 0.6, 0.3])
    sampled, whole, steady = (
        policy.controller(model, arms).act(states)
        for policy in (
            wcmdp.LPUpdate(10),
            wcmdp.LPUpdate(10, method="decomposition"),
            wcmdp.LPPriority(),
        )
    )
    assert sampled.sum() <= 0.4 * arms
    assert np.mean(sampled != whole) < 0.02 < 0.05 < np.mean(steady != whole)
