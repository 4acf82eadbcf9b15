import itertools

import pytest
from scipy import sparse

import wcmdp
from wcmdp.model.reading import _from_rule


def spot(state, action):
    """Deadline scheduling: a parking spot holds (hours left, charge wanted)."""
    hours, wanted = state
    left = max(wanted - (action == "charge"), 0)
    reward = 0.5 * (wanted - left) - 0.2 * left**2 * (hours == 1)
    if hours > 1:
        yield 1, (hours - 1, left), reward
        return
    yield 0.3, (0, 0), reward
    for arrival in itertools.product(range(1, 13), range(1, 10)):
        yield 0.7 / 108, arrival, reward


def test_deadline_scheduling_as_a_rule_has_the_bound_of_its_arrays():
    chargers = wcmdp.Resource("chargers", lambda _, action: action == "charge", 0.25)
    model = wcmdp.Model.from_rule(spot, [(0, 0)], ["wait", "charge"], [chargers])
    assert wcmdp.relax(model).gain == pytest.approx(-0.233286, abs=1e-6)
    assert len(model.states) == 1 + 12 * 10 - 1  # No vehicle arrives full for twelve hours.
    assert sparse.issparse(model.transitions[0])
    controller = wcmdp.LPUpdate().controller(model, 4)
    actions = controller.assign([(1, 9), (0, 0), (12, 1), (0, 0)])
    assert actions == ["charge", "wait", "wait", "wait"]


def test_an_action_that_yields_nothing_does_not_exist():
    def step(state, action):
        if action == "up" and state < 2:
            yield 1, state + 1, 0
        if action == "sell" and state > 0:
            yield 1, 0, state**2

    model = wcmdp.Model.from_rule(step, [0], ["up", "sell"])
    assert model.allowed.tolist() == [[True, True, False], [False, True, True]]
    assert wcmdp.relax(model).gain == pytest.approx(4 / 3)


@pytest.mark.parametrize(
    ("outcomes", "cause"),
    [
        (lambda: [(1 / 0, "b", 0)], "ZeroDivisionError"),
        (lambda: [(0.5, "b", 0)], r"0\.5"),
        (lambda: [(1, ["b"], 0)], "hashable"),
        (lambda: [(1, "b")], "probability, next state, reward"),
        (lambda: [(1, "b", float("nan"))], "nan"),
        (lambda: [(1.5, "b", 0), (-0.5, "a", 0)], r"-0\.5"),
    ],
)
def test_a_faulty_rule_is_reported_with_its_state_and_action(outcomes, cause):
    def step(state, action):
        return outcomes() if (state, action) == ("b", "go") else [(1, "b", 0)]

    with pytest.raises(wcmdp.ModelError, match=cause) as caught:
        wcmdp.Model.from_rule(step, ["a"], ["stay", "go"])
    assert "'b'" in str(caught.value)
    assert "'go'" in str(caught.value)


def test_a_runaway_state_space_is_refused_at_the_limit():
    with pytest.raises(wcmdp.TooLargeError, match=f"{_from_rule.MAX_STATES:,}"):
        wcmdp.Model.from_rule(lambda age, _: [(1, age + 1, 0)], [0], ["wait"])


def test_arms_that_pile_up_at_a_cap_are_pointed_out():
    def step(age, action):
        yield 1, 0 if action == "serve" else min(age + 1, 5), -age

    def ages(budget):
        slots = wcmdp.Resource("slots", [0, 1], budget)
        return wcmdp.Model.from_rule(step, [0], ["wait", "serve"], [slots])

    for report in (wcmdp.relax, wcmdp.diagnose):
        assert "stuck" in str(report(ages(0.05)))
        assert "stuck" not in str(report(ages(0.5)))
