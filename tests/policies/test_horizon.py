"""A given horizon is obeyed, and a chosen one is reported."""

import json
import pickle

import numpy as np
import pytest

import wcmdp
from tests.cases import machines


def chosen(model, policy=None, arms=100):
    return (policy or wcmdp.LPUpdate()).controller(model, arms).horizon


def delayed(delay):
    """Acting sends an arm down a line of ``delay`` states, to one where it wants the crew again."""
    size = delay + 2
    transitions = np.array([np.eye(size, k=1)] * 2)
    transitions[0, 0], transitions[:, -1] = np.eye(size)[0], np.eye(size)[0]
    rewards = np.zeros((2, size))
    rewards[1, [0, -1]] = 1, 2
    return wcmdp.Model(transitions, rewards, [wcmdp.Resource("crew", [0, 1], 0.1)])


def test_ten_is_obeyed_like_any_other():
    model = wcmdp.problem("inventory")
    assert [chosen(model, wcmdp.LPUpdate(steps)) for steps in (9, 10, None)] == [9, 10, 3]
    counts = np.random.default_rng(0).multinomial(1000, np.full(13, 1 / 13))
    first = wcmdp.plan(model, counts / 1000, 10, "storage", signal="low").occupancy[0, 0]
    taken = wcmdp.LPUpdate(10).controller(model, 1000).allocate(counts, signal="low")
    assert np.abs(taken - 1000 * first).sum() < 20


def test_an_unset_horizon_reads_as_ten_and_stays_unset():
    unset = pickle.loads(pickle.dumps(wcmdp.LPUpdate()))
    assert unset.horizon + 1 == 11
    assert wcmdp.LPUpdate() == unset != wcmdp.LPUpdate(10)
    assert chosen(wcmdp.problem("inventory"), unset) == 3


def test_runs_and_commands_say_what_was_chosen(cli):
    run = wcmdp.simulate(wcmdp.problem("inventory"), wcmdp.LPUpdate(), 20, steps=5)
    assert (run.horizon, run.records()[0]["horizon"]) == (3, 3)
    assert "horizon: 3 steps" in str(run)
    assert chosen(machines(), wcmdp.Myopic()) is None
    short = [
        "compare",
        "inventory",
        "--arms",
        20,
        "--steps",
        5,
        "--policies",
        "lp-update",
        "--json",
    ]
    for more, steps in (([], 3), (["--horizon", 10], 10)):
        assert json.loads(cli(*short, *more)[1])["runs"][0]["horizon"] == steps


@pytest.mark.parametrize(("delay", "steps"), [(2, 4), (5, 7)])
def test_a_decomposed_plan_reaches_the_last_use_that_an_action_causes(delay, steps):
    assert steps <= chosen(delayed(delay), wcmdp.LPUpdate(method="decomposition"))


def test_arms_that_forget_at_once_get_the_shortest_decomposed_plan():
    model = machines(0.1, transitions=[[[0.5, 0.5]] * 2] * 2, rewards=[[0, 0], [1, 2]])
    assert chosen(model, wcmdp.LPUpdate(method="decomposition")) == 2
    assert (
        chosen(model) == chosen(model, wcmdp.LPUpdate(terminal=None, method="decomposition")) == 10
    )
