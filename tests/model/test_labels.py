"""Labelled input is aligned by label, ordinary arrays are accepted, and no axis is guessed."""

import enum

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import wcmdp
from tests.cases import machines

STATES, ACTIONS = ["up", "down"], ["run", "repair"]
TRANSITIONS = {
    "repair": {"down": {"up": 1}, "up": {"up": 1}},
    "run": {"down": {"down": 1}, "up": {"down": 0.2, "up": 0.8}},
}
Health = enum.Enum("Health", "UP DOWN")


def frame(values, index=ACTIONS, columns=STATES):
    """In alphabetical order, as a pivot table gives it."""
    return pd.DataFrame(values, index, columns).sort_index().sort_index(axis=1)


@pytest.mark.parametrize(
    "fields",
    [
        {"transitions": TRANSITIONS},
        {"transitions": [frame([[0.8, 0.2], [0, 1]], STATES), frame([[1, 0], [1, 0]], STATES)]},
        {"rewards": frame([[1, 0], [0, 0]])},
        {"rewards": frame([[1, 0], [0, 0]]).T},
        {"rewards": frame([[1, 0], [0, 0]]).stack()},
        {"rewards": {"repair": [0, 0], "run": {"down": 0, "up": 1}}},
        {"rewards": lambda state, action: (state, action) == ("up", "run")},
        {"resources": [wcmdp.Resource("crew", {"repair": 1}, 0.1)]},
        {"resources": [wcmdp.Resource("crew", pd.Series({"repair": 1, "run": 0}), 0.1)]},
        {"resources": [wcmdp.Resource("crew", frame([[0, 0], [1, 1]]), 0.1)]},
        {"allowed": frame([[True, True], [False, True]])},
        {"transitions": np.float32([[[0.8, 0.2], [0, 1]], [[1, 0], [1, 0]]])},
        {"rewards": sparse.csr_array([[1, 0], [0, 0]])},
        {"transitions": np.array([*map(sparse.csr_array, machines().transitions)], dtype=object)},
    ],
    ids=lambda fields: f"{next(iter(fields))} {type(*fields.values()).__name__}",
)
def test_every_form_of_the_machines_keeps_half_of_them_up(fields):
    assert wcmdp.relax(machines(**fields)).gain == pytest.approx(0.5)


def test_labelled_input_gives_its_labels_to_the_model():
    rewards = frame([[1, 0], [0, 0]])
    model = wcmdp.Model(TRANSITIONS, rewards, [wcmdp.Resource("crew", {"repair": 1}, 0.1)])
    assert (set(model.states), set(model.actions)) == (set(STATES), set(ACTIONS))
    shares = wcmdp.relax(model).to_frame().set_index(["action", "state"])["share"]
    assert shares["repair", "down"] == pytest.approx(0.1)
    assert shares["run", "up"] == pytest.approx(0.5)


@pytest.mark.parametrize("form", [dict, pd.Series])
def test_starts_terminal_values_shares_and_counts_go_by_label(form):
    def by_state(up, down):
        return form({"down": down, "up": up})

    model = machines(0, objective=wcmdp.Deadline(1, by_state(10, 0)), initial=by_state(0.75, 0.25))
    assert wcmdp.relax(model).gain == pytest.approx(0.75 * (1 + 0.8 * 10))
    assert wcmdp.plan(model, by_state(1, 0), 1).value == pytest.approx(1 + 0.8 * 10)
    allocation = wcmdp.LPUpdate().controller(machines(0.25), 4).allocate(by_state(3, 1))
    assert allocation.tolist() == [[3, 0], [0, 1]]
    rewards = {"rich": [[3, 3], [3, 3]], "poor": [[1, 1], [1, 1]]}
    shares = form({"rich": 0.25, "poor": 0.75})
    transitions = [machines().transitions] * 2
    mixed = machines(
        transitions=transitions, rewards=rewards, types=["poor", "rich"], shares=shares
    )
    assert wcmdp.relax(mixed).gain == pytest.approx(1.5)


def test_an_unknown_label_is_named():
    with pytest.raises(wcmdp.ModelError, match="'dwon'"):
        machines(rewards=frame([[1, 0], [0, 0]], columns=["up", "dwon"]))


@pytest.mark.parametrize("states", [(1, 0), (2, 1), ((0, "a"), (1, "b")), tuple(Health)], ids=str)
def test_assign_takes_and_returns_labels_as_they_were_given(states):
    up, down = states
    controller = wcmdp.LPUpdate().controller(machines(0.5, states=states, actions=[5, 0]), 2)
    assert controller.assign({"B": down, "A": up}) == {"B": 0, "A": 5}
    assert controller.assign([up, down]) == [5, 0]
    series = controller.assign(pd.Series([up, down], ["A", "B"]))
    assert series.to_dict() == {"A": 5, "B": 0}


def test_act_still_reads_numbers_as_indices_and_says_so():
    controller = wcmdp.LPUpdate().controller(machines(0.5, states=[1, 0]), 2)
    with pytest.warns(wcmdp.WcmdpWarning, match="assign"):
        assert controller.act([0, 1]).tolist() == [0, 1]


def test_rewards_by_next_state_are_averaged_over_the_transitions():
    on_arrival = wcmdp.ByNextState(np.broadcast_to([1, 0], (2, 2, 2)))
    assert machines(rewards=on_arrival).rewards.tolist() == [[0.8, 0], [1, 1]]


@pytest.mark.parametrize(
    ("fields", "remedy"),
    [
        ({"rewards": np.ones((2, 2, 2))}, "ByNextState"),
        ({"rewards": np.ones((3, 2, 2)), "objective": wcmdp.Deadline(3), "initial": "up"}, "cycle"),
        ({"budget": 5}, "total="),
    ],
)
def test_input_with_two_readings_is_warned_of(fields, remedy):
    with pytest.warns(wcmdp.WcmdpWarning, match=remedy):
        machines(**fields)


@pytest.mark.parametrize("junk", [np.nan, np.inf, -5.0])
def test_anything_may_stand_at_a_forbidden_pair(junk):
    model = machines(
        transitions=[[[0.8, 0.2], [0, 1]], [[junk, junk], [1, 0]]],
        rewards=[[1, 0], [junk, 0]],
        resources=[wcmdp.Resource("crew", [[0, 0], [junk, 1]], 0.1)],
        allowed=[[True, True], [False, True]],
    )
    assert wcmdp.relax(model).gain == pytest.approx(0.5)


def test_rows_typed_to_two_decimals_are_rescaled_but_a_wrong_row_is_refused():
    rows = np.random.default_rng(0).dirichlet(np.ones(20), (10, 20)).round(2)
    with pytest.warns(wcmdp.WcmdpWarning, match="rescaled"):
        model = wcmdp.Model(rows, np.zeros((10, 20)))
    assert model.transitions == pytest.approx(rows / rows.sum(axis=2, keepdims=True))
    with pytest.raises(wcmdp.ModelError, match=r"0\.9"):
        machines(transitions=[[[0.7, 0.2], [0, 1]], [[1, 0], [1, 0]]])
