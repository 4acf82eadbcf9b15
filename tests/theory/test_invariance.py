import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from tests.cases import starts
from wcmdp import Resource
from wcmdp.testing import models


def values(model, x):
    return np.array([wcmdp.relax(model).gain, wcmdp.plan(model, x, 3).value / 3])


@given(starts(), st.integers(0, 999))
def test_renumbering_changes_nothing(case, seed):
    (model, x), rng = case, np.random.default_rng(seed)
    m = oracles.arrays(model)
    resources, actions, states = map(rng.permutation, m.D[:, 0].shape)
    pairs = np.ix_(actions, states)
    other = wcmdp.Model(
        m.P[0][np.ix_(actions, states, states)],
        model.rewards[pairs],
        [attrs.evolve(model.resources[k], consumption=m.D[k, 0][pairs]) for k in resources],
        allowed=model.allowed[pairs],
    )
    near = 1e-7 * oracles.size(model)
    assert values(other, x[states]) == pytest.approx(values(model, x), abs=near)


@given(starts(), st.sampled_from([-7.0, 0.0, 1000.0]), st.sampled_from([1e-9, 0.3, 1e9]))
def test_shifting_and_scaling_rewards_does_the_same_to_the_values(case, shift, scale):
    model, x = case
    size = oracles.size(model)
    other = model.replace(rewards=scale * (model.rewards + shift * size))
    expected = values(model, x) / size
    assert values(other, x) / (scale * size) - shift == pytest.approx(expected, abs=1e-6)


@given(starts())
def test_a_slack_resource_changes_nothing_and_has_no_price(case):
    model, x = case
    use = np.cos(np.arange(model.rewards.size)).reshape(model.rewards.shape)
    other = model.replace(resources=[*model.resources, Resource("slack", use, 1.5)])
    near = 1e-7 * oracles.size(model)
    assert values(other, x) == pytest.approx(values(model, x), abs=near)
    assert wcmdp.relax(other).prices[-1] == pytest.approx(0, abs=near)


@given(models(senses=("<=",)).filter(lambda model: model.resources), st.integers(1, 100))
def test_the_bound_is_concave_and_never_falls_in_a_budget(model, percent):
    step = percent / 100 * model.resources[0].consumption.max() / 3
    gains = [wcmdp.relax(model.with_budget("r0", step * n)).gain for n in range(4)]
    near = 1e-7 * oracles.size(model)
    assert np.diff(gains).min() >= -near
    assert np.diff(gains, 2).max() <= near
