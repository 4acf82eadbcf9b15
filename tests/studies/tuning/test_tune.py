import pickle

import attrs
import numpy as np
import pytest

import wcmdp
from tests.cases import machines
from tests.signal_oracles import weather_model


def share(model, policy, arms):
    return wcmdp.exact.evaluate(model, policy, arms).gain / wcmdp.exact.optimum(model, arms).gain


@pytest.mark.parametrize("exact", [True, False])
def test_it_closes_the_gap_on_yan_and_reports_the_lift(exact):
    model = wcmdp.problem("rmab/yan")
    tuned = pickle.loads(pickle.dumps(wcmdp.tune(model, 10, exact=exact)))
    assert share(model, tuned, 10) > 0.999 > share(model, wcmdp.LPUpdate(), 10)
    ours, plain = (
        wcmdp.exact.evaluate(model, policy, 10).gain for policy in (tuned, wcmdp.LPUpdate())
    )
    assert tuned.lift.mean == pytest.approx(ours - plain, abs=3 * tuned.lift.half_width)
    assert "fresh paired runs" in str(tuned)


@pytest.mark.parametrize("exact", [True, False])
def test_it_returns_the_default_when_that_is_optimal(exact):
    tuned = wcmdp.tune(machines(0.2), 5, effort=0.2, exact=exact)
    assert tuned == wcmdp.LPUpdate()
    assert "nothing better" in str(tuned)


@pytest.mark.parametrize(
    "model",
    [
        weather_model(1),
        weather_model(1, objective=wcmdp.Deadline(4), initial=[1, 0]),
        wcmdp.problem("random", states=3, types=2).replace(
            objective=wcmdp.Discounted(0.8), initial="0"
        ),
        machines(resources=[wcmdp.Resource("crew", [0, 1], 0.1, penalty=3)]),
    ],
    ids=["signal", "deadline", "types", "penalty"],
)
def test_it_does_no_harm_on_other_kinds_of_model(model):
    tuned = wcmdp.tune(model, 4, effort=0.2, exact=False)
    assert share(model, tuned, 4) >= share(model, wcmdp.LPUpdate(), 4) - 1e-3


def test_a_tuned_controller_keeps_the_prices_of_booked_days_alone(tmp_path):
    """A decomposition starts from its last prices, so they are part of the state."""
    model = wcmdp.problem("rmab/yan")
    tuned = wcmdp.tune(model, 60, effort=0.3, exact=False, policy=wcmdp.LPUpdate(50))
    assert tuned.found == "fitted value"
    policy, path = attrs.evolve(tuned, method="decomposition"), tmp_path / "state.json"

    def state_after(what_ifs):
        controller = policy.controller(model, 60, seed=0)
        controller.act([0, 1, 2] * 20)
        for states in what_ifs:
            controller.propose(states)
        controller.save(path)
        return path.read_text()

    assert '"prices"' in state_after([])
    assert state_after([["0"] * 60, ["2"] * 60]) == state_after([])


def test_it_works_where_exact_cannot():
    model = machines(resources=[wcmdp.Resource("crew", [0, 1], 0.1, hold="cumulative")])
    with pytest.raises(wcmdp.NotApplicableError, match="simulate"):
        wcmdp.exact.optimum(model, 5)
    assert wcmdp.tune(model, 5, effort=0.1).gain.mean == pytest.approx(0.5, rel=0.1)


def test_bad_effort_is_refused_and_the_command_reports(cli):
    with pytest.raises(wcmdp.ModelError, match="effort"):
        wcmdp.tune(machines(), 5, effort=0)
    status, out, _ = cli("tune", "rmab/yan", "--arms", 5, "--effort", 0.2)
    assert status == 0
    assert "over the default" in out


def test_the_default_gives_up_one_costly_action_for_two_better_ones():
    """The plan gives the long road 6 of 10 dollars, which leaves too few for either short one."""
    roads = wcmdp.Model(
        np.ones((2, 2, 1, 1)),
        [[[0], [7]], [[0], [5]]],
        [wcmdp.Resource("money", [[[0], [6]], [[0], [5]]], total=10)],
        types=["long", "short"],
        shares=[1 / 3, 2 / 3],
    )
    assert wcmdp.LPUpdate().controller(roads, 3).act([0, 0, 0]).tolist() == [0, 1, 1]


@pytest.mark.parametrize("seed", range(6))
def test_the_default_is_near_the_optimum_with_few_arms(seed):
    model = wcmdp.problem("random", states=3, actions=3, resources=2, seed=seed)
    assert share(model, wcmdp.LPUpdate(), 6) > 0.985
