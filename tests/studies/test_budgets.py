"""Sweeps, and the least total that meets a target."""

import numpy as np
import pytest

import wcmdp
from tests.cases import machines
from wcmdp import InfeasibleError, ModelError, Resource


def districts(total):
    model = machines(resources=[Resource("crew", [0, 1], total=total, per="district")])
    return model.for_arms({"id": range(40), "district": ["north", "south"] * 20})


@pytest.mark.parametrize("stated", [{"budget": 0.1}, {"total": 1}])
def test_a_sweep_in_closed_form(stated):
    model = machines(resources=[Resource("crew", [0, 1], **stated)])
    found = wcmdp.sweep(model, "crew", [1, 2, 2, 6], arms=20, steps=300).records()
    assert [row["total"] for row in found] == [1, 2, 2, 6]
    assert [row["bound"] for row in found] == pytest.approx([0.25, 0.5, 0.5, 5 / 6])
    assert [row["price"] for row in found] == pytest.approx([5, 5, 5, 0])
    assert [row["gain"] for row in found] == pytest.approx([0.25, 0.5, 0.5, 5 / 6], abs=0.01)
    assert (found[2]["rise"], found[2]["rise_half_width"]) == (0, 0)


def test_groups_go_by_a_common_factor_and_one_group_by_its_total():
    fleet, quick = districts({"north": 1, "south": 2}), {"steps": 5, "replications": 2}
    found = wcmdp.sweep(fleet, "crew", [0.5, 1], **quick).records()
    assert [(row["factor"], row["total"]) for row in found] == [(0.5, 1.5), (1, 3)]
    assert [row["bound"] for row in found] == pytest.approx([5 * 1.5 / 40, 5 * 3 / 40])
    assert [row["price"] for row in found] == pytest.approx([5, 5])
    (row,) = wcmdp.sweep(fleet, "crew[north]", [3], **quick).records()
    assert row["bound"] == pytest.approx(5 * 5 / 40)


def test_a_total_that_cannot_be_kept_is_a_row_with_a_note():
    model = machines(resources=[Resource("crew", [0, 1], total=1, sense=">=")])
    feasible, bad = wcmdp.sweep(model, "crew", [2, 9], arms=5, steps=20).records()
    assert (feasible["gain"] > 0, bad["gain"], bad["bound"]) == (True, None, None)
    assert "no policy can meet" in bad["note"]
    with pytest.raises(ModelError, match="did you mean 'crew'"):
        wcmdp.sweep(model, "crow", [1], arms=5)


def test_whole_arms_need_more_than_the_bound_says():
    model, target = machines(), 0.81
    exact = [
        wcmdp.exact.optimum(model.with_budget("crew", total / 12), 12).gain for total in (2, 3)
    ]
    assert exact[0] < target < exact[1]
    found = wcmdp.least_total(model, "crew", gain=target, arms=12)
    assert (float(found), found.low, found.high) == (3, 3, 3)
    assert found.by_bound == pytest.approx(12 * target / 5, rel=0.01)
    assert "total of 'crew': 3 (at 95%, between 3 and 3)" in str(found)


def test_a_close_call_is_given_as_a_range():
    model = machines()
    target = wcmdp.exact.optimum(model.with_budget("crew", 3 / 12), 12).gain
    found = wcmdp.least_total(model, "crew", gain=target, arms=12)
    assert (found.low, found.high) == (3, 4)


def test_a_budget_that_carries_over_is_found_between_whole_numbers():
    model = machines(resources=[Resource("crew", [0, 1], total=1, hold="cumulative")])
    found = wcmdp.least_total(model, "crew", gain=0.35, arms=10, steps=200, replications=2)
    assert float(found) == pytest.approx(0.35 * 10 / 5, rel=0.03)


@pytest.mark.parametrize("present", [0, 1, 30])
def test_a_target_on_the_forecast(present):
    """All 20 are down, and each unit of crew brings one up."""
    model = machines(present / 20, initial="down")

    def meets(future):
        return np.quantile(future.final[:, 0], 0.1) >= 0.35

    assert float(wcmdp.least_total(model, "crew", arms=20, meets=meets, steps=1)) == 7


def test_a_target_that_no_total_meets():
    with pytest.raises(InfeasibleError, match=r"no total of 'crew'.*bound is 0\.8333"):
        wcmdp.least_total(machines(), "crew", gain=0.9, arms=10)
    with pytest.raises(InfeasibleError, match="no total of 'crew'"):
        wcmdp.least_total(machines(), "crew", arms=10, meets=lambda _: False, steps=1)
    with pytest.raises(ModelError, match="give one target"):
        wcmdp.least_total(machines(), "crew", arms=10)


def test_the_least_factor_gives_some_group_a_whole_crew():
    fleet = districts({"north": 2, "south": 3}).replace(initial="down")

    def meets(future):
        return future.final[:, 0].min() >= 8 / 40

    found = wcmdp.least_total(fleet, "crew", meets=meets, steps=1, replications=2)
    assert (float(found), found.is_factor) == (pytest.approx(5 / 3), True)


def test_each_arm_of_a_fleet_has_the_same_random_numbers_at_every_total():
    register = {"id": range(40), "state": ["down", "up"] * 20}
    fleet = machines(resources=[Resource("crew", [0, 1], total=0)]).for_arms(
        register, state="state"
    )
    runs = wcmdp.compare(
        [fleet, fleet.with_budget("crew", total=5)], [wcmdp.LPUpdate()], steps=1, record=True
    )
    idle, busy = (run.trace.counts[:, 1, 1::2] for run in runs)
    assert idle[..., 1].any()
    assert np.array_equal(idle, busy)
