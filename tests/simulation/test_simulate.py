import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import wcmdp
from tests import oracles
from tests.cases import machines
from wcmdp import Deadline, Discounted, ModelError, PolicyError
from wcmdp.testing import models
from wcmdp_plugins.rmab import FixedOrder

YAN = wcmdp.problem("rmab/yan")


class Fixed(wcmdp.Policy):
    def __init__(self, allocation):
        self.allocation = allocation

    def decide(self, counts, controller):
        return self.allocation


class FirstDown:
    """A policy on identities that owes nothing to wcmdp's classes."""

    def __init__(self, repairs):
        self.repairs = repairs

    def controller(self, model, arms, seed):
        return self

    def act(self, states):
        return states * (states.cumsum() <= self.repairs)


@given(models(), st.sampled_from([8, 40, 10**6]), st.sampled_from([wcmdp.LPUpdate(2), None]))
def test_the_mean_step_is_phi_and_the_noise_is_small(model, arms, policy):
    if policy is None:
        arms, policy = min(arms, 40), wcmdp.IDPolicy()
    trace = wcmdp.simulate(model, policy, arms, 20, replications=20, record=True).trace
    transitions = oracles.arrays(model).P[0]
    noise = (
        trace.counts[:, 1:] - np.einsum("rtas,asz->rtz", trace.allocations, transitions)
    ) / arms
    # The mean of 400 steps has a deviation of at most this over 6.
    assert np.abs(noise.mean(axis=(0, 1))).max() <= 6 * 0.5 / np.sqrt(400 * arms)
    assert np.abs(noise).sum(axis=2).mean() <= np.sqrt(len(model.states) / arms)
    reachable = np.einsum("rtas,asz->rtz", trace.allocations, transitions) > 0
    assert not trace.counts[:, 1:][~reachable].any()


@pytest.mark.parametrize(("arms", "replications"), [(10, 4), (10, 64)])
def test_intervals_cover_the_exact_value_at_their_rate(arms, replications):
    trials = 300
    run = wcmdp.simulate(YAN, FixedOrder(), arms, 120, 20, trials * replications, seed=1)
    for estimate in (run.gain, run.raw_gain):
        parts = map(wcmdp.Estimate, estimate.samples.reshape(trials, replications))
        covered = sum(abs(part.mean - 0.1140130) <= part.half_width for part in parts)
        assert stats.binomtest(covered, trials, 0.95).pvalue > 0.002


def test_the_interval_is_students():
    samples = np.array([1.0, 2.0, 4.0, 8.0])
    low, high = stats.ttest_1samp(samples, 0).confidence_interval()
    assert wcmdp.Estimate(samples).half_width == pytest.approx((high - low) / 2)


def test_the_storage_takes_out_most_of_the_noise():
    run = wcmdp.simulate(wcmdp.problem("rmab/random"), wcmdp.LPUpdate(), 100, replications=30)
    assert run.gain.half_width < run.raw_gain.half_width / 5
    assert run.gain.mean == pytest.approx(run.raw_gain.mean, abs=2 * run.raw_gain.half_width)


@pytest.mark.parametrize("objective", [Discounted(0.8), Deadline(4, [3, 0])])
def test_other_objectives_report_their_own_quantity(objective):
    model = machines(1, objective=objective, initial="down")
    steps, discount = getattr(objective, "steps", 200), getattr(objective, "factor", 1)
    best = oracles.one_arm_values(model, steps, discount, getattr(objective, "terminal", 0))[0, 1]
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), 10, replications=200)
    assert run.bound == pytest.approx(best)
    assert run.gain.mean == pytest.approx(best, abs=1e-5)
    assert run.raw_gain.mean == pytest.approx(best, abs=2 * run.raw_gain.half_width)


def test_the_record_adds_up():
    run = wcmdp.simulate(YAN, wcmdp.LPUpdate(), 10, 60, 15, 3, [0.5, 0.5, 0], record=True)
    trace, fluid = run.trace, wcmdp.relax(YAN)
    assert (trace.counts[:, 0] == [5, 5, 0]).all()
    paid = np.einsum("rtas,as->rt", trace.allocations, YAN.rewards) / 10
    assert run.raw_gain.samples == pytest.approx(paid[:, 15:].mean(axis=1))
    assert run.use == pytest.approx([0.4])
    y, x = trace.allocations[1, 7] / 10, trace.counts[1, 7] / 10
    rotated = fluid.gain - paid[1, 7] + fluid.storage @ (x - oracles.phi(YAN, y))
    assert trace.rotated_cost[1, 7] == pytest.approx(rotated)
    assert trace.distance[1, 7] == pytest.approx(np.abs(x - fluid.occupancy.sum(axis=0)).sum())


def test_a_billion_arms_earn_the_bound():
    run = wcmdp.simulate(wcmdp.problem("maintenance"), wcmdp.LPUpdate(), 10**9, 100)
    assert run.share == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (Fixed([[0, 8], [0, 2]]), "used 2 of resource 'crew', whose budget is at most 1"),
        (FirstDown(2), "used 2 of resource 'crew'"),
        (Fixed([[0, 8], [0, 1]]), "gave actions to 9 arms in state 'down', which holds 10"),
        (Fixed([[0, 9.5], [0, 0.5]]), "not whole arms"),
        (Fixed([[0, 11], [0, -1]]), "a negative number of arms"),
        (Fixed([0, 10]), r"returned shape \(2,\)"),
    ],
)
def test_every_action_of_a_users_policy_is_checked(policy, message):
    with pytest.raises(PolicyError, match=message):
        wcmdp.simulate(machines(), policy, 10, initial="down")


def test_a_forbidden_action_is_caught():
    model = machines(allowed=[[1, 1], [0, 1]], initial="up")
    with pytest.raises(PolicyError, match="'repair' in state 'up', which is not allowed"):
        wcmdp.simulate(model, Fixed([[9, 0], [1, 0]]), 10)


def test_a_policy_with_its_own_controller_earns_the_closed_form():
    run = wcmdp.simulate(machines(1), FirstDown(10), 10, replications=4)
    assert run.raw_gain.mean == pytest.approx(5 / 6, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"arms": 0}, "arms must be a whole number"),
        ({"steps": 10, "burn_in": 10}, "leaves none of the 10 steps"),
        ({"replications": 0}, "replications must be"),
        ({"policy": wcmdp.LPUpdate}, r"not its class: LPUpdate\(\)"),
        ({"policy": "ftva"}, "is not a policy"),
        ({"seed": -1}, "seed must be"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ModelError, match=message):
        wcmdp.simulate(machines(), **{"policy": wcmdp.LPUpdate(), "arms": 10} | options)


def test_the_first_fifth_is_left_out_by_default():
    run = wcmdp.simulate(
        machines(1.0, resources=[], initial="down"), wcmdp.LPUpdate(), 5, 5, record=True
    )
    assert run.burn_in == 1
    assert run.raw_gain.mean == pytest.approx(run.trace.rewards[:, 1:].mean())
