"""Works that the log leaves out, and the warnings that stay with a fit's model."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from scipy.special import expit

import wcmdp
from tests.learning.logs import DECKS, GRADES, LABELS, WAYS_TO_FIT, decks, log_of, small_logs
from wcmdp import ModelError, WcmdpWarning

REWARDS, CREW = [1, 0.6, 0], [wcmdp.Resource("crew", {"repair": 1}, 0.1)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def fitted(log, **more):
    return wcmdp.fit(log, **LABELS | {"unrecorded": "repair"} | more)


def wearing(wear):
    """``[arm, ...]``: decks that lose one grade with each arm's chance."""
    transitions = np.tile(DECKS, (len(wear), 1, 1, 1))
    transitions[:, 0] = np.eye(3) + wear[:, None, None] * (np.eye(3)[[1, 2, 2]] - np.eye(3))
    return transitions


@given(small_logs(with_gaps=False))
def test_it_is_the_fit_to_a_log_with_the_works_written_in(log):
    frame = pd.DataFrame(log)
    ranks = frame["state"].map(GRADES.index)
    improves = ranks.groupby(frame["id"]).shift(-1) < ranks
    written = frame.assign(action=frame["action"].mask(improves, "repair"))
    never = [("wait", "fair", "good"), ("wait", "poor", "good"), ("wait", "poor", "fair")]
    ours = fitted(frame)
    theirs = wcmdp.fit(written, **LABELS, impossible=never)
    assert np.array_equal(ours.counts, theirs.counts)
    assert ours.transitions == pytest.approx(theirs.transitions)
    assert np.array(ours.interval()) == pytest.approx(np.array(theirs.interval()))


@given(small_logs(), WAYS_TO_FIT)
def test_waiting_never_improves_a_state_in_the_model_or_in_any_draw(log, options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "EM stopped|.* lie between no two")
        found, plain = fitted(log, **options), wcmdp.fit(log, **LABELS, **options)
    model = found.model(REWARDS)
    drawn = found._model_sampler(model)(np.random.default_rng(0))
    for transitions in (found.transitions, model.transitions, drawn.transitions):
        assert transitions.sum(axis=-1) == pytest.approx(1)
        assert not np.tril(transitions[..., 0, :, :], -1).any()
    assert np.array_equal(found.counts.sum(axis=-3), plain.counts.sum(axis=-3))
    assert not np.tril(found.counts[..., 0, :, :], -1).any()


@pytest.mark.parametrize(("recorded", "seen"), [(0, 1), (0.3, 1), (0, 0.4), (0.3, 0.5)])
def test_the_true_transitions_are_recovered(recorded, seen, rng):
    found = fitted(decks(4000, 25, rng, recorded=recorded, seen=seen))
    assert found.transitions[0] == pytest.approx(DECKS[0], abs=0.015)
    assert found.transitions[1, 1:] == pytest.approx(DECKS[1, 1:], abs=0.03)


def test_groups_that_differ_in_their_works_keep_the_same_wear(rng):
    repairing = np.array([[0, 0.6, 0.8], [0, 0, 0.05]])[np.arange(6000) % 2]
    log = decks(6000, 21, rng, repairing=repairing, recorded=0)
    log["state"] = np.where(log["time"] % 2, "", log["state"])
    found = fitted(log | {"site": log["id"] % 2}, by="site")
    assert found.transitions[:, 0, 0, 0] == pytest.approx(0.85, abs=0.015)


def test_features_across_gaps_serve_new_arms(rng):
    age, new = rng.normal(size=600), np.array([-1.0, 1.0])
    log = decks(600, 20, rng, wearing(expit(age - 1.8)), recorded=0, seen=0.6)
    found = fitted(log | {"age": age[log["id"]]}, features="age")
    predicted = found.for_arms({"id": ["a", "b"], "age": new}).transitions
    assert predicted[:, 0] == pytest.approx(wearing(expit(new - 1.8))[:, 0], abs=0.04)


def test_a_wide_log_with_no_actions_gains_the_action():
    wide = {"id": [1, 2], "2020": ["poor", "good"], "2021": ["good", "fair"]}
    found = wcmdp.fit(wide, states=GRADES, unrecorded="repair")
    assert list(found.actions) == ["none", "repair"]
    assert np.argwhere(found.counts).tolist() == [[0, 0, 1], [1, 2, 0]]
    assert "1 improvements with no recorded work" in " ".join(found.notes)
    listed = wcmdp.fit(wide, states=GRADES, actions=["repair", "wait"], unrecorded="repair")
    assert np.array_equal(listed.counts, found.counts[::-1])


