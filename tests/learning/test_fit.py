import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.linalg import fractional_matrix_power

import wcmdp
from tests.learning.logs import TRUTH, log_of, patients, rows

CALLS = [wcmdp.Resource("calls", [0, 1], 0.1)]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_counts_and_maximum_likelihood_from_rows_in_any_order(rng):
    log, counts = log_of(TRUTH, 30, 20, rng), np.zeros((2, 3, 3))
    np.add.at(counts, (log["action"][:-30], log["state"][:-30], log["state"][30:]), 1)
    found = wcmdp.fit(rows(log, rng.permutation(600)), prior=None)
    assert np.array_equal(found.counts, counts)
    assert found.transitions == pytest.approx(counts / counts.sum(axis=2, keepdims=True))


def test_visits_six_steps_apart_give_the_sixth_root():
    """The counts are those of Craig and Sendi (2002)."""
    counts = np.array([[682, 33, 25], [154, 64, 47], [19, 19, 43]])
    first, last = (np.repeat(index.ravel(), counts.ravel()) for index in np.indices((3, 3)))
    log = {"id": np.tile(np.arange(len(first)), 2), "time": np.repeat([0, 6], len(first))}
    found = wcmdp.fit(log | {"state": np.append(first, last)}, action=None, step=1, prior=None)
    root = fractional_matrix_power(counts / counts.sum(axis=1, keepdims=True), 1 / 6)
    assert found.transitions[0] == pytest.approx(root, abs=1e-4)


def test_the_truth_is_recovered_with_most_visits_missing(rng):
    log = log_of(TRUTH, 3000, 40, rng, acting=0.15)
    kept = (rng.random(120_000) < 0.4) | (log["action"] == 1)
    found = wcmdp.fit(rows(log, kept))
    assert found.transitions == pytest.approx(TRUTH, abs=0.02)
    assert "EM" in str(found)


@pytest.mark.parametrize("seen", [1, 0.4])
def test_intervals_cover_at_about_their_rate(seen, rng):
    covered = []
    for _ in range(200 if seen == 1 else 25):
        log = log_of(TRUTH[:1], 100, 20, rng, acting=0)
        low, high = wcmdp.fit(rows(log, rng.random(2000) < seen), action=None).interval(0.95)
        covered.append((low <= TRUTH[0]) & (TRUTH[0] <= high))
    assert 0.91 < np.mean(covered) < 0.985


def test_an_action_that_was_never_seen_is_reported_and_does_not_lure(rng):
    log = log_of(TRUTH, 200, 20, rng)
    log["action"][log["state"] == 0] = 0
    found = wcmdp.fit(log)
    assert found.seen.tolist() == [[True] * 3, [False, True, True]]
    assert "no data: action 1 in state 0" in str(found)
    assert [end[1, 0].tolist() for end in found.interval()] == [[0] * 3, [1] * 3]
    controller = wcmdp.LPUpdate().controller(found.model([1, 0, 0], CALLS), 10)
    assert controller.assign([0] * 10) == [0] * 10


def test_a_state_that_ends_every_record_is_not_left():
    log = {"id": [1, 1, 2, 2, 2], "time": [0, 9, 0, 1, 2], "state": ["a", "z", "a", "a", "z"]}
    assert wcmdp.fit(log, action=None).transitions[0, 1].tolist() == [0, 1]


def test_impossible_transitions_get_no_chance_and_one_in_the_log_is_named():
    log = {"id": [1] * 4, "time": range(4), "state": ["new", "new", "old", "old"]}
    found = wcmdp.fit(log, action=None, impossible=[("old", "new")])
    assert found.transitions[0, 1].tolist() == [0, 1]
    with pytest.raises(wcmdp.ModelError, match=r"row 2.*'new' to 'old'"):
        wcmdp.fit(log, action=None, impossible=[("new", "old")])


