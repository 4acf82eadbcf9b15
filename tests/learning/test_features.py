"""Moves from features, against the logit that made them."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.naive_bayes import GaussianNB, MultinomialNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

import wcmdp
from tests.learning.logs import log_of
from wcmdp import ModelError, WcmdpWarning

NAMES = ["age", "material"]


def assets(arms, seed, first=0, hidden=0.0):
    rng = np.random.default_rng(seed)
    age, is_steel = rng.uniform(0, 60, arms), rng.random(arms) < 0.4
    register = {"id": first + np.arange(arms), "age": age, "noise": rng.normal(size=arms)}
    register["material"] = np.where(is_steel, "steel", "wood")
    shift = 1.5 - age / 20 + is_steel + hidden * rng.normal(size=arms)
    good = expit(shift[:, None, None] + np.array([[-2, 1], [0, 2]]))
    return pd.DataFrame(register), np.stack([1 - good, good], axis=-1)


def logged(register, transitions, steps=12, seed=1):
    return pd.DataFrame(
        log_of(transitions, len(transitions), steps, np.random.default_rng(seed))
    ).merge(register)


def error(fit, transitions):
    return np.abs(fit.transitions - transitions).mean()


@pytest.fixture(scope="module")
def log():
    return logged(*assets(1500, 0))


@pytest.fixture(scope="module")
def fit(log):
    return wcmdp.fit(log, features=[*NAMES, "noise"])


def test_new_arms_get_their_own_transitions_and_the_report_says_why(fit, log):
    register, truth = assets(300, 2, first=5000)
    new = fit.for_arms(register)
    assert list(new.types) == register["id"].tolist()
    assert not new.counts.any()
    assert error(new, truth) < 0.02 < 0.08 < error(wcmdp.fit(log), truth)
    lines = {line.split()[0]: line for line in str(fit).splitlines() if line.strip()}
    assert ["matters" in lines[name] for name in (*NAMES, "noise")] == [True, True, False]
    assert "the features beat one chain" in str(fit)


def test_useless_features_give_one_chain(log):
    fit = wcmdp.fit(log.assign(noise=log["id"] % 7), features="noise")
    assert "do not clearly beat" in str(fit)
    new = fit.for_arms({"id": ["x", "y"], "noise": [0, 6]}).transitions
    assert new[0] == pytest.approx(new[1], abs=0.02)


def test_gaps_and_missing_values(log):
    rng, (register, truth) = np.random.default_rng(3), assets(300, 2, first=5000)
    sparse = log[(rng.random(len(log)) < 0.5) | (log["action"] == 1)]
    # Most rows leave the age out, and a tenth of the arms have a code for it.
    ages = sparse["age"].where(~sparse["id"].duplicated()).mask(sparse["id"] % 10 == 0, -9)
    fit = wcmdp.fit(sparse.assign(age=ages), features=NAMES, missing=-9)
    assert error(fit.for_arms(register), truth) < 0.025
    assert "10%" in str(fit)


def test_features_with_history_beat_either_alone():
    register, truth = assets(600, 4, hidden=1.0)
    log = logged(register, truth, 20)
    both = wcmdp.fit(log, features=NAMES)
    alone = [wcmdp.fit(log, by="id"), both.for_arms(register.assign(id=register["id"] + 1000))]
    assert error(both, truth) < 0.97 * min(error(other, truth) for other in alone)
    assert both.for_arms(register[::-1]).transitions == pytest.approx(both.transitions[::-1])
    low, high = both.interval()
    assert 0.9 < np.mean((low <= truth) & (truth <= high)) < 0.98


def wearing(arms, hidden):
    """Four grades. Left alone, an arm keeps its grade or loses one; a repair makes it new."""
    rng = np.random.default_rng(0)
    register = pd.DataFrame({"id": range(arms), "age": rng.normal(size=arms)})
    wear = expit(-1.5 + 0.7 * register["age"].to_numpy() + hidden * rng.normal(size=arms))
    stay, worse, new = np.eye(4)[[[0, 1, 2, 3], [1, 2, 3, 3], [0, 0, 0, 0]]]
    alone = stay + wear[:, None, None] * (worse - stay)
    return register, np.stack(np.broadcast_arrays(alone, new), axis=1)


def test_history_helps_where_arms_are_only_inspected_every_other_step():
    register, truth = wearing(800, hidden=0.7)
    log = logged(register, truth, 24)
    log["state"] = log["state"].where(log["time"] % 2 == 0)
    both = wcmdp.fit(log, features="age", step=1)
    as_new = both.for_arms(register.assign(id=register["id"] + 1000))
    assert error(both, truth) < 0.9 * error(as_new, truth)


def test_intervals_allow_that_a_transition_never_seen_never_happens():
    register, truth = wearing(300, hidden=0.0)
    low, high = wcmdp.fit(logged(register, truth), features="age").interval()
    assert not low[truth == 0].any()
    assert (high[truth == 1] == 1).all()
    assert (low[:, 0, 0, :2] > 0).all()


def test_intervals_for_new_arms_cover_at_about_their_rate():
    covered, (register, truth) = [], assets(50, 99, first=5000)
    for seed in range(10):
        fit = wcmdp.fit(logged(*assets(300, seed), seed=seed), features=NAMES)
        low, high = fit.for_arms(register).interval()
        covered.append((low <= truth) & (truth <= high))
    assert 0.9 < np.mean(covered) < 0.99


@pytest.mark.parametrize(
    "estimator", [DecisionTreeClassifier(max_depth=3), KNeighborsClassifier(150)], ids=str
)
def test_a_classifier_of_the_users_finds_what_a_logit_cannot(estimator):
    age = np.random.default_rng(0).uniform(0, 60, 800)
    good = np.where(np.abs(age - 30) < 15, 0.85, 0.15)[:, None, None] * np.ones((2, 2))
    truth = np.stack([1 - good, good], axis=-1)
    register = pd.DataFrame({"id": range(800), "age": age})
    log, new = logged(register, truth), register.assign(id=range(1000, 1800))
    fit = wcmdp.fit(log, features="age", estimator=estimator)
    assert (
        error(fit.for_arms(new), truth)
        < 0.1
        < error(wcmdp.fit(log, features="age").for_arms(new), truth)
    )
    again = wcmdp.fit(log, features="age", estimator=estimator)
    assert np.array_equal(fit.transitions, again.transitions)


@pytest.mark.parametrize(
    "estimator",
    [
        HistGradientBoostingClassifier(max_iter=3, early_stopping=True),
        CalibratedClassifierCV(GaussianNB()),
        QuadraticDiscriminantAnalysis(),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_a_rare_transition_gets_the_logits_chance_under_any_classifier(estimator):
    log = logged(*assets(120, 0), steps=8)
    log.loc[log["action"].eq(0).idxmax() + 120, "state"] = 2
    fit = wcmdp.fit(log, action=None, features="age", estimator=estimator)
    new = fit.for_arms({"id": ["a", "b"], "age": [10, 50]}).transitions[:, 0, :2]
    logit = wcmdp.fit(log, action=None, features="age")
    expected = logit.for_arms({"id": ["a", "b"], "age": [10, 50]}).transitions[:, 0, :2, 2]
    assert new[:, :, 2] == pytest.approx(expected, rel=0.05)
    assert new.sum(axis=2) == pytest.approx(1)
    assert (new[0, :, 1] > new[1, :, 1]).all()


def test_a_failure_too_rare_for_the_classifier_still_follows_the_features():
    """Of 200 arms, 8 among the oldest 16 fail."""
    fails = (np.arange(200) >= 184) & (np.arange(200) % 2 == 0)
    log = {
        "id": range(200),
        "age": range(200),
        "0": ["up"] * 200,
        "1": np.where(fails, "down", "up"),
    }
    with pytest.warns(WcmdpWarning, match="GaussianNB is not used"):
        fit = wcmdp.fit(log, state=["0", "1"], features="age", estimator=GaussianNB())
    young, old = fit.for_arms({"id": ["a", "b"], "age": [20, 195]}).transitions[:, 0, 1, 0]
    assert young < 0.01 < 0.2 < old


def test_where_a_classifier_cannot_be_fitted_the_user_is_told():
    log = logged(*assets(120, 0))
    with pytest.warns(WcmdpWarning, match="KNeighborsClassifier cannot fit 2 of 4 .* the logit"):
        fit = wcmdp.fit(log, features="age", estimator=KNeighborsClassifier(300))
    assert "cannot fit" in fit.model([0, 1]).warnings[-1]
    with pytest.raises(ModelError, match="MultinomialNB fits no action and state"):
        wcmdp.fit(log, features="age", estimator=MultinomialNB())


def test_a_feature_with_one_value_tells_only_whether_it_is_missing():
    log = logged(*assets(120, 0))
    fit = wcmdp.fit(log.assign(age=np.where(log["age"] > 30, 0.7, np.nan)), features="age")
    register = {"id": ["a", "b", "c"], "age": [0.7, float(np.float32(0.7)), None]}
    exact, near, missing = fit.for_arms(register).transitions
    assert near == pytest.approx(exact)
    assert missing[0, 1, 1] > exact[0, 1, 1] + 0.1


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"age": 150}, r"'age' is far outside the log's range .*\('x'\)"),
        ({"material": "glass"}, "a category that the log lacks"),
        ({"age": None}, "'age' is missing for the arms 'x'"),
    ],
)
def test_a_new_arm_that_the_log_says_little_of_is_warned_of(fit, row, message):
    register = {"id": "x", "age": 30, "material": "Steel", "noise": 0} | row
    with pytest.warns(WcmdpWarning, match=message):
        fit.for_arms({name: [value] for name, value in register.items()})


def test_features_that_cannot_be_used_are_refused(log):
    with pytest.raises(ModelError, match="'age' changes in time for id"):
        wcmdp.fit(log.assign(age=log["age"] + log["time"]), features=NAMES)
    with pytest.raises(ModelError, match=r"row 0: 'old' in column 'age' is no number"):
        wcmdp.fit(log.assign(age=["old", *log["age"][1:]]), features=NAMES)
    with pytest.raises(ModelError, match="predict_proba"):
        wcmdp.fit(log, features=NAMES, estimator="forest")
    with pytest.raises(ModelError, match="no type for each arm"):
        wcmdp.fit(log).for_arms({"id": [1]})


def test_a_fleet_a_learner_an_assessment_and_a_forecast_follow(fit):
    register = {"id": ["old", "young", 7], "age": [55, 25, None], "state": [0, 0, 1]}
    register |= {"material": ["wood", "wood", None], "noise": [0, 0, None]}
    new = fit.for_arms(register)
    assert new.transitions[2] == pytest.approx(fit.transitions[7])
    model = new.model([0, 1], [wcmdp.Resource("visits", [0, 1], total=1)])
    fleet, states = model.for_arms(register, state="state"), {"old": 0, "young": 0, 7: 1}
    for policy in (wcmdp.LPUpdate(), wcmdp.Learner(start=new)):
        assert policy.controller(fleet).assign(states) == {"old": 0, "young": 1, 7: 0}
    assert new.assess(fleet, wcmdp.LPPriority(), draws=3, steps=30).lift.mean > 0
    assert wcmdp.forecast(fleet, steps=2, replications=2, fit=new).shares.shape == (2, 2, 2)


def test_the_command_fits_features_for_a_register(cli, log, tmp_path):
    register, truth = assets(20, 2, first=5000)
    log.to_csv(tmp_path / "log.csv"), register.to_csv(tmp_path / "new.csv")
    options = ["--features", "age,material", "--register", tmp_path / "new.csv", "--reward", "1=1"]
    assert cli("fit", tmp_path / "log.csv", *options, "-o", tmp_path / "model.json")[0] == 0
    assert error(wcmdp.load(tmp_path / "model.json"), truth) < 0.02