def test_a_log_with_no_actions_takes_the_passive_one_by_its_name_or_asks():
    wide = {"id": [1, 2], "2020": ["poor", "good"], "2021": ["good", "fair"]}
    options = {"states": GRADES, "unrecorded": "repair"}
    found = wcmdp.fit(wide, actions=["replace", "repair", "none"], **options)
    assert np.argwhere(found.counts).tolist() == [[1, 2, 0], [2, 0, 1]]
    unclear = ["replace", "repair", "defer"]
    with pytest.raises(ModelError, match="name it with gap_action="):
        wcmdp.fit(wide, actions=unclear, **options)
    named = wcmdp.fit(wide, actions=unclear, gap_action="defer", **options)
    assert np.array_equal(named.counts, found.counts)


def paid(log):
    """Each state has its reward, and a recorded repair costs 8."""
    earned = pd.Series(log["state"]).map({"good": 10, "fair": 5, "poor": 0})
    return log | {"paid": earned - 8 * (log["action"] == "repair")}


@pytest.mark.parametrize("seen", [1, 0.6])
def test_unrecorded_works_do_not_dilute_the_cost_of_recorded_ones(seen, rng):
    found = fitted(paid(decks(300, 15, rng, recorded=0.3, seen=seen)), reward="paid")
    assert found.rewards[:, 1:] == pytest.approx(np.array([[5, 0], [-3, -8]]))
    assert "cost" not in " ".join(found.doubts)


@pytest.mark.parametrize("every", [1, 2])
def test_a_work_whose_cost_the_log_never_shows_is_warned_of(every, rng):
    log = pd.DataFrame(paid(decks(300, 15, rng, recorded=0)))
    model = fitted(log[log["time"] % every == 0], reward="paid").model()
    assert "'fair', 'poor', so its reward there comes from other rows" in model.warnings[-1]


def test_what_waiting_cannot_do_the_unrecorded_action_may(rng):
    log = decks(100, 10, rng, recorded=0)
    assert fitted(log, impossible=[("wait", "poor", "good")]).transitions[1, 2, 0] > 0.5
    with pytest.raises(ModelError, match="'poor' to 'good', which impossible= rules out"):
        fitted(log, impossible=[("repair", "poor", "good")])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": None}, "from best to worst with states="),
        ({"unrecorded": "repiar", "actions": None}, "did you mean 'repair'"),
        ({"unrecorded": "wait"}, "taken for doing nothing"),
        ({"impossible": [("wait", "poor", "poor")]}, "cannot improve state 'poor'"),
    ],
)
def test_what_cannot_be_meant_is_refused(options, message, rng):
    with pytest.raises(ModelError, match=message):
        fitted(decks(30, 10, rng), **options)


@pytest.mark.parametrize("seen", [1, 0.5])
def test_decks_that_heal_by_themselves_are_warned_of(seen, rng):
    hidden, honest = (decks(2000, 20, rng, recorded=share, seen=seen) for share in (0, 1))
    warning = wcmdp.fit(hidden, **LABELS).doubts[0]
    assert "'poor' improves by itself" in warning
    assert float(warning.split("%")[0].split()[-1]) == pytest.approx(40, abs=2)
    for found in (wcmdp.fit(honest, **LABELS), fitted(hidden), wcmdp.fit(honest)):
        assert "by itself" not in str(found)


def test_states_from_worst_to_best_are_noticed(rng):
    log = decks(200, 20, rng)
    assert not wcmdp.fit(log, states=GRADES[::-1]).doubts
    assert "Check the order" in fitted(log, states=GRADES[::-1]).doubts[0]


def renamed(log, names):
    return log | {"state": [names[GRADES.index(state)] for state in log["state"]]}


def ratings(rng):
    """A rating falls by one in 15% of steps. An unrecorded repair takes 30% of the 5s to 9."""
    chain = 0.85 * np.eye(5) + 0.15 * np.eye(5, k=1)
    chain[4] = [0.3, 0, 0, 0, 0.7]
    log = log_of(chain[None], 400, 20, rng, acting=0)
    return {"id": log["id"], "time": log["time"], "state": 9 - log["state"]}


