"""The checks of the Markov assumption and of arms being alike, where transitions are rare."""

import re

import numpy as np
import pytest
from scipy import stats

import wcmdp
from tests.learning.logs import TRUTH, log_of, patients, rows
from wcmdp.learning._assumptions import _exact_test


def grades(arms, steps, rng, wear, after_a_loss):
    """Each arm loses a grade now and then, with another chance just after it lost one."""
    now, lost, states = rng.integers(4, size=arms), np.zeros(arms, dtype=bool), []
    for _ in range(steps):
        states.append(now)
        lost = (rng.random(arms) < np.where(lost, after_a_loss, wear)) & (now < 5)
        now = now + lost
    times, ids = np.indices((steps, arms)).reshape(2, -1)
    return {"id": ids, "time": times, "state": np.ravel(states)}


def verdict(log, **options):
    found = wcmdp.fit(log, action=None, **options)
    return next(text for text in (*found.doubts, *found.notes) if "Markov" in text)


@pytest.mark.parametrize(
    "table", [[[900, 20], [30, 4]], [[40, 9], [12, 0]], [[9e4, 5e3], [5e3, 320]]]
)
def test_on_one_table_the_exact_test_is_fishers(table):
    table = np.array(table, dtype=int)
    tails = [stats.fisher_exact(table, side).pvalue for side in ("less", "greater")]
    assert _exact_test([table]) == pytest.approx(
        2 * min(tails), rel=0.1 if table.min() > 99 else 1e-9
    )


def test_rare_transitions_are_checked_at_no_more_than_the_stated_level():
    rng = np.random.default_rng(0)
    texts = [verdict(grades(100, 20, rng, 0.04, 0.04)) for _ in range(100)]
    p_values = np.array([float(re.search(r"p = (.*)\)", text)[1]) for text in texts])
    assert np.mean(p_values < 0.1) < 0.15
    assert "speaks against" in verdict(grades(100, 20, rng, 0.04, 0.4))


def test_visits_at_every_other_step_are_checked_too():
    rng = np.random.default_rng(0)
    for truth, is_doubted in ((TRUTH, False), (patients(2000, rng), True)):
        log = log_of(truth, 2000, 30, rng, acting=0)
        found = wcmdp.fit(rows(log, log["time"] % 2 == 0), action=None, step=1)
        assert len(found.doubts) == 2 * is_doubted
        assert "to check" not in str(found)


@pytest.mark.parametrize(
    ("arms", "steps", "wear", "obstacle"),
    [(2, 6, 0.3, "too short"), (500, 2, 0.3, "three visits"), (100, 20, 0.0005, "too rare")],
)
def test_a_check_that_cannot_run_names_the_obstacle(arms, steps, wear, obstacle):
    assert obstacle in verdict(grades(arms, steps, np.random.default_rng(0), wear, wear))
