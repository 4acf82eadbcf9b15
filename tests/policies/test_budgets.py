"""Every budget that can be kept is kept, and no step leads into a dead end."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import wcmdp
from tests.cases import machines
from wcmdp import InfeasibleError, Resource, WcmdpWarning

STEERING = pytest.mark.parametrize("policy", [wcmdp.LPUpdate(), wcmdp.LPPriority()], ids=str)
BENCHMARKS = Path(__file__).parents[2] / "examples/benchmarks"


@pytest.mark.parametrize("seed", range(12))
def test_generated_models_against_an_independent_optimum(seed, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    benchmark = runpy.run_path(str(BENCHMARKS / "mixed_budgets.py"))
    model = benchmark["generated"](seed)
    share, is_kept = benchmark["share"](model, benchmark["optimum"](model), 500)
    assert is_kept
    assert 0.975 < share < 1.02


@STEERING
@pytest.mark.parametrize("reward", [0, 1e-3])
def test_a_standard_is_met_whatever_its_price_and_however_late_the_benefit(policy, reward):
    """A tree takes 14 steps to grow, and is lost with chance 0.1 a step."""
    transitions = np.array([np.eye(16, k=1)] * 2)
    transitions[0, 0, :2], transitions[:, -1, 0], transitions[:, -1, -1] = (1, 0), 0.1, 0.9
    grown = Resource("grown", np.tile(np.eye(16)[-1], (2, 1)), 0.2, sense=">=", hold="average")
    model = wcmdp.Model(transitions, [np.ones(16), np.ones(16) - reward], [grown], initial="0")
    run = wcmdp.simulate(model, policy, 60, 800, replications=1)
    assert run.use[0] > 0.19
    assert run.share > 0.999


def test_a_costly_standard_with_a_late_benefit_is_held_steadily():
    """A tree planted now counts 19 steps later. A shorter plan plants in waves."""
    transitions = np.array([np.eye(20, k=1)] * 2)
    transitions[0, 0, :2], transitions[:, -1, 0], transitions[:, -1, -1] = (1, 0), 0.05, 0.95
    rewards = np.ones((2, 20))
    rewards[1, 0] = 0.5
    grown = Resource("grown", np.tile(np.eye(20)[-1], (2, 1)), 0.2, sense=">=", hold="average")
    model = wcmdp.Model(transitions, rewards, [grown])
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), 1000, 1000, replications=1)
    assert run.horizon == 19 + 5
    assert run.use[0] == pytest.approx(0.2, rel=0.01)


@STEERING
def test_an_average_is_kept_beside_a_hard_budget(policy):
    resources = [
        Resource("bays", [0, 1], total=1),
        Resource("hours", [0, 3], total=1, hold="average"),
    ]
    run = wcmdp.simulate(machines(resources=resources), policy, 3, 1500, replications=2)
    assert run.use[1] == pytest.approx(1 / 3, rel=0.02)
    assert run.gain.mean == pytest.approx(5 / 9, rel=0.03)


def test_over_a_deadline_an_average_is_kept_in_expectation():
    crew = Resource("crew", [0, 1], total=0.3, hold="average")
    model = machines(resources=[crew], objective=wcmdp.Deadline(5), initial="down")
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), 4, replications=300)
    assert 4 * run.use[0] == pytest.approx(0.3, rel=0.06)
    assert 0.93 < run.share < 1.06


@pytest.mark.parametrize("hold", ["average", "cumulative"])
def test_a_budget_that_does_not_bind_changes_nothing(hold):
    model = wcmdp.problem("maintenance")
    idle = model.replace(resources=[*model.resources, Resource("idle", [0, 1, 1], 0.9, hold=hold)])
    plain, found = (
        wcmdp.simulate(variant, wcmdp.LPUpdate(), 12, 300, replications=2)
        for variant in (model, idle)
    )
    assert found.gain.mean == pytest.approx(plain.gain.mean, rel=0.005)


def test_savings_are_kept_for_what_is_rare_and_worth_most():
    """With a reserve, every large claim is paid, and small ones with what is left."""
    fund = Resource("fund", [0, 1], total=0.3, hold="cumulative")
    model = wcmdp.Model([[[0.36, 0.6, 0.04]] * 3] * 2, [[0, 0, 0], [0, 1, 20]], [fund])
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), 3, 1500, replications=2)
    assert run.gain.mean > 0.96 * (20 * 0.04 + (0.1 - 0.04))


def jobs(needs, total, **more):
    """A job cannot pause, and takes ``needs`` on its successive days."""
    days = len(needs)
    transitions, last = [np.eye(days), np.roll(np.eye(days), 1, axis=1)], np.eye(days)[-1]
    crew = Resource("crew", [0 * last, needs], total=total)
    return wcmdp.Model(
        transitions, [0 * last, last], [crew], allowed=[last[::-1] > 0, last >= 0], **more
    )


@STEERING
@pytest.mark.parametrize("arms", [6, 30])
@pytest.mark.parametrize("start", [None, "0"])
def test_no_job_is_started_that_cannot_be_finished(policy, arms, start):
    run = wcmdp.simulate(jobs([1, 1, 3], 7, initial=start), policy, arms, 60, replications=3)
    assert arms * run.gain.mean > 0.95  # One job a day needs 5 of the 7.


def test_a_true_dead_end_names_the_budget_and_the_step():
    model = jobs([1, 1, 3], 7, initial="1", objective=wcmdp.Deadline(4))
    with pytest.raises(InfeasibleError, match=r"resource 'crew'.*step 1"):
        wcmdp.simulate(model, wcmdp.LPUpdate(), 3)


def test_chance_leads_into_no_dead_end_beside_savings():
    """A trial may leave a patient in need of 3 beds, unless it is paid to go on."""
    transitions = [[[1, 0], [1, 0]], [[0.6, 0.4], [0.8, 0.2]]]
    resources = [
        Resource("beds", [[0, 3], [1, 1]], total=3),
        Resource("money", [0, 1], total=1.37, hold="cumulative"),
    ]
    model = wcmdp.Model(transitions, [[0, 0], [1, 1]], resources, initial="0")
    assert 5 * wcmdp.simulate(model, wcmdp.LPUpdate(), 5, 300, replications=3).gain.mean >= 0.99


def test_a_minimum_spend_is_not_starved_by_earlier_years():
    costs = np.array([7, 3, 4, 6, 5, 5])  # Only 7 + 3, 4 + 6 and 5 + 5 make 10 three times.
    spend = Resource("spend", [0, 1], total=10, sense="==", times=costs)
    once = {
        "allowed": [[True, True], [True, False]],
        "objective": wcmdp.Deadline(3),
        "initial": "0",
    }
    rewards = np.array([1, 9, 8, 1, 7, 1])[:, None, None] * [[0, 1], [0, 1]]
    model = wcmdp.Model(
        [[np.eye(2), [[0, 1], [0, 1]]]] * 6, rewards, [spend], types=range(6), **once
    )
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), 6, replications=1)
    assert 6 * run.gain.mean == pytest.approx(2 * (1 + 9) + (8 + 1))


def test_lp_priority_follows_the_plan_where_q_values_tie():
    for seed in range(95, 105):
        rng = np.random.default_rng(seed)
        transitions = rng.multinomial(10, rng.dirichlet([1] * 3, (2, 3))) / 10
        start = {"objective": wcmdp.Deadline(6), "initial": [0.25, 0.25, 0.5]}
        calls = Resource("calls", [0, 1], 0.25)
        model = wcmdp.Model(transitions, [[0] * 3, rng.integers(0, 8, 3)], [calls], **start)
        run = wcmdp.simulate(model, wcmdp.LPPriority(), 10**6, replications=1)
        assert run.gain.mean >= 0.998 * run.bound


def test_a_run_that_is_too_short_or_misses_an_average_says_so():
    slow = machines(1e-4, transitions=[[[0.9995, 0.0005], [0, 1]], [[1, 0], [1, 0]]], initial="up")
    with pytest.warns(WcmdpWarning, match="too short"):
        run = wcmdp.simulate(slow, wcmdp.LPUpdate(), 10**4, replications=2)
    assert "over the bound for that reason" in str(run)
    standard = Resource("up", [[1, 0], [1, 0]], 0.5, sense=">=", hold="average")
    model = machines(resources=[standard], rewards=[[0, 0], [-1, -1]])
    run = wcmdp.simulate(model, wcmdp.Myopic(), 10, 100)
    assert "the average budget of up is missed" in run.records()[0]["note"]


def test_under_a_discount_a_balance_bears_interest():
    crew = Resource("crew", [0, 1], total=1, hold="average")
    model = machines(resources=[crew], objective=wcmdp.Discounted(0.8), initial="up")
    controller = wcmdp.LPUpdate().controller(model)
    controller.commit(controller.propose(["up"] * 9))
    assert controller.balance.tolist() == pytest.approx([1 / 0.8])


def test_a_budget_that_falls_short_by_a_millionth_buys_no_more():
    model = machines(resources=[Resource("crew", [0, 1], total=3 - 1e-6)])
    assert wcmdp.LPUpdate().controller(model).assign(["down"] * 30).count("repair") == 2


def test_few_arms_keep_out_of_a_dead_end_that_the_mean_does_not_show():
    """One bed: a second trial at once is safe on average, and both may need it."""
    transitions = [[[1, 0], [1, 0]], [[0.9, 0.1], [1, 0]]]
    beds = Resource("beds", [[0, 1], [0, 1]], total=1)
    model = wcmdp.Model(transitions, [[0, 0], [1, 0]], [beds], initial="0")
    assert 4 * wcmdp.simulate(model, wcmdp.LPUpdate(), 4, 300).raw_gain.mean == pytest.approx(1)