@pytest.mark.parametrize(
    ("names", "states"),
    [
        (GRADES, None),
        (GRADES, GRADES[::-1]),
        (["gut", "mittel", "schlecht"], ["gut", "mittel", "schlecht"]),
        ([1, 2, 3], [1, 2, 3]),
        (["good", "good", "bad"], ["good", "bad"]),
    ],
)
def test_healing_is_warned_of_wherever_the_order_is_evident(names, states, rng):
    found = wcmdp.fit(renamed(decks(500, 20, rng, recorded=0), names), states=states)
    assert f"state {names[2]!r} improves by itself" in found.doubts[0]
    assert float(found.doubts[0].split("%")[0].split()[-1]) == pytest.approx(40, abs=3)


@pytest.mark.parametrize("states", [None, range(5, 10), range(9, 4, -1)])
def test_ratings_show_their_order_by_wear_and_renewal(states, rng):
    warning = wcmdp.fit(ratings(rng), action=None, states=states).doubts[0]
    assert "state 5 improves by itself" in warning
    assert "from 9 (best) to 5 (worst)" in warning
    assert float(warning.split("%")[0].split()[-1]) == pytest.approx(30, abs=3)


@pytest.mark.parametrize(
    ("states", "is_listed", "is_noted"),
    [
        (["bad", "good"], True, False),
        (["good", "bad"], False, False),
        ([0, 1], True, True),
        (["north", "east", "south"], True, True),
        (["north", "east", "south"], False, False),
        ([0, 1, 2, 3], False, False),
    ],
)
def test_states_with_no_evident_order_keep_the_oldest_format(
    states, is_listed, is_noted, rng, tmp_path
):
    chain = (np.eye(len(states)) + 1 / len(states)) / 2
    log = log_of(chain[None], 200, 20, rng, acting=0)
    log["state"] = np.array(states)[log["state"]]
    found = wcmdp.fit(log, action=None, states=states if is_listed else None)
    assert ("by itself" in " ".join(found.notes)) == is_noted
    model = found.model(np.arange(len(states)))
    wcmdp.save(model.replace(states=model.states.names), tmp_path / "model.json")
    assert not model.warnings
    assert '"format": 1' in (tmp_path / "model.json").read_text()


def test_a_listed_scale_that_heals_one_grade_at_a_time_is_warned_of(rng):
    chain = np.array([[[0.9, 0.1, 0], [0, 0.9, 0.1], [0.05, 0.15, 0.8]]])
    log = log_of(chain, 400, 20, rng, acting=0)
    warning = wcmdp.fit(log, action=None, states=[0, 1, 2]).doubts[0]
    assert "state 2 improves by itself" in warning
    assert float(warning.split("%")[0].split()[-1]) == pytest.approx(20, abs=2)
    only_wear = renamed(decks(200, 10, rng, repairing=(0, 0, 0)), [2, 1, 0])
    assert not wcmdp.fit(only_wear, states=[0, 1, 2]).doubts


def test_a_reversed_order_is_noticed_without_recorded_works(rng):
    only_wear = renamed(decks(200, 10, rng, repairing=(0, 0, 0)), "abc")
    for log, best_first in (
        (ratings(rng), [9, 8, 7, 6, 5]),
        (decks(200, 20, rng, recorded=0), GRADES),
        (only_wear, list("abc")),
    ):
        right, wrong = (
            wcmdp.fit(log, action=None, states=states, unrecorded="repair")
            for states in (best_first, best_first[::-1])
        )
        assert not right.doubts
        assert "Check the order" in wrong.doubts[0]


def test_a_work_that_can_fail_is_said_to_look_too_good(rng):
    failing = np.array([DECKS[0], (DECKS[1] + np.eye(3)) / 2])
    log = decks(500, 20, rng, failing, recorded=0.3)
    assert "whose failures do not show" in fitted(log).doubts[0]
    apart = fitted(log, actions=["wait", "repair", "other"], unrecorded="other")
    assert apart.transitions[1, 2] == pytest.approx(failing[1, 2], abs=0.08)
    assert not apart.doubts


def test_an_assessment_a_learner_and_a_pickle_follow(rng):
    found = fitted(decks(200, 15, rng, recorded=0, seen=0.7))
    again, model = pickle.loads(pickle.dumps(found)), found.model(REWARDS, CREW)
    assert again.model(REWARDS, CREW) == model
    assert again.backtest(3).records() == found.backtest(3).records()
    assert found.assess(model, wcmdp.LPPriority(), 50, draws=3, steps=30).lift.mean > 0
    controller = wcmdp.Learner(start=found).controller(model, 10)
    assert controller.assign(["poor"] + ["good"] * 9) == ["repair"] + ["wait"] * 9


