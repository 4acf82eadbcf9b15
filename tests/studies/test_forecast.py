"""Forecasts against closed forms and exact values."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import wcmdp
from tests.cases import machines
from wcmdp import ModelError, Resource
from wcmdp_plugins.bridges import bridge_register


def test_arms_left_alone_decay_as_a_binomial():
    future = wcmdp.forecast(machines(0, initial="up"), arms=40, steps=6, replications=2000)
    chances = 0.8 ** np.arange(7)
    up = np.column_stack([future.shares[..., 0], future.final[:, 0]])
    assert up.mean(axis=0) == pytest.approx(chances, abs=0.006)
    assert future.outcomes == pytest.approx(future.shares[..., 0].mean(axis=1))
    for row in (record for record in future.records() if record["name"] == "up"):
        points = stats.binom.ppf([0.1, 0.5, 0.9], 40, chances[row["step"]]) / 40
        assert [row["p10"], row["p50"], row["p90"]] == pytest.approx(points, abs=1.01 / 40)
    assert not future.use.any()


@pytest.mark.parametrize("goal", [wcmdp.Deadline(4, [2, 0]), wcmdp.Discounted(0.5)], ids=str)
def test_outcomes_have_the_exact_mean_and_their_own_spread(goal):
    model = machines(0.25, objective=goal, initial="down")
    future = wcmdp.forecast(model, arms=4, replications=1500)
    exact = wcmdp.exact.evaluate(model, wcmdp.LPUpdate(), 4).gain
    assert future.outcomes.mean() == pytest.approx(exact, abs=4 * stats.sem(future.outcomes))
    raw = wcmdp.simulate(model, wcmdp.LPUpdate(), 4, replications=1500).raw_gain.samples
    assert future.outcomes.std() == pytest.approx(raw.std(), rel=0.1)


def test_a_forecast_may_stop_short_of_a_deadline_but_not_pass_it():
    model = machines(0, objective=wcmdp.Deadline(4, [100, 0]), initial="up")
    assert wcmdp.forecast(model, arms=3, steps=1).outcomes.tolist() == [1] * 100
    with pytest.raises(ModelError, match="passes the deadline"):
        wcmdp.forecast(model, arms=3, steps=5)


def test_the_programme_in_closed_form():
    register = {"id": ["A", "B"], "state": ["down", "up"], "weight": [1, 2]}
    model = machines(resources=[Resource("crew", [0, 1], total=1)])
    fleet = model.for_arms(register, state="state", weight="weight")
    future = wcmdp.forecast(fleet, steps=2, replications=2000)
    found = {(row["id"], row["step"], row["action"]): row["chance"] for row in future.programme()}
    expected = {("A", 0, "repair"): 1, ("A", 1, "run"): 1, ("B", 0, "run"): 1}
    expected |= {("B", 1, "run"): 0.8, ("B", 1, "repair"): 0.2}
    assert found == pytest.approx(expected, abs=0.03)
    with pytest.raises(ModelError, match="for a fleet"):
        wcmdp.forecast(model, arms=5, steps=2).programme()


def test_the_first_step_is_todays_decision_also_where_it_is_random():
    model = machines(resources=[Resource("crew", [0, 1], total=1.5, hold="average")])
    states = dict.fromkeys("ABCDE", "down")
    fleet = model.for_arms({"id": list(states), "state": list(states.values())}, state="state")
    future = wcmdp.forecast(fleet, steps=2, replications=10, seed=4)
    first = {row["id"]: row["action"] for row in future.programme() if row["step"] == 0}
    assert sum(row["step"] == 0 for row in future.programme()) == 5
    assert first == wcmdp.LPUpdate().controller(fleet, seed=4).assign(states)
    assert first == {row["id"]: row["action"] for row in future.today}


def test_workers_change_no_number():
    fleet, settings = wcmdp.problem("bridges", bridges=30, years=3), {"replications": 6, "seed": 2}
    alone = wcmdp.forecast(fleet, **settings)
    with ThreadPoolExecutor(2) as pool:
        others = [
            wcmdp.forecast(fleet, **settings, **how) for how in ({"jobs": 2}, {"executor": pool})
        ]
    for other in others:
        assert (other.records(), other.programme()) == (alone.records(), alone.programme())


def test_memory_does_not_grow_with_replications_times_arms():
    register = bridge_register(20_000) | {"state": ["up"] * 20_000}
    fleet, peaks = machines(0).for_arms(register, state="state"), []
    for replications in (4, 4, 84):
        tracemalloc.start()
        wcmdp.forecast(fleet, wcmdp.Myopic(), steps=3, replications=replications)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 80 * 20_000


@pytest.mark.parametrize("is_fleet", [False, True])
def test_truths_from_a_fit_give_the_posteriors_spread(is_fleet):
    """Of 10 arms that were up, 3 went down: with a flat prior, that chance is Beta(4, 8)."""
    log = {
        "id": np.repeat(np.arange(11), 2),
        "time": [0, 1] * 11,
        "state": ["up", "down"] * 3 + ["up", "up"] * 7 + ["down", "down"],
    }
    fit = wcmdp.fit(log, action=None, prior=1)
    model, arms = fit.model([0, 1], initial="up"), 1000
    model = model.for_arms({"id": range(arms)}) if is_fleet else model
    known, drawn = (
        wcmdp.forecast(model, wcmdp.RandomPolicy(), arms, 1, 300, fit=given_fit).final[:, 0]
        for given_fit in (None, fit)
    )
    assert known.std() == pytest.approx((2 / 9 / arms) ** 0.5, rel=0.2)
    assert stats.kstest(drawn, stats.beta(4, 8).cdf).pvalue > 0.01


def test_rewards_from_the_log_are_drawn_too():
    paid = np.random.default_rng(0).normal(5, 2, 100)
    log = {"id": [1] * 100, "time": range(100), "state": ["on"] * 100, "paid": paid}
    fit = wcmdp.fit(log, action=None, reward="paid")
    future = wcmdp.forecast(fit.model(), wcmdp.Myopic(), 3, 1, 200, fit=fit)
    assert future.outcomes.std() == pytest.approx(stats.sem(paid), rel=0.15)
