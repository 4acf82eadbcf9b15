"""An average budget before a deadline: the correction has mean 0, and the budget is met."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests.cases import depot, machines, repaired
from wcmdp import BySignal, Deadline, Discounted, Resource, Signal
from wcmdp.control.one_step import StepProblem
from wcmdp.control.pipeline import FutureUse, Martingale
from wcmdp.layout import Moment, Population
from wcmdp.planning import FluidOptimum

CHAIN, TOTALS = np.array([[0.7, 0.3], [0.4, 0.6]]), np.array([1.2, 1.8])


def drawn(seed, sense):
    """Two arms, for three steps. The use depends on the state, and the budget on a signal."""
    rng = np.random.default_rng(seed)
    use = 0.5 * rng.random((2, 2)) + [[0], [1]]
    resources = [
        Resource("hard", [0, 1], total=2),
        Resource("mean", use, total=BySignal(TOTALS), sense=sense, hold="average"),
    ]
    rewards = rng.random((2, 2)) + (np.eye(2)[:, 1:] if sense == "<=" else np.eye(2)[:, :1])
    more = {"objective": Deadline(3), "initial": [0.5, 0.5], "signal": Signal(CHAIN, initial=0)}
    population = Population(
        wcmdp.Model(rng.dirichlet([1, 1], (2, 2)), rewards, resources, **more), 2
    )
    return population, FluidOptimum(population), use


CASES = given(st.integers(0, 10**6), st.sampled_from(["<=", ">="]))


@CASES
def test_the_future_use_by_forward_sums(seed, sense):
    population, optimum, use = drawn(seed, sense)
    future, transitions = FutureUse(population, optimum), population.model.transitions
    extreme = np.min if sense == "<=" else np.max
    unavoidable = extreme(use + transitions @ extreme(use, axis=0), axis=0)
    counts, budgets = np.array([2.0, 0]), TOTALS + CHAIN @ TOTALS
    for signal in range(2):
        now = counts * optimum.choices(Moment(1, signal))
        arriving = np.einsum("as,ast->t", now, transitions)
        later = [np.vdot(arriving * optimum.choices(Moment(2, z)), use) for z in range(2)]
        in_all, extra = np.vdot(now, use) + CHAIN[signal] @ later, budgets[signal] - budgets.mean()
        found = [future.of_counts(Moment(1, signal), counts, np.full(2, x))[1] for x in (0, 1)]
        assert found == pytest.approx([unavoidable @ counts - extra, in_all - extra])


@CASES
def test_the_affordable_share_leaves_the_budget_just_met(seed, sense):
    population, optimum, _ = drawn(seed, sense)
    future, done = FutureUse(population, optimum), np.array([[1, 0], [0, 1]])
    least, usual = (future.after(Moment(), done, np.full(2, share))[1] for share in (0, 1))
    budgets = TOTALS + CHAIN @ TOTALS
    for share in (0.25, 0.9) if abs(usual - least) > 1e-6 else ():
        balance = np.array([0, least + share * (usual - least) - budgets.mean()])
        assert future.affordable_share(Moment(), done, balance)[1] == pytest.approx(share)


@CASES
def test_the_correction_for_transitions_has_mean_0(seed, sense):
    population, optimum, _ = drawn(seed, sense)
    martingale = Martingale(population, FutureUse(population, optimum), 1)
    start, credited = (Moment(0, 0, np.array([0, amount])) for amount in (0.0, 0.3))
    done = np.array([[[1, 0], [0, 1]]])
    martingale.observe(start, StepProblem(population, credited, done.sum(axis=1)), done)
    transitions, mean = population.model.transitions, np.zeros(2)
    for signal, first, second in product(range(2), repeat=3):
        counts = np.bincount([first, second], minlength=2)[None]
        step = StepProblem(population, Moment(1, signal, np.array([0, 5.0])), counts)
        chance = CHAIN[0, signal] * transitions[0, 0, first] * transitions[1, 1, second]
        mean += chance * martingale.for_transitions(step).moment.balance
    assert mean == pytest.approx([0, 5.3])


def after_a_first_step(ids=range(10)):
    """Each machine is expected to need half a repair at the last step, and 5 repairs are left."""
    crew = Resource("crew", [0, 1], total=[0, 5], hold="average")
    halves, goal = [[[0.5, 0.5], [0, 1]], [[1, 0], [1, 0]]], Deadline(2, [5, 0])
    model = machines(
        transitions=halves, rewards=[[9, 0], [0, 0]], resources=[crew], objective=goal, initial="up"
    )
    controller = wcmdp.LPUpdate().controller(model)
    controller.assign(dict.fromkeys(ids, "up"))
    return controller


def test_a_machine_that_fails_by_chance_does_not_cost_its_neighbours_their_repairs():
    """Half of the machines fail, and the budget is the mean number of failures."""
    for failed in (2, 8):
        controller = after_a_first_step()
        assert controller.act(["down"] * failed + ["up"] * (10 - failed)).sum() == failed


@pytest.mark.parametrize("policy", [wcmdp.LPUpdate(), wcmdp.LPPriority()])
@pytest.mark.parametrize("has_ids", [False, True])
def test_four_fifths_of_a_repair_are_bought_four_times_in_five(policy, has_ids):
    money = Resource("money", {"repair": 100}, total=20, hold="average")
    model = depot([money], Deadline(4, [3, 2, 0]), initial="down")
    model = model.for_arms({"id": range(10)}) if has_ids else model
    run = wcmdp.simulate(model, policy, 10, replications=100, record=True)
    repairs = run.trace.use.sum(axis=(1, 2)) / 10
    assert repairs.mean() == pytest.approx(0.8, abs=0.2)
    assert repairs.max() <= (1 if isinstance(policy, wcmdp.LPUpdate) else 3)


def test_under_a_discount_the_correction_bears_interest_as_the_balance_does():
    crew = Resource("crew", [0, 1], total=1, hold="average")
    population = Population(machines(resources=[crew], objective=Discounted(0.5), initial="up"), 1)
    martingale, counts = Martingale(population, None, 1), np.array([[1, 0]])
    true, credited = (Moment(balance=np.array([amount])) for amount in (0.2, 0.5))
    martingale.observe(
        true, StepProblem(population, credited, counts), np.array([[[1, 0], [0, 0]]])
    )
    later = StepProblem(population, Moment(1, 0, np.array([2.4])), counts)
    assert martingale.for_transitions(later).moment.balance == pytest.approx([3.0])


def test_a_job_that_falls_through_is_made_up_for():
    crew = Resource("crew", {"repair": 1}, total=1, hold="average")
    controller = wcmdp.LPUpdate().controller(depot([crew], Deadline(3, [3, 2, 0]), initial="down"))
    states = dict.fromkeys("ABCDE", "down")
    decision = controller.propose(states)
    assert len(repaired(decision)) == 3
    controller.commit(decision, done=dict.fromkeys(states, "run"))
    assert len(repaired(controller.propose(states))) == 3


def test_arms_that_join_bring_no_credit():
    assert after_a_first_step().act(["down"] * 14).sum() == 5


def test_a_new_season_forgets_the_last_ones_chance():
    controller = after_a_first_step()
    assert controller.act(["down"] * 9 + ["up"]).sum() == 9
    controller.step, controller.balance = 1, [0]
    assert controller.act(["down"] * 9 + ["up"]).sum() == 5


def test_arms_that_take_the_places_of_others_bring_no_credit():
    controller = after_a_first_step(ids="ABCDEFGHIJ")
    assert (
        list(controller.assign(dict.fromkeys("ABCDEVWXYZ", "down")).values()).count("repair") == 5
    )


def test_chance_does_not_make_a_slack_limit_on_states_bind():
    """Without repairs, 0.46 steps in 5 are spent down on average. The limit is 0.5."""
    limit = Resource("down", lambda state, _: float(state == "down"), budget=0.1, hold="average")
    model = depot([limit], Deadline(5), initial="good").replace(rewards=[[1, 0.6, 0.3], [-3] * 3])
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), 4, replications=20, record=True)
    assert not run.trace.allocations[:, :, 1].any()


@pytest.mark.parametrize(("total", "opening"), [(0, 250), (100, -300)])
@pytest.mark.parametrize("by_site", [False, True])
def test_lp_priority_spreads_an_average_budget_as_the_relaxation_does(total, opening, by_site):
    """The integer program decides for a tenth of the arms, at two sites."""
    scale, per = (20, "site") if by_site else (1, None)
    crew = Resource(
        "crew", {"repair": 1}, total=total / scale, opening=opening / scale, hold="average", per=per
    )
    model = depot([crew], Deadline(5), initial="worn")
    model = model.for_arms({"id": range(40), "site": [0, 1] * 20}) if by_site else model
    run = wcmdp.simulate(model, wcmdp.LPPriority(), model.arms or 400, replications=4)
    assert 5 * run.arms * run.use.mean() * scale == pytest.approx(5 * total + opening, rel=0.12)
