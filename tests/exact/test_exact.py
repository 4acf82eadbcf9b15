from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from tests.cases import machines
from wcmdp import Deadline, Discounted, Resource
from wcmdp.exact import evaluate, optimum
from wcmdp.testing import models
from wcmdp_plugins.rmab import FixedOrder

YAN = wcmdp.problem("rmab/yan")
tiny = st.one_of(
    st.tuples(models(3, 3, senses=("<=",), max_types=2), st.sampled_from([2, 3])),
    st.tuples(models(2, 3, max_types=2), st.just(4)),
)


def kinds_of(model, arms):
    return sorted(arm % len(model.types or "1") for arm in range(arms))


# Measured with a separate program, on counts and for 5 arms on the full product chain.
@pytest.mark.parametrize(
    ("arms", "gain"), [(5, 0.1105348), (10, 0.1156218), (20, 0.1189667), (30, 0.1202702)]
)
def test_the_optimum_on_yan(arms, gain):
    assert optimum(YAN, arms).gain == pytest.approx(gain, abs=1e-6)


def test_a_fixed_order_on_yan():
    assert evaluate(YAN, FixedOrder([0, 1, 2]), 10).gain == pytest.approx(0.1140130, abs=1e-6)


@given(tiny)
def test_the_count_chain_agrees_with_the_product_chain(case):
    model, arms = case
    best, near = optimum(model, arms, "0"), 1e-6 * oracles.size(model)
    expected = oracles.product_optimum(model, kinds_of(model, arms), [0] * arms)
    assert best.gain == pytest.approx(expected, abs=near)
    assert evaluate(model, best.policy, arms, "0").gain == pytest.approx(expected, abs=near)


@given(tiny, st.booleans())
def test_so_it_does_under_a_discount_and_a_deadline(case, discounted):
    model, arms = case
    terminal = oracles.size(model) * np.cos(np.arange(len(model.states)))
    objective = Discounted(0.5) if discounted else Deadline(3, terminal)
    settings = (30, 0.5) if discounted else (3, 1.0, terminal)
    expected = oracles.product_values(model, kinds_of(model, arms), [0] * arms, *settings)
    model, near = model.replace(objective=objective, initial="0"), 1e-6 * oracles.size(model)
    best = optimum(model, arms)
    assert best.gain == pytest.approx(expected, abs=near)
    assert evaluate(model, best.policy, arms).gain == pytest.approx(expected, abs=near)
    assert evaluate(model, wcmdp.LPUpdate(), arms).gain <= expected + near
    assert expected <= wcmdp.relax(model, arms=arms).gain + near


@given(models(3, 3), st.sampled_from([4, 8]), st.sampled_from([wcmdp.LPUpdate(3), wcmdp.Myopic()]))
def test_no_policy_beats_the_optimum_nor_that_the_bound(model, arms, policy):
    best, near = optimum(model, arms).gain, 1e-7 * oracles.size(model)
    assert evaluate(model, policy, arms).gain <= best + near
    assert best <= oracles.steady_value(model) + near


def test_a_multi_resource_policy_is_valued_as_on_the_product_chain():
    model, arms = wcmdp.problem("random", states=3, actions=3, resources=2, budget=0.3), 4
    controller = wcmdp.LPUpdate().controller(model, arms)
    states = list(np.ndindex((3,) * arms))
    actions = [controller.act(state) for state in states]
    chain = [reduce(np.kron, model.transitions[a, s]) for a, s in zip(actions, states, strict=True)]
    rewards = [model.rewards[a, s].mean() for a, s in zip(actions, states, strict=True)]
    expected = (oracles.long_run(np.array(chain)) @ rewards)[0]
    assert evaluate(model, wcmdp.LPUpdate(), arms, "0").gain == pytest.approx(expected)


@pytest.mark.parametrize("policy", [wcmdp.LPUpdate(), optimum(YAN, 5).policy])
def test_simulation_finds_the_exact_value_with_the_roundings_randomness(policy):
    gain = wcmdp.simulate(YAN, policy, 5, replications=128).gain
    assert evaluate(YAN, policy, 5).gain == pytest.approx(gain.mean, abs=1.5 * gain.half_width)


def test_a_periodic_chain_falls_short_of_the_bound_when_arms_start_in_step():
    swap = [[0, 1], [1, 0]]
    model = wcmdp.Model([swap, swap], [[0, 0], [1, 0]], [Resource("pulls", [0, 1], 0.5)])
    assert optimum(model, 4, [0.5, 0.5]).gain == pytest.approx(0.5)
    assert optimum(model, 4, [1, 0]).gain == pytest.approx(0.25)


def test_a_multichain_value_depends_on_the_start():
    gamble, (_, good, bad) = [0, 0.3, 0.7], np.eye(3)
    model = wcmdp.Model([[bad, good, bad], [gamble, good, bad]], [[0, 1, 0]] * 2)
    assert optimum(model, 2, [0.5, 0.5, 0]).gain == pytest.approx(0.65)
    assert optimum(model, 2, "2").gain == 0


def test_what_is_out_of_reach_is_refused():
    with pytest.raises(wcmdp.TooLargeError, match="count states"):
        optimum(wcmdp.problem("rmab/random"), 100)
    with pytest.raises(wcmdp.InfeasibleError, match=r"exactly 1.2 for 3 arms"):
        optimum(YAN, 3)
    for policy in (wcmdp.FTVA(), wcmdp.RandomPolicy()):
        with pytest.raises(wcmdp.NotApplicableError, match="cannot evaluate"):
            evaluate(machines(), policy, 10)
    with pytest.raises(wcmdp.NotApplicableError, match="is for 5 arms"):
        optimum(YAN, 5).policy.controller(YAN, 10)
