"""Budgets that carry over, hold on average, or may be broken at a price."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from tests.cases import POLICIES, machines
from wcmdp.testing import models

objectives = st.sampled_from([wcmdp.Average(), wcmdp.Discounted(0.7), wcmdp.Deadline(4)])


def held(model, **how):
    return model.replace(resources=[attrs.evolve(resource, **how) for resource in model.resources])


def started(model, objective):
    return model.replace(objective=objective, initial=np.eye(len(model.states))[0])


@given(models(senses=["<=", ">="]), objectives)
def test_a_looser_hold_never_lowers_the_bound(model, objective):
    model = started(model, objective)
    step, cumulative, average = (
        wcmdp.relax(held(model, hold=hold)).gain for hold in ("step", "cumulative", "average")
    )
    noise = 1e-5 * oracles.size(model)
    assert step <= cumulative + noise
    assert cumulative <= average + noise


@given(models(extreme_units=False), objectives, st.sampled_from([1e5, 1e9, 1e12]))
def test_a_very_large_penalty_gives_the_hard_bound(model, objective, penalty):
    model = started(model, objective)
    hard, soft = wcmdp.relax(model).gain, wcmdp.relax(held(model, penalty=penalty)).gain
    assert soft == pytest.approx(hard, abs=1e-5)


@given(models(senses=["<="], max_types=2), st.sampled_from(POLICIES[:2] + POLICIES[4:]))
def test_a_cumulative_budget_is_never_overdrawn(model, policy):
    arms, steps, m = 12, 15, oracles.arrays(model)
    run = wcmdp.simulate(held(model, hold="cumulative"), policy, arms, steps, 0, 2, record=True)
    taken = run.trace.allocations.reshape(2, steps, -1)
    spent = (taken @ m.D.reshape(len(m.D), m.r.size).T).cumsum(axis=1)
    granted = arms * m.b * np.arange(1, steps + 1)[:, None]
    assert (spent <= granted * (1 + 1e-9)).all()


def crew(budget=0.1, **how):
    return machines(resources=[wcmdp.Resource("crew", [0, 1], budget, **how)])


def test_savings_buy_what_no_single_step_can():
    controller = wcmdp.LPUpdate().controller(crew(0.25, hold="cumulative"), 1)
    assert [controller.assign(["down"])[0] for _ in range(4)] == ["run"] * 3 + ["repair"]
    assert controller.balance == pytest.approx([0])
    controller.balance = {"crew": 5}
    assert controller.assign(["down"]) == ["repair"]
    assert controller.balance == pytest.approx([4.25])
    with pytest.raises(wcmdp.ModelError, match="crew"):
        controller.balance = [-1]


@pytest.mark.parametrize("policy", POLICIES[:2], ids=lambda policy: policy.name)
def test_an_average_budget_is_kept_in_the_long_run(policy):
    run = wcmdp.simulate(crew(hold="average"), policy, 5, 2000, replications=4)
    assert run.use == pytest.approx([0.1], rel=0.03)
    assert run.gain.mean == pytest.approx(0.5, rel=0.03)
    assert run.overruns[0] > 0.1  # Half a repair a step cannot be had otherwise.


@pytest.mark.parametrize(("penalty", "gain"), [(2, 5 / 6 - 2 * (1 / 6 - 0.1)), (6, 0.5)])
def test_a_penalty_is_paid_only_if_a_repair_is_worth_more(penalty, gain):
    """A repair earns 5, and more than 1/6 of them are of no use."""
    model = crew(penalty=penalty)
    assert wcmdp.relax(model).gain == pytest.approx(gain)
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), 1000, 300, replications=4)
    assert run.gain.mean == pytest.approx(gain, rel=0.01)
    assert run.overruns[0] == pytest.approx(float(penalty < 5), abs=0.01)
    few = wcmdp.simulate(model, wcmdp.LPUpdate(), 10)
    exact = wcmdp.exact.evaluate(model, wcmdp.LPUpdate(), 10).gain
    assert few.gain.mean == pytest.approx(exact, abs=2 * few.gain.half_width)


def test_a_hard_budget_on_states_that_fails_by_chance_points_to_the_other_holds():
    model = machines(resources=[wcmdp.Resource("down", [[0, 1], [0, 1]], 0.2)])
    # For ten machines the safe actions are known: overhaul all but two.
    assert wcmdp.simulate(model, wcmdp.LPUpdate(), 10).use[0] <= 0.2
    with pytest.raises(wcmdp.InfeasibleError, match=r"average.*penalty"):
        wcmdp.simulate(model, wcmdp.LPUpdate(), 100)
    for how in ({"hold": "average"}, {"penalty": 3}):
        assert wcmdp.simulate(held(model, **how), wcmdp.LPUpdate(), 10, 100).overruns[0] > 0
