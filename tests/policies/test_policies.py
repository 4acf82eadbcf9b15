from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from tests.cases import POLICIES, crowds, machines, still
from wcmdp import Deadline, Discounted, ModelError, Resource

every_policy = pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: policy.name)


@every_policy
@given(crowds(max_types=2), st.sampled_from([None, Discounted(0.5), Deadline(3)]))
def test_each_arm_gets_a_valid_action(policy, case, objective):
    model, counts = case
    model = model.replace(objective=objective, initial="0")
    cells = np.random.default_rng(0).permutation(np.repeat(np.arange(counts.size), counts.ravel()))
    kinds, states = np.divmod(cells, len(model.states))
    controller = policy.controller(model, len(cells), types=kinds if model.types else None)
    for _ in range(2):
        taken = np.zeros(oracles.arrays(model).r.shape, dtype=int)
        np.add.at(taken, (kinds, controller.act(states), states), 1)
        oracles.assert_valid(model, taken.reshape(model.rewards.shape), counts)


@every_policy
def test_it_passes_the_conformance_check(policy):
    wcmdp.testing.check_policy(policy, examples=15)


@every_policy
def test_a_ratio_across_types_holds(policy):
    model = wcmdp.problem("outreach", patients=10, hours=0.3)
    trace = wcmdp.simulate(model, policy, 20, 30, replications=2, record=True).trace
    contacts = trace.allocations[:, :, :, 1:].sum(axis=(3, 4))
    rural = contacts[..., [name.startswith("rural") for name in model.types]].sum(axis=2)
    assert contacts.any()
    assert (rural >= 0.3 * contacts.sum(axis=2) - 1e-9).all()


@given(crowds(max_arms=4, max_states=3))
def test_the_myopic_policy_earns_the_most_that_any_joint_action_does(case):
    model, counts = case
    states, options = oracles.product_chain(model, [0] * counts.sum())
    joint_actions = options[states.index(tuple(np.repeat(range(len(counts)), counts)))]
    taken = wcmdp.Myopic().controller(model, counts.sum()).allocate(counts)
    assert np.vdot(model.rewards, taken) / counts.sum() == pytest.approx(
        max(reward for _, reward, _ in joint_actions), abs=1e-8 * oracles.size(model)
    )


@pytest.mark.parametrize(
    ("name", "published"),
    [
        ("rmab/yan", [0.199, 0, -0.133]),
        ("rmab/random", [0.377, 3.273, 0.846, -0.116, 0.802, 0, -1.230, -0.562]),
    ],
)
def test_lp_indices_are_the_papers(name, published):
    assert wcmdp.LPPriority().indices(wcmdp.problem(name))[1] == pytest.approx(published, abs=1e-3)


def test_unvisited_states_get_their_index_from_the_bellman_equation():
    up, down, stuck = np.eye(3)
    model = wcmdp.Model(
        [[0.8 * up + 0.2 * down, down, stuck], [up, up, 0.5 * up + 0.5 * stuck]],
        [[1, 0, -1], [0, 0, 0]],
        [Resource("crew", [0, 1], 0.1)],
    )
    # The price is 5 and the net gain 0. Resting when stuck loses 1 a step, and changes nothing.
    assert wcmdp.LPPriority().indices(model)[1, 2] == pytest.approx(1, abs=1e-5)


def test_the_id_policy_serves_the_first_arms_and_the_last_make_up():
    # The relaxation repairs every machine that is down, and none that is up.
    down = ["down", "up", "down", "down", "down", "up"]
    assert wcmdp.IDPolicy().controller(machines(1 / 3), 6).act(down).tolist() == [1, 0, 1, 0, 0, 0]
    exact = wcmdp.IDPolicy().controller(machines(1 / 6, "=="), 6)
    assert exact.act(["up"] * 6).tolist() == [0, 0, 0, 0, 0, 1]


def test_ftva_first_serves_arms_in_their_virtual_state():
    controller = wcmdp.FTVA().controller(machines(1 / 3), 3)
    assert controller.act(["down", "down", "up"]).tolist() == [1, 0, 0]
    # The second arm was refused, so its twin is up by now.
    assert controller.act(["up", "down", "down"]).tolist() == [0, 0, 1]


def test_policies_on_identities_refuse_counts():
    with pytest.raises(wcmdp.NotApplicableError, match="follows individual arms"):
        wcmdp.FTVA().controller(machines(), 10).allocate([5, 5])


def test_arms_in_one_state_are_drawn_at_random():
    controller = wcmdp.LPUpdate().controller(machines(), 10)
    chosen = np.mean([controller.act(["down"] * 10) for _ in range(1000)], axis=0)
    assert chosen == pytest.approx([0.1] * 10, abs=0.04)


def test_a_controller_follows_the_budgets_of_each_step_and_stops():
    model = machines([0.3, 0.1], objective=Deadline(2, [1, 0]), initial="down")
    controller = wcmdp.LPUpdate().controller(model, 10)
    assert [controller.allocate([0, 10])[1, 1] for _ in range(2)] == [3, 1]
    with pytest.raises(wcmdp.PolicyError, match="past the deadline"):
        controller.allocate([0, 10])


def test_lp_update_acts_where_only_the_present_step_is_feasible():
    # Every arm is burnt out after this step, and the floor cannot then be met.
    model = still(2, [Resource("work", [0, 1], 0.5, sense=">=")], allowed=[[1, 1], [1, 0]])
    model = model.replace(transitions=[[[0, 1], [0, 1]]] * 2)
    assert wcmdp.LPUpdate(terminal=None).controller(model, 4).allocate([4, 0])[1, 0] >= 2


@pytest.mark.parametrize(
    ("method", "given", "message"),
    [
        ("act", ["up", "dwn"], "arm 1 has unknown state 'dwn'; did you mean 'down'"),
        ("act", [0, 2], "indices run from 0 to 1"),
        ("act", [0, -1], "unknown state -1"),
        ("act", [0], "got 1 states, but the controller has 2 arms"),
        ("allocate", [1, 2], "counts sum to 3 arms"),
        ("allocate", [3, -1], "'down' cannot hold -1 arms"),
        ("allocate", [0.5, 1.5], "whole numbers"),
        ("allocate", [2], r"got shape \(1,\)"),
    ],
)
def test_bad_observations_are_named(method, given, message):
    with pytest.raises(ModelError, match=message):
        getattr(wcmdp.LPUpdate().controller(machines(), 2), method)(given)


def test_lp_priority_takes_the_best_whole_allocation():
    model, counts = wcmdp.problem("random", states=3, seed=4, budget=0.3), np.array([2, 1, 2])
    q_values = model.rewards + model.transitions @ wcmdp.relax(model).storage
    values = []
    for actions in product(range(4), repeat=5):
        taken = np.zeros((4, 3))
        np.add.at(taken, (actions, [0, 0, 1, 2, 2]), 1)
        if (oracles.excess(model, taken, 5) <= 0).all():
            values.append(np.vdot(q_values, taken))
    taken = wcmdp.LPPriority().controller(model, 5).allocate(counts)
    assert np.vdot(q_values, taken) == pytest.approx(max(values))
