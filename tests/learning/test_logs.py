"""Logs as they are really kept: nothing is dropped without a word, and no time is guessed."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import wcmdp
from tests.learning.logs import TRUTH, log_of
from wcmdp import ModelError, WcmdpWarning

MONTHS = pd.period_range("2023-08", periods=18, freq="M")
QUARTERS = pd.period_range("2023Q2", periods=18, freq="Q")
STATES = np.random.default_rng(0).integers(2, size=(10, 18))
COUNTS = np.histogram2d(STATES[:, :-1].ravel(), STATES[:, 1:].ravel(), 2)[0]
RIGHT = COUNTS / COUNTS.sum(axis=1, keepdims=True)


def long(times):
    return {"id": np.repeat(range(10), 18), "time": list(times) * 10, "state": STATES.ravel()}


def wide(names):
    return {"id": range(10)} | dict(reversed([*zip(names, STATES.T, strict=True)]))


def chain(log, **more):
    return wcmdp.fit(log, action=None, prior=None, **more).transitions[0]


@pytest.mark.parametrize("form", [long, wide])
@pytest.mark.parametrize(
    ("times", "step"),
    [
        *((MONTHS.strftime(text), None) for text in ("%Y.%m", "%b %Y", "%Y-%m", "%Y%m")),
        *((MONTHS.strftime(text), "month") for text in ("%b-%y", "%y-%b", "%B %y")),
        ([f"{own.year}.{own.month}" for own in MONTHS], None),
        ([float(own) for own in MONTHS.strftime("%Y.%m")], None),
        *((QUARTERS.strftime(text), None) for text in ("%YQ%q", "Q%q %Y", "%Y-Q%q", "%qQ%y")),
        (QUARTERS.strftime("%Y.%q"), "quarter"),
        ([2023 + at / 4 for at in range(18)], None),
        ([f"{year}-{(year + 1) % 100:02}" for year in range(1995, 2013)], None),
        ([f"{year}/{year + 1}" for year in range(1995, 2013)], None),
        (pd.date_range("2020-11-02", periods=18, freq="7D").strftime("%G-W%V"), None),
    ],
    ids=lambda own: own if own is None or isinstance(own, str) else str(own[0]),
)
def test_periods_as_people_write_them(form, times, step):
    assert chain(form(times), step=step) == pytest.approx(RIGHT)


@pytest.mark.parametrize(
    "times",
    [
        MONTHS.strftime("%b-%y"),
        QUARTERS.strftime("%Y.%q"),
        QUARTERS.strftime("%Y%q"),
        pd.date_range("2020-11-02", periods=18, freq="7D").strftime("%G%V"),
        pd.date_range("2020-11-02", periods=18, freq="7D").strftime("%y-%m-%d"),
    ],
    ids=lambda times: times[0],
)
def test_a_time_with_two_readings_is_refused(times):
    with pytest.raises(ModelError, match="ambiguous"):
        chain(long(times))


@pytest.mark.parametrize(
    ("first", "others"),
    [("baseline", "week{}"), ("State baseline", "State week {}"), ("baseline_state", "m{}_state")],
)
@pytest.mark.parametrize("is_listed", [False, True])
def test_a_baseline_comes_first(first, others, is_listed):
    names = [first, *map(others.format, range(1, 18))]
    assert chain(wide(names), state=names[::-1] if is_listed else "state") == pytest.approx(RIGHT)


def test_listed_columns_go_by_their_years_or_else_say_that_they_do_not():
    log = {"id": range(3), "2015": [0, 1, 2], "2016": [1, 2, 0], "2019": [1, 2, 0]}
    rotation = np.roll(np.eye(3), 1, axis=1)
    assert chain(log, state=["2019", "2016", "2015"]) == pytest.approx(rotation, abs=1e-6)
    seasons = {"id": range(3), "spring": [0, 1, 2], "autumn": [1, 2, 0], "remark": "abc"}
    fit = wcmdp.fit(seasons, state=["spring", "autumn"], action=None, prior=None)
    assert fit.transitions[0] == pytest.approx(rotation)
    assert "successive steps" in str(fit)
    assert "not read: 'remark'" in str(fit)


def test_columns_that_may_be_actions_are_not_dropped_in_silence():
    log = {"id": [1, 2], "state 1": "ab", "state 2": "bb", "dose 1": "xy", "dose 2": "xx"}
    with pytest.warns(WcmdpWarning, match="'dose 1', 'dose 2' are left out"):
        wcmdp.fit(log)
    assert wcmdp.fit(log, action="dose").counts.tolist() == [[[0, 1], [0, 0]], [[0, 0], [0, 1]]]


def test_signs_are_states_and_the_users_codes_are_missing():
    log = {"id": [1] * 5, "time": range(5)}
    assert wcmdp.fit(log | {"state": "+--++"}, action=None).counts.tolist() == [[[1, 1], [1, 1]]]
    fit = wcmdp.fit(
        log | {"state": ["1", "99", "2", "n.d.", "?"]}, action=None, missing=[99, "N.D."]
    )
    assert (list(fit.states), fit.counts.sum()) == ([1, 2], 1)
    assert "3 entries have no state" in str(fit)
    assert "'?' is read as no state" in str(fit)


def test_several_columns_make_a_group_and_a_series_needs_no_id_or_time(tmp_path):
    log = long(range(18)) | {
        "region": np.repeat([*"nnnnnsssss"], 18),
        "kind": np.repeat([0, 1] * 5, 18),
    }
    fit = wcmdp.fit(log, action=None, by=["region", "kind"])
    assert list(fit.types) == [("n", 0), ("n", 1), ("s", 0), ("s", 1)]
    assert fit.counts.sum(axis=(1, 2, 3)).tolist() == [51, 34, 34, 51]
    (tmp_path / "days.csv").write_text("state\ndry\ndry\nwet\n")
    series = wcmdp.fit(tmp_path / "days.csv", id=None, time=None, action=None)
    assert series.counts.tolist() == [[[1, 1], [0, 0]]]


@pytest.mark.parametrize("repeats", [0, 2])
def test_no_move_leaks_out_of_an_end_state_inside_gaps(repeats):
    visits = {1: (50, 15), 4: (80, 40), 9: (80, 48)}  # By gap: patients, and how many died.
    rows = [(f"again {at}", time, "dead") for at in range(repeats) for time in (0, 1)]
    for gap, (patients, died) in visits.items():
        for at in range(patients):
            rows += [
                (f"{gap} {at}", 0, "alive"),
                (f"{gap} {at}", gap, ["alive", "dead"][at < died]),
            ]

    def loss(p):
        each = visits.items()
        return -sum(
            k * np.log(1 - (1 - p) ** t) + (n - k) * t * np.log(1 - p) for t, (n, k) in each
        )

    right = minimize_scalar(loss, bounds=(0.01, 0.9)).x
    fit = wcmdp.fit(pd.DataFrame(rows, columns=["id", "time", "state"]), action=None, step=1)
    assert fit.transitions[0, 0, 1] == pytest.approx(right, abs=0.005)


@pytest.mark.parametrize("stacked", [False, True])
def test_works_between_inspections_count_in_their_own_step(stacked):
    full = pd.DataFrame(log_of(TRUTH, 4000, 31, np.random.default_rng(0), acting=0.15))
    is_seen = (full["time"] % 2 == 0) | (full["id"] % 2 == 0)
    inspections = full[is_seen].drop(columns="action")
    works = full[full["action"] == 1].drop(columns="state").assign(action="repair")
    works["time"] += 0.5 * (works["id"] % 3 == 0)
    fit = (
        wcmdp.fit(pd.concat([works, inspections]))
        if stacked
        else wcmdp.fit(inspections, works=works)
    )
    assert list(fit.actions) == ["none", "repair"]
    assert fit.transitions == pytest.approx(TRUTH, abs=0.025)
    assert "lie between no two known states" in str(fit)


def test_faults_in_the_works_are_told_by_their_own_table():
    log = {"id": [1, 1, 1], "time": [0, 1, 2], "state": "aba"}
    with pytest.raises(ModelError, match="the works, row 1: the time is missing"):
        wcmdp.fit(log, works={"id": [1, 1], "time": [0, None]})
    with pytest.warns(WcmdpWarning, match="check their ids"):
        wcmdp.fit(log, works={"id": [2], "time": [0]})
    crowded = wcmdp.fit(log, works={"id": [1, 1], "time": [0.2, 0.7], "action": "xy"})
    assert crowded.counts.sum() == 1
    assert "one step in them has two actions" in " ".join(crowded.notes)


@pytest.mark.parametrize("days", [("01-15", "02-15", "03-15"), ("01-31", "02-29", "03-31")])
def test_monthly_inspections_stay_monthly_beside_works_on_any_day(days):
    log = {"id": [1] * 3, "time": [f"2024-{day}" for day in days], "state": "aab"}
    fit = wcmdp.fit(log, works={"id": [1], "time": ["2024-03-02"]})
    assert fit.counts.tolist() == [[[1, 0], [0, 0]], [[0, 1], [0, 0]]]


def test_an_early_work_in_a_long_gap_is_told_from_a_late_one():
    """Arms age by one state a step, and a work makes them new."""
    rows = [("seen", time, state) for time, state in enumerate([0, 1, 2, 3, 3])]
    rows += [
        (name, time, state)
        for name, last in (("early", 2), ("late", 0))
        for time, state in ((0, 3), (4, last))
    ]
    log = pd.DataFrame(rows, columns=["id", "time", "state"])
    fit = wcmdp.fit(log, works={"id": ["early", "late"], "time": [1, 3]}, prior=None)
    assert fit.transitions[1, 3] == pytest.approx([1, 0, 0, 0], abs=1e-4)


def test_empty_actions_stand_for_an_action_that_is_never_written():
    log = {"id": [1] * 5, "time": range(5), "state": "aabab", "action": ["", "", "repair", "", ""]}
    with pytest.warns(wcmdp.WcmdpWarning, match="empty actions are taken to be 'leave'"):
        fit = wcmdp.fit(log, actions=["repair", "leave", "patch"])
    assert fit.counts.sum(axis=(1, 2)).tolist() == [1, 3, 0]
