"""A user's policy may implement the contract of the built-in ones."""

import numpy as np
import pytest

import wcmdp
from tests.cases import machines


class Repairing(wcmdp.Engine):
    extra = 0

    def allocate(self, counts, moment):
        repairs = np.zeros_like(counts)
        repairs[:, 1] = np.minimum(counts[:, 1], int(self.budgets(moment)[0]) + self.extra)
        return np.stack([counts - repairs, repairs], axis=1)


class Batched(wcmdp.Policy):
    def __init__(self, extra=0):
        self.extra = extra

    def start_engine(self, population, rng, replications):
        engine = Repairing(population, rng)
        engine.extra = self.extra
        return engine


def test_it_is_simulated_evaluated_and_controlled():
    model = machines(0.25)
    best = wcmdp.exact.optimum(model, 4).gain
    assert wcmdp.exact.evaluate(model, Batched(), 4).gain == pytest.approx(best)
    assert wcmdp.simulate(model, Batched(), 4).gain.mean == pytest.approx(best, rel=0.01)
    assert Batched().controller(model, 4).assign(["up", "down", "up", "up"])[1] == "repair"


def test_its_answers_are_checked():
    with pytest.raises(wcmdp.PolicyError, match="crew"):
        wcmdp.simulate(machines(0.25), Batched(extra=1), 4)


@pytest.mark.parametrize("name", ["budgets", "balance", "used"])
def test_writing_to_what_a_controller_shows_is_refused(name):
    with pytest.raises(ValueError, match="read-only"):
        getattr(wcmdp.LPUpdate().controller(machines(), 4), name)[0] = 3
