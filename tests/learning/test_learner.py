import numpy as np
import pytest

import wcmdp
from tests.learning.logs import log_of, patients


def cohort(transitions):
    calls = wcmdp.Resource("calls", [0, 1], total=2)
    return wcmdp.Model(transitions, [[0, 1]] * 2, [calls], types=range(len(transitions)))


def test_it_acts_the_same_when_the_transitions_are_replaced():
    rng = np.random.default_rng(0)
    models = [cohort(rng.dirichlet(np.ones(2), (6, 2, 2))) for _ in range(2)]
    states = rng.integers(2, size=(30, 6))

    def actions(policy, model):
        return np.array(list(map(policy.controller(model, 6, seed=1).act, states)))

    assert np.array_equal(*(actions(wcmdp.Learner(), model) for model in models))
    assert not np.array_equal(*(actions(wcmdp.LPUpdate(), model) for model in models))


def test_it_learns_whom_to_call_and_a_fit_gives_it_a_head_start():
    rng = np.random.default_rng(1)
    truth = patients(6, rng)
    head_start = wcmdp.Learner(wcmdp.LPPriority(), wcmdp.fit(log_of(truth, 6, 400, rng), by="id"))

    def lift(policy, steps):
        ours, random = (
            wcmdp.simulate(cohort(truth), actor, 6, steps, 0, 4).gain.mean
            for actor in (policy, wcmdp.RandomPolicy())
        )
        return ours - random

    assert lift(wcmdp.Learner(wcmdp.LPPriority()), 300) > 0.75 * lift(wcmdp.LPPriority(), 300)
    assert lift(head_start, 30) > 0.85 * lift(wcmdp.LPPriority(), 30)


def test_counts_are_not_enough_to_learn_from():
    controller = wcmdp.Learner().controller(wcmdp.problem("rmab/yan"), 5)
    with pytest.raises(wcmdp.NotApplicableError, match="act"):
        controller.allocate([5, 0, 0])