def test_warnings_stay_with_the_model_through_files_into_reports(rng, tmp_path):
    found = wcmdp.fit(decks(200, 15, rng, recorded=0.3), **LABELS)
    model = found.model(REWARDS, CREW, warnings=["Costs are guesses."])
    assert model.warnings == (found.doubts[0], "Costs are guesses.")
    register = {"id": range(10), "state": ["poor"] * 10}
    fleet = model.with_budget("crew", 0.2).for_arms(register, state="state")
    wcmdp.save(pickle.loads(pickle.dumps(fleet)), tmp_path / "fleet.npz")
    loaded = wcmdp.load(tmp_path / "fleet.npz")
    for fit in (None, found):
        future = wcmdp.forecast(loaded, steps=2, replications=2, fit=fit)
        assert future.warnings == model.warnings
    wcmdp.report(future, tmp_path / "report.html")
    assert "improves by itself" in (tmp_path / "report.html").read_text()


def test_combined_models_say_which_type_a_warning_is_about():
    model = wcmdp.Model(DECKS, [REWARDS] * 2, warnings=["Shared."])
    members = {"north": model, "south": model.replace(warnings=["Shared.", "Few decks."])}
    assert wcmdp.combine(members).warnings == ("Shared.", "For type 'south': Few decks.")


def test_what_was_warned_of_in_reading_stays_too():
    log = {"id": [1] * 6, "time": range(6), "state": ["up", "up", "up.", "up", "up.", "up"]}
    with pytest.warns(WcmdpWarning, match="typo") as caught:
        found = wcmdp.fit(log, action=None)
    assert found.model([1, 0]).warnings == (str(caught[0].message),)


def test_warnings_from_reading_a_register_stay_and_name_no_folder(tmp_path):
    log, register = tmp_path / "log.csv", tmp_path / "register.csv"
    log.write_text("id,time,state,note\na,0,up,\na,1,down,\nb,0,up,\nb,1,up,\n,,,Draft\n")
    register.write_text("id,age,note\na,1,\n,,Draft\n")
    visits = {"id": list("aabb"), "time": [0, 1] * 2, "state": [0, 1, 0, 0], "age": [1, 1, 2, 2]}
    with pytest.warns(WcmdpWarning, match="is left out"):
        fits = (
            wcmdp.fit(log, action=None),
            wcmdp.fit(visits, action=None, features="age").for_arms(register),
        )
    for found, start in zip(fits, ("log.csv: row 6 ", "register.csv: row 3 "), strict=True):
        assert found.model([0, 1]).warnings[0].startswith(start)


def test_a_forecast_as_json_repeats_the_warnings_on_standard_error(cli, tmp_path):
    model = wcmdp.Model(DECKS, [REWARDS] * 2, warnings=["Few decks."])
    wcmdp.save(model, tmp_path / "model.json")
    options = ["--arms", 10, "--steps", 2, "--replications", 2, "--json"]
    status, text, errors = cli("forecast", tmp_path / "model.json", *options)
    assert status == 0
    assert json.loads(text)
    assert "warning: Few decks." in errors


def test_a_warning_that_is_an_error_does_not_hide_the_real_one():
    log = {"id": [1, 2, 3], "time": [0, 0, 0], "state": ["up", "up", "up."]}
    with warnings.catch_warnings(action="error"), pytest.raises(ModelError, match="seen twice"):
        wcmdp.fit(log, action=None)
    with pytest.warns(WcmdpWarning, match="typo"), pytest.raises(ModelError, match="seen twice"):
        wcmdp.fit(log, action=None)


def test_the_command_counts_works_backtests_and_saves_warnings(cli, rng, tmp_path):
    log, model, figure = (tmp_path / name for name in ("log.csv", "model.json", "backtest.svg"))
    pd.DataFrame(decks(300, 12, rng, recorded=0)).to_csv(log)
    command = ["fit", log, "--states", "good,fair,poor", "--reward", "good=1", "-o", model]
    assert cli(*command)[0] == 0
    assert "improves by itself" in wcmdp.load(model).warnings[0]
    status, text, _ = cli(*command, "--unrecorded", "repair", "--backtest", 3, "--plot", figure)
    assert status == 0
    assert str(fitted(log).backtest(3)) in text
    assert "held-out step" in figure.read_text()
    assert wcmdp.load(model).transitions[0, 2].tolist() == [0, 0, 1]
    assert '"format": 1' in model.read_text()
