from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from tests.cases import bandits, crowds, still
from wcmdp import InfeasibleError, Resource, round_plan
from wcmdp.control.allocation import Algorithm2, Preferences
from wcmdp.control.allocation._rounding import Rounding
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Moment, Population
from wcmdp.testing import plans, populations


@st.composite
def planned(draw, cases):
    model, counts = draw(cases)
    return model, counts, counts.sum() * draw(plans(model, counts / counts.sum()))


@st.composite
def bandit_crowds(draw):
    model = draw(bandits())
    return model, draw(populations(model))


def step_of(model, counts):
    population = Population(model, counts.sum())
    step = StepProblem(population, Moment(), counts.reshape(1, -1))
    return step, Preferences(population.layout.rewards)


def law(model, plan):
    step, preferences = step_of(model, np.rint(plan.sum(axis=0)).astype(int))
    return Algorithm2(step, preferences).draws(step, preferences, plan[None])


@given(planned(crowds(max_types=3)), st.integers(0, 9))
def test_every_arm_gets_one_allowed_action_within_every_budget(case, seed):
    model, counts, plan = case
    oracles.assert_valid(model, round_plan(model, plan, seed=seed), counts)


@given(planned(crowds(senses=("<=",))), st.sampled_from([1, 1000, 10**6]))
def test_the_general_rounding_moves_a_bounded_number_of_arms(case, factor):
    model, counts, plan = case
    (actions, states), resources = model.rewards.shape, len(model.resources)
    rounded = round_plan(model, factor * plan)
    oracles.assert_valid(model, rounded, factor * counts)
    assert np.abs(rounded - factor * plan).sum() <= 2 * (actions * states + resources + 9)


@given(planned(bandit_crowds()))
def test_algorithm_2_keeps_the_mean_up_to_the_cut(case):
    """Lemma B.1."""
    model, counts, plan = case
    chances, outcomes = law(model, plan)
    cut = model.resources[0].budget * counts.sum() % 1
    assert np.abs(chances @ outcomes[:, 1] - plan[1]).sum() <= cut + 1e-6
    for outcome in outcomes:
        oracles.assert_valid(model, outcome, counts)
        assert np.abs(outcome - plan).max() < 1 + 1e-6


@pytest.mark.parametrize(
    ("pulls", "expected"),
    [
        ([10, 9.5, 0, 0], {(10, 9, 0, 0): 1}),
        ([10, 5.7, 0.2, 0], {(10, 6, 0, 0): 0.7, (10, 5, 1, 0): 0.2, (10, 5, 0, 0): 0.1}),
        # The paper leaves open how the half pull is cut; here it is in proportion.
        ([10, 4.9, 4.6, 0], {(10, 5, 4, 0): 0.6, (10, 4, 5, 0): 0.4}),
    ],
)
def test_the_three_cases_of_appendix_b1(pulls, expected):
    model, rng = still(4, [Resource("pulls", [0, 1], 0.5)]), np.random.default_rng(0)
    plan = np.array([np.subtract([10, 10, 10, 9], pulls), pulls])
    exact = Counter()
    for chance, outcome in zip(*law(model, plan), strict=True):
        exact[tuple(outcome[1])] += chance
    assert exact == pytest.approx(expected)
    drawn = Counter(tuple(round_plan(model, plan, seed=rng)[1]) for _ in range(1000))
    assert {key: times / 1000 for key, times in drawn.items()} == pytest.approx(expected, abs=0.05)


@given(planned(crowds(max_types=2)))
def test_one_plan_is_rounded_as_a_batch_is(case):
    model, counts, plan = case
    population = Population(model, counts.sum())
    plan, counts = population.layout.private_pairs(plan), counts.reshape(-1)
    rounding = Rounding(*step_of(model, counts))
    batch = rounding.round(np.array([plan, plan]), np.array([counts, counts]), Moment())
    assert np.array_equal(rounding.round(plan[None], counts[None], Moment())[0], batch[0])


@given(planned(bandit_crowds()), st.floats(1e-6, 1 - 1e-6))
def test_one_plan_is_drawn_as_a_batch_is(case, offset):
    model, counts, plan = case
    step, preferences = step_of(model, counts)
    allocator = Algorithm2(step, preferences)
    batch = allocator._draw(step, preferences, plan[None], np.array([[offset]]))
    assert np.array_equal(allocator._draw_one(plan, counts, Moment(), offset), batch)


@pytest.mark.parametrize("sense", ["<=", "=="])
@pytest.mark.parametrize("actions", [2, 3])
def test_a_budget_of_029_is_29_arms_in_100(sense, actions):
    model = still(1, [Resource("pulls", [0, 1, 1][:actions], 0.29, sense=sense)], actions)
    plan = 100 * np.array([[0.71], [0.29], [0]][:actions])
    assert round_plan(model, plan)[1:].sum() == 29


def test_what_rounding_down_leaves_is_spent():
    model = still(2, [Resource("a", [0, 1, 2], 0.5), Resource("b", [0, 2, 1], 0.5)], 3)
    plan = [[1.1, 3.1], [0.95, 0], [0.95, 0.9]]
    assert round_plan(model, plan, worth=[[0, 0], [1, 1], [1, 1]])[1:].sum(axis=1).tolist() == [
        1,
        1,
    ]


def test_an_exact_budget_falls_back_on_an_integer_program():
    # Of 5 arms, only 3 + 3 + 3 + 3 + 7 adds up to 19, and the plan has no 3 at all.
    model = still(1, [Resource("mass", [0, 3, 7], total=19, sense="==")], 3)
    assert round_plan(model, [[5 - 19 / 7], [0], [19 / 7]]).ravel().tolist() == [0, 4, 1]


@pytest.mark.parametrize("policy", [wcmdp.LPUpdate(), wcmdp.LPPriority(), wcmdp.IDPolicy()])
def test_exactly_half_of_15_arms_is_refused(policy):
    with pytest.raises(InfeasibleError, match=r"'pulls', whose budget is exactly 7\.5 for 15 arms"):
        wcmdp.simulate(wcmdp.problem("rmab/hong"), policy, 15)


def test_a_plan_must_spread_whole_arms():
    with pytest.raises(wcmdp.ModelError, match="state '1' must spread a whole number"):
        round_plan(still(2, []), [[1, 0.5], [0, 0.2]])
