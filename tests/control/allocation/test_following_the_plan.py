"""Whole arms keep the sums that the plan has, also where each arm has an id."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests.cases import depot, repaired, still
from wcmdp import Deadline, Resource
from wcmdp.control.allocation._first_stage import systematic_sample
from wcmdp.layout import layout_of


@given(st.integers(0, 10**6))
def test_a_systematic_sample_has_the_plan_as_its_mean(seed):
    rng, layout = np.random.default_rng(seed), layout_of(still(4, [], 3))
    counts = rng.integers(4, size=4)
    plan = counts * rng.multinomial(10, [1 / 3] * 3, size=4).T / 10
    draws = np.array([systematic_sample(layout, plan, counts, at / 10 + 0.013) for at in range(10)])
    assert draws.mean(axis=0) == pytest.approx(plan)
    assert (draws.sum(axis=1) == counts).all()
    assert np.abs(draws - plan).max() < 1


def equal_arms(arms, resources, actions=2):
    """Each has an id. They are in two states by turns."""
    fleet = still(2, resources, actions).for_arms({"id": range(arms)})
    return fleet, np.eye(2)[np.arange(arms) % 2]


@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 0.999))
def test_the_errors_of_equal_arms_cancel(first, second, shift):
    """Independent draws would miss each state's sum by about 7."""
    fleet, counts = equal_arms(400, [])
    layout, shares = layout_of(fleet), np.array([[1 - first, 1 - second], [first, second]])
    plan = layout.private_pairs(counts[:, None] * shares)
    sample = systematic_sample(layout, plan, counts.reshape(-1).astype(int), shift)
    assert np.abs(layout.public_pairs(sample).sum(axis=0) - 200 * shares).max() < 3


@given(st.integers(0, 10**6), st.sampled_from([[], [Resource("loose", [0, 1, 1], total=500)]]))
def test_without_a_tight_budget_the_rounding_keeps_the_plans_sums(seed, resources):
    fleet, counts = equal_arms(100, resources, 3)
    shares = np.random.default_rng(seed).dirichlet(np.ones(3), 2).T
    preferring = np.broadcast_to(np.arange(3.0)[:, None], fleet.rewards.shape)
    rounded = wcmdp.round_plan(fleet, counts[:, None] * shares, worth=preferring)
    assert np.abs(rounded.sum(axis=0) - 50 * shares).max() < 2


@pytest.mark.parametrize("sense", ["<=", ">="])
def test_under_a_tight_budget_the_best_of_the_split_arms_get_it(sense):
    """Two of four arms can act, or must, and the plan is undecided."""
    fleet, counts = equal_arms(4, [Resource("crew", [0, 1, 1], total=2, sense=sense)], 3)
    q_values = np.full(fleet.rewards.shape, -99.0)
    q_values[:, 0], q_values[:, 1] = 0, np.array([[1], [2], [3], [4]]) - 9 * (sense == ">=")
    rounded = wcmdp.round_plan(fleet, counts[:, None] * [[0.5], [0.5], [0]], worth=q_values)
    assert rounded[:, 1].sum(axis=1).tolist() == [0, 0, 1, 1]


def test_a_fleet_holds_a_condition_target_as_nameless_arms_do():
    """20 of 200 may be poor and are, and 5% of the others turn poor: that takes 9 repairs."""
    target = Resource("poor", lambda state, _: float(state == "poor"), total=20, penalty=5000)
    transitions = {"wait": [[0.95, 0.05], [0, 1]], "repair": [[1, 0], [1, 0]]}
    model = wcmdp.Model(
        transitions, [[0, 0], [-400, -400]], [target], ["ok", "poor"], objective=Deadline(10)
    )
    today = {arm: "poor" if arm < 20 else "ok" for arm in range(200)}
    fleet = model.for_arms({"id": list(today), "now": list(today.values())}, state="now")
    for each in (fleet, model.replace(initial=[0.9, 0.1])):
        assert len(repaired(wcmdp.LPUpdate().controller(each).propose(today))) in (8, 9, 10)


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("sense", ["<=", "==", ">="])
def test_the_integer_program_spends_an_average_budget_of_each_district(steps, sense):
    """A repair adds 3, or under a floor loses 3. Over all steps, each district has 6 repairs."""
    sign = -1 if sense == ">=" else 1
    money = Resource(
        "money", {"repair": 100}, total=600 / steps, sense=sense, hold="average", per="site"
    )
    model = wcmdp.Model(
        {"run": np.eye(2), "repair": [[1, 0], [1, 0]]},
        [[0, 0], [-9, 3 * sign]],
        [money],
        ["good", "down"],
        objective=Deadline(steps),
        initial="down",
    )
    fleet = model.for_arms({"id": range(20), "site": ["N", "S"] * 10})
    run = wcmdp.simulate(fleet, wcmdp.LPUpdate(), replications=3)
    assert run.method == "integer program"
    assert 20 * steps * run.use == pytest.approx([600, 600])


def test_in_the_long_run_the_integer_program_keeps_near_the_plans_use():
    """At the budget's price all 20 machines that are down are indifferent to a repair."""
    money = Resource("money", {"repair": 1}, total=0.5, hold="average", per="site")
    fleet = depot([money]).for_arms({"id": range(20), "site": ["N", "S"] * 10})
    controller = wcmdp.LPUpdate().controller(fleet)
    used = np.array([(controller.act(["down"] * 20), controller.used)[1] for _ in range(6)])
    assert 0 < used.sum(axis=0).min() <= used.sum(axis=0).max() < 30
