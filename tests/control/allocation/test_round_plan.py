"""How `round_plan` reads its arguments, and what it refuses."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.cases import machines, still
from wcmdp import BySignal, ModelError, Resource, Signal, round_plan
from wcmdp.control.allocation import _round_plan

PLAN = [[6, 2], [0, 2]]


@pytest.fixture
def given(monkeypatch):
    """What the allocator is given. It rounds each entry to the nearest integer."""
    seen = SimpleNamespace()

    def allocate(problem, first, rng):
        seen.moment, seen.preferences = problem.moment, first.preferences
        return np.rint(first.occupancy).astype(int)

    monkeypatch.setattr(
        _round_plan, "choose_allocator", lambda *_: SimpleNamespace(allocate=allocate)
    )
    return seen


def test_the_rewards_rank_actions_unless_a_worth_is_given(given):
    assert round_plan(machines(), PLAN, step=3).tolist() == PLAN
    assert given.preferences.q_values.tolist() == [[1, 0], [0, 0]]
    assert (given.moment.step, given.preferences.unbiased) == (3, False)
    round_plan(machines(), PLAN, worth=[[2, 3], [4, 5]])
    assert given.preferences.q_values.tolist() == [[2, 3], [4, 5]]


def test_the_worth_of_a_forbidden_action_is_ignored(given):
    model = machines(allowed=[[True, True], [False, True]])
    round_plan(model, PLAN, worth=[[2, 3], [-np.inf, 5]])
    assert given.preferences.q_values.tolist() == [[2, 3], [0, 5]]


def test_a_signal_is_required_and_picks_the_rewards(given):
    rewards = [[[1, 0], [0, 0]], [[7, 0], [0, 2]]]
    model = machines(rewards=BySignal(rewards), signal=Signal([[0.5, 0.5]] * 2))
    with pytest.raises(ModelError, match="the model has a signal"):
        round_plan(model, PLAN)
    round_plan(model, PLAN, signal="1")
    assert (given.moment.signal, given.preferences.q_values.tolist()) == (1, rewards[1])


@pytest.mark.parametrize(("balance", "expected"), [(None, 3), ({"crew": 5}, 5)])
def test_the_balance_is_the_opening_one_unless_given(given, balance, expected):
    crew = Resource("crew", [0, 1], total=2, hold="cumulative", opening=3)
    round_plan(still(2, [crew]), PLAN, balance=balance)
    assert given.moment.balance.tolist() == [expected]
    assert given.preferences.unbiased


@pytest.mark.parametrize("what", ["plan", "worth"])
@pytest.mark.parametrize("values", [[[1, 2, 3], [4, 5, 6]], [[1, 2], [3, np.inf]]])
def test_arrays_must_be_finite_and_of_the_right_shape(what, values):
    with pytest.raises(ModelError, match=f"{what} must be finite numbers of shape"):
        round_plan(machines(), **{"plan": PLAN, what: values})


@pytest.mark.parametrize(
    ("plan", "state"),
    [([[6, 2], [0, 2.001]], "down"), ([[6, 5], [0, -1]], "down"), ([[5, 2], [1, 2]], "up")],
    ids=["fractional", "negative", "forbidden"],
)
def test_a_plan_must_spread_whole_arms_over_allowed_actions(plan, state):
    with pytest.raises(ModelError, match=f"'{state}' must spread a whole number"):
        round_plan(machines(allowed=[[True, True], [False, True]]), plan)


def test_the_noise_that_a_plan_may_have_grows_with_the_arms(given):
    """A millionth of 1,000 arms is 0.001."""
    model = machines(allowed=[[True, True], [False, True]])
    assert round_plan(model, [[600, 400], [5e-4, -5e-4]]).tolist() == [[600, 400], [0, 0]]
