import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import wcmdp
from tests import oracles
from tests.cases import bandits
from wcmdp import Discounted, NotApplicableError
from wcmdp_plugins.rmab import FixedOrder, Whittle, bandit, gap_bound


def advantage(model, subsidies, discount):
    """``[subsidy, state]``: Q(pull) - Q(rest), by relative value iteration."""
    rewards = model.rewards + np.multiply.outer(subsidies, [[1], [0]])
    values = np.zeros((len(rewards), len(model.states)))
    for _ in range(1500):
        q_values = rewards + discount * np.einsum("asz,wz->was", model.transitions, values)
        values = (values + q_values.max(axis=1) - q_values.max(axis=1)[:, :1]) / 2
    return q_values[:, 1] - q_values[:, 0]


@given(bandits(), st.sampled_from([1.0, 0.9]))
def test_the_whittle_index_is_where_resting_becomes_optimal(model, discount):
    if discount < 1:
        model = model.replace(objective=Discounted(discount), initial="0")
    grid = np.linspace(-4, 4, 101)
    try:
        indices = Whittle().indices(model)
    except NotApplicableError:
        resting = advantage(model, np.linspace(-4, 4, 4001), discount) <= 0
        assert (resting[:-1] & ~resting[1:]).any()
        return
    assert np.diag(advantage(model, indices, discount)) == pytest.approx(0, abs=1e-6)
    assert (advantage(model, grid, discount) * (indices - grid[:, None]) >= -1e-9).all()


def published_arm(seed):
    """The examples of markovianbandit-pkg 0.4: the same draws, but with uniform rewards."""
    model = wcmdp.problem("rmab/random", states=4, seed=seed)
    return model.replace(rewards=1 - np.exp(-model.rewards))


def test_published_whittle_indices():
    model = published_arm(42)
    expected = [0.87536099, -0.08765819, -0.15279431, -0.51905682]
    assert Whittle().indices(model) == pytest.approx(expected, abs=1e-7)


def test_an_arm_that_is_not_indexable_gets_no_numbers():
    model = published_arm(2791)
    resting = advantage(model, np.linspace(-3, 3, 601), 1) <= 0
    assert (resting[:-1] & ~resting[1:]).any()
    with pytest.raises(NotApplicableError, match="not indexable"):
        Whittle().indices(model)


def test_each_type_has_its_own_indices():
    arms = [wcmdp.problem("rmab/random", states=3, seed=seed) for seed in range(3)]
    for model, indices in zip(arms, Whittle().indices(wcmdp.combine(arms)), strict=True):
        assert np.diag(advantage(model, indices, 1)) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("policy", [Whittle(), FixedOrder()], ids=repr)
def test_the_policies_pass_the_conformance_check(policy):
    wcmdp.testing.check_policy(policy, examples=60)


def test_a_fixed_order_pulls_state_by_state():
    controller = FixedOrder(["2", 0]).controller(wcmdp.problem("rmab/yan"), 10)
    assert controller.allocate([2, 7, 1])[1].tolist() == [2, 1, 1]
    with pytest.raises(wcmdp.ModelError, match="lists 7 but the model has no such state"):
        FixedOrder([7]).controller(wcmdp.problem("rmab/yan"), 10)


def test_the_gap_bound_follows_theorem_41():
    even = np.full((2, 2), 0.5)
    model = bandit(even, even, 0, [2, 0], 0.5)
    # k = rho = 1, so the factor is 3 + 2 * 0.5, and the rewards span 2.
    assert gap_bound(model, 200).value == pytest.approx(2 * 4 * 0.1)
    assert gap_bound(model, 201).value == pytest.approx(2 * (9 * 0.5 / 201 + 4 * (2 / 201) ** 0.5))
    assert not gap_bound(model, 200).vacuous
    assert "vacuous" in str(gap_bound(model, 10))
    assert gap_bound(wcmdp.problem("rmab/hong"), 10**6).vacuous


@given(bandits(max_states=3))
def test_lp_update_is_within_the_gap_bound(model):
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), 10**6, 50, replications=4)
    limit = gap_bound(model, 10**6).value
    assert oracles.steady_value(model) - run.gain.mean <= limit


@pytest.mark.parametrize("arms", [20, 80, 320])
def test_the_gap_falls_at_the_two_rates(arms):
    """Actions change nothing here, so the arms worth pulling are binomial."""
    even = np.full((2, 2), 0.5)
    for budget, guarantee, rate in [
        (0.4, "exponential", np.exp(-2 * 0.1**2 * arms)),
        (0.5, "sqrt", 0.2 / np.sqrt(arms)),
    ]:
        model = bandit(even, even, 0, [1, 0], budget, "==")
        gap = budget - wcmdp.exact.evaluate(model, wcmdp.LPUpdate(), arms).gain
        shortfall = (budget - np.arange(arms + 1) / arms).clip(0)
        assert gap == pytest.approx(shortfall @ stats.binom.pmf(range(arms + 1), arms, 0.5))
        assert wcmdp.diagnose(model).guarantee == guarantee
        assert gap <= rate
    assert gap >= 0.19 / np.sqrt(arms)
