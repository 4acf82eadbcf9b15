"""Predicting the last steps of a log from a fit without them."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests.learning.logs import (
    DECKS,
    GRADES,
    LABELS,
    TRUTH,
    WAYS_TO_FIT,
    decks,
    log_of,
    rows,
    small_logs,
)
from wcmdp import ModelError


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def quiet_backtest(log, steps, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "EM stopped|.* lie between no two")
        return wcmdp.fit(log, **options).backtest(steps)


@given(small_logs(), st.integers(1, 2))
def test_without_actions_it_is_a_power_of_the_earlier_matrix(log, steps):
    options = {"states": GRADES, "action": None, "step": 1}
    frame, cut = pd.DataFrame(log).query("state != ''"), log["time"].max() - steps
    earlier = frame[frame["time"] <= cut]
    matrix = wcmdp.fit(earlier, **options).transitions[0]
    origins = earlier.groupby("id").last()
    goes_on = np.isin(GRADES, frame[frame.duplicated("id", keep="last")]["state"])
    found = quiet_backtest(log, steps, **options)
    assert found.steps == tuple(range(1, steps + 1))
    for step in found.steps:
        seen = frame[(frame["time"] == cut + step) & frame["id"].isin(origins.index)]
        assert found.arms[step - 1] == len(seen)
        assert found.observed[step - 1] == pytest.approx([np.mean(seen.state == s) for s in GRADES])
        expected = [
            np.linalg.matrix_power(matrix, cut + step - origin.time)[GRADES.index(origin.state)]
            for origin in origins.loc[seen["id"]].itertuples()
        ]
        if step == 1 or goes_on.all():
            assert found.predicted[step - 1] == pytest.approx(np.mean(expected, axis=0))


@given(small_logs(), WAYS_TO_FIT, st.sampled_from([None, "repair"]), st.integers(1, 2))
def test_shares_sum_to_one_whatever_the_order_of_the_rows(log, options, unrecorded, steps):
    options = LABELS | options | {"unrecorded": unrecorded}
    found = quiet_backtest(log, steps, **options)
    assert found.predicted.min() >= 0
    assert found.predicted.sum(axis=1) == pytest.approx(1)
    assert found.observed.sum(axis=1) == pytest.approx(1)
    backwards = quiet_backtest(rows(log, slice(None, None, -1)), steps, **options)
    assert backwards.observed == pytest.approx(found.observed)
    if options.get("by") != "id":  # There, draws go to the arms in the order of the rows.
        assert backwards.predicted == pytest.approx(found.predicted, abs=1e-3)


@given(small_logs(with_gaps=False))
def test_one_step_is_the_mean_of_each_arms_row_under_its_logged_action(log):
    last = log["time"].max()
    earlier = wcmdp.fit(rows(log, log["time"] < last), **LABELS, by="site")
    expected = [
        earlier.transitions[site, int(action == "repair"), GRADES.index(state)]
        for site, action, state in pd.DataFrame(rows(log, log["time"] == last - 1))[
            ["site", "action", "state"]
        ].to_numpy()
    ]
    found = quiet_backtest(log, 1, **LABELS, by="site")
    assert found.predicted[0] == pytest.approx(np.mean(expected, axis=0))


@pytest.mark.parametrize(
    ("recorded", "seen", "unrecorded"),
    [(1, 1, None), (1, 0.5, None), (0, 1, "repair"), (0.3, 0.5, "repair")],
)
def test_a_true_model_passes_though_works_answer_to_the_state(recorded, seen, unrecorded, rng):
    log = decks(8000, 14, rng, repairing=(0, 0.1, 0.8), recorded=recorded, seen=seen)
    found = wcmdp.fit(log, **LABELS, unrecorded=unrecorded).backtest(5)
    assert found.predicted == pytest.approx(found.observed, abs=0.025)


def test_works_go_to_the_types_that_got_them(rng):
    """Calls help only the group that gets them, so an even spread would predict too little."""
    helped = np.array([[[0.9, 0.1], [0.5, 0.5]], [[0.1, 0.9], [0.1, 0.9]]])
    groups = np.arange(4000) % 2
    log = log_of(np.array([helped, helped[[0, 0]]])[groups], 4000, 12, rng, 0.8 - 0.7 * groups)
    found = wcmdp.fit(log | {"site": groups[log["id"]]}, by="site").backtest(4)
    assert found.predicted == pytest.approx(found.observed, abs=0.025)


def test_works_that_stop_unrecorded_mislead_only_the_fit_that_counts_on_them(rng):
    log = decks(3000, 15, rng, recorded=0)
    grades = np.array([GRADES.index(state) for state in log["state"]]).reshape(15, -1)
    for step in range(10, 15):
        edges = DECKS[0, grades[step - 1]].cumsum(axis=1)
        grades[step] = (edges[:, :-1] < rng.random((3000, 1))).sum(axis=1)
    log["state"] = np.array(GRADES)[grades.ravel()]
    healing, sound = (
        wcmdp.fit(log, **LABELS, unrecorded=action).backtest(5) for action in (None, "repair")
    )
    assert healing.predicted[-1, 2] < healing.observed[-1, 2] - 0.25
    assert sound.predicted == pytest.approx(sound.observed, abs=0.025)
    assert "for state 'poor' at step 5" in " ".join(str(healing).split())


def test_records_that_end_in_death_compare_the_survivors(rng):
    log = log_of(np.array([[[0.8, 0.2], [0, 1]]]), 40_000, 7, rng, acting=0)
    was_dead = np.append(np.zeros(40_000), log["state"][:-40_000]) == 1
    found = wcmdp.fit(rows(log, ~was_dead), action=None).backtest(3)
    assert found.predicted[:, 1] == pytest.approx(0.2, abs=0.01)
    assert found.observed[:, 1] == pytest.approx(0.2, abs=0.02)
    assert not found.notes


def test_dates_features_and_a_register_change_nothing_of_it(rng):
    log = log_of(TRUTH, 100, 10, rng)
    log["age"] = log["id"] % 7
    found = wcmdp.fit(log, features="age")
    dated = log | {"time": np.datetime64("2020-01-06") + 7 * log["time"]}
    for other in (wcmdp.fit(dated, features="age"), found.for_arms({"id": ["new"], "age": [3]})):
        assert other.backtest(2).records() == found.backtest(2).records()
    assert "all arms of the log" in other.backtest(2).notes[0]


def test_what_is_left_out_or_unknown_is_said():
    log = {
        "id": [1, 1, 1, 1, 2, 2],
        "time": [0, 1, 2, 4, 3, 4],
        "state": ["good", "good", "fair", "good", "good", "good"],
        "action": ["wait", "wait", "repair", "wait", "wait", "wait"],
    }
    found = wcmdp.fit(log, **LABELS).backtest(2)
    assert found.steps == (2,)
    assert found.records()[1] == {
        "step": 2,
        "state": "fair",
        "predicted": 1,
        "observed": 0,
        "arms": 1,
    }
    assert "never shows it" in found.notes[0]
    assert "2 visits are left out" in found.notes[1]


@pytest.mark.parametrize(
    ("steps", "message"),
    [(0, "at least 1"), (1.5, "whole number"), (6, "take at most 5"), (2, "take more steps")],
)
def test_steps_that_leave_nothing_to_fit_or_to_compare_are_refused(steps, message):
    log = {"id": [1, 1, 1, 2, 2], "time": [0, 1, 2, 5, 6], "state": [0, 1, 0, 0, 1]}
    with pytest.raises(ModelError, match=message):
        wcmdp.fit(log, action=None).backtest(steps)


def test_the_plot_has_each_states_predicted_and_observed_shares(rng):
    found = wcmdp.fit(decks(50, 10, rng), **LABELS).backtest(3)
    lines = np.array([line.get_ydata() for line in wcmdp.plotting.backtest(found).lines])
    assert np.array_equal(lines[0::2].T, found.predicted)
    assert np.array_equal(lines[1::2].T, found.observed)
    plt.close("all")