def test_rewards_come_from_a_column_and_groups_get_their_own_types(rng):
    groups = np.arange(400) % 2
    log = log_of(np.array([TRUTH, TRUTH[::-1]])[groups], 400, 50, rng)
    log |= {"site": np.array(["north", "south"])[groups[log["id"]]]}
    log |= {"paid": 2.0 * log["state"] - log["action"] + rng.normal(size=20_000)}
    found = wcmdp.fit(log, reward="paid", by="site")
    assert tuple(found.types) == ("north", "south")
    assert found.transitions == pytest.approx(np.array([TRUTH, TRUTH[::-1]]), abs=0.06)
    expected = np.broadcast_to([[0, 2, 4], [-1, 1, 3]], (2, 2, 3))
    assert found.model().rewards == pytest.approx(expected, abs=0.15)
    assert not found.doubts


def test_a_learned_prior_beats_a_flat_one_and_serves_an_arm_with_no_history(rng):
    truth = patients(500, rng)
    log = log_of(truth, 500, 21, rng, acting=0.1)
    learned, flat = (wcmdp.fit(log, by="id", prior=prior) for prior in ("auto", 1))
    assert np.abs(learned.transitions - truth).mean() < np.abs(flat.transitions - truth).mean() / 2
    controller = wcmdp.LPUpdate().controller(
        learned.model([0, 1], [wcmdp.Resource("calls", [0, 1], total=1)]), 2
    )
    useless = int(
        np.abs(learned.transitions[:, 1] - learned.transitions[:, 0]).sum((1, 2)).argmin()
    )
    assert controller.assign({"new": 0, useless: 0}) == {"new": 1, useless: 0}


def test_the_log_can_speak_against_the_assumptions(rng):
    assert not wcmdp.fit(log_of(TRUTH, 500, 30, rng)).doubts
    assert "are the same" in " ".join(wcmdp.fit(log_of(patients(500, rng), 500, 30, rng)).doubts)
    pattern = {"id": [0] * 400, "time": range(400), "state": [0, 0, 1, 1] * 100}
    assert "Markov" in wcmdp.fit(pattern, action=None).doubts[0]


def test_assess_is_near_the_real_lift(rng):
    truth = patients(300, rng)
    found = wcmdp.fit(log_of(truth, 300, 21, rng, acting=0.1), by="id")
    model, policy = found.model([0, 1], CALLS), wcmdp.LPPriority()
    real = model.replace(transitions=truth)
    ours, random = wcmdp.compare(
        real, [policy, wcmdp.RandomPolicy()], 300, steps=200, planned_on=model
    )
    report = found.assess(model, policy, 300, draws=8)
    assert report.lift.mean == pytest.approx(ours.gain.mean - random.gain.mean, rel=0.15)
    assert report.gain.mean == pytest.approx(ours.gain.mean, abs=report.gain.half_width)
    assert ours.bound == pytest.approx(wcmdp.relax(real).gain)


def test_the_plot_shows_the_fit(rng):
    axes = wcmdp.plotting.fit(wcmdp.fit(log_of(TRUTH, 50, 20, rng)))
    assert axes.has_data()
    plt.close("all")


def test_intervals_for_single_arms_cover_with_half_the_visits_missed(rng):
    good = rng.beta(2, 2, (600, 2, 2))
    truth = np.stack([1 - good, good], axis=-1)
    log = log_of(truth, 600, 24, rng)
    log["state"] = np.where(rng.random(600 * 24) < 0.5, log["state"], np.nan)
    found = wcmdp.fit(log, by="id")
    low, high = found.interval()
    assert 0.9 < np.mean((low <= truth) & (truth <= high)) < 0.985
    # The draws behind assess and forecast lie as far from the fit as the truth does.
    drawn = found._model_sampler(found.model([0, 1]))(rng).transitions
    assert (drawn - found.transitions).std() == pytest.approx(
        (truth - found.transitions).std(), rel=0.2
    )
