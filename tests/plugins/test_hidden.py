"""Channels seen only when sensed, against the closed-form index of Liu and Zhao (2010)."""

import numpy as np
import pytest

import wcmdp
from wcmdp_plugins import rmab


def channels(p01, p11, budget, **more):
    transitions = [[1 - p01, p01], [1 - p11, p11]]
    return rmab.Hidden(transitions, transitions, 0, [0, 1], budget, states=["bad", "good"], **more)


def index(belief, p01, p11):
    """Their Theorem 3, for a positively correlated channel under the average reward."""

    def later(chance):
        return chance * p11 + (1 - chance) * p01

    if belief <= p01 or belief >= p11:
        return belief
    if belief >= p01 / (1 + p01 - p11) - 1e-12:
        return belief / (1 - p11 + belief)
    waited, reached = 0, p01
    while reached <= belief + 1e-12:
        waited, reached = waited + 1, later(reached)
    drift = belief - later(belief)
    return (drift * (waited + 1) + reached) / (1 - p11 + drift * waited + reached)


def renewal_bound(p01, p11, budget):
    """The least over subsidies of the best of: sense until bad, then rest for k steps."""
    rests = np.arange(200)
    steady = p01 / (1 + p01 - p11)
    found = (steady + (p01 - steady) * (p11 - p01) ** rests) / (1 - p11)
    gains, sensing = (np.append(total / (rests + 1 + found), 0) for total in (found, 1 + found))
    indices = [index(chance, p01, p11) for chance in np.append(found * (1 - p11), p11)]
    return min((gains - price * sensing).max() + price * budget for price in indices)


@pytest.mark.parametrize(
    ("p01", "p11", "budget"), [(0.2, 0.8, 0.5), (0.1, 0.7, 0.3), (0.3, 0.9, 0.9)]
)
def test_the_bound_and_the_gain_agree_with_the_closed_form_index(p01, p11, budget):
    hidden = channels(p01, p11, budget)
    model = hidden.model
    assert wcmdp.relax(model).gain == pytest.approx(renewal_bound(p01, p11, budget), abs=1e-5)
    indices = [index(hidden.belief(state)[1], p01, p11) for state in model.states]
    by_index = rmab.FixedOrder(np.argsort(indices)[::-1].tolist())
    theirs, ours = wcmdp.compare(
        model, [by_index, wcmdp.LPUpdate()], 100, steps=300, replications=4
    )
    assert ours.gain.mean == pytest.approx(theirs.gain.mean, rel=0.005)


def test_the_controller_earns_the_gain_from_observations_alone():
    hidden, rng = channels(0.2, 0.8, 0.25), np.random.default_rng(0)
    controller, good, seen, earned = hidden.controller(40), rng.random(40) < 0.5, {}, []
    for _ in range(600):
        pulled = controller.pull(seen)
        seen = {arm: "good" if good[arm] else "bad" for arm in pulled}
        earned.append(good[pulled].sum() / 40)
        good = rng.random(40) < np.where(good, 0.8, 0.2)
    # Each pull stays on a good channel, or moves to one that is good half the time: 5/7 are good.
    assert np.mean(earned) == pytest.approx(0.25 * 5 / 7, rel=0.03)
    with pytest.raises(wcmdp.ModelError, match="was pulled"):
        controller.pull({})
