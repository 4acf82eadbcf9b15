"""A signal that all arms share, against the full product chain and closed forms."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given as for_all

import wcmdp
from tests.cases import POLICIES, machines
from tests.signal_oracles import best_values, weather_model
from wcmdp.testing import models

ARMS = 4
OBJECTIVES = [wcmdp.Average(), wcmdp.Discounted(0.8), wcmdp.Deadline(5)]


def product_optimum(model):
    """From all arms in the first state, and the second signal value."""
    if model.objective == wcmdp.Average():
        return best_values(model, ARMS, 150, lazy=True)[1].mean()
    if model.objective == wcmdp.Deadline(5):
        return best_values(model, ARMS, 5)[0][1, 0]
    return best_values(model, ARMS, 110, 0.8)[0][1, 0]


@pytest.mark.parametrize("objective", OBJECTIVES, ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_bounds_optimum_and_lp_update_are_in_order_and_the_simulator_agrees(seed, objective):
    model = weather_model(seed, objective=objective, initial=[1, 0])
    best = wcmdp.exact.optimum(model, ARMS).gain
    assert best == pytest.approx(product_optimum(model), rel=1e-6)
    ours = wcmdp.exact.evaluate(model, wcmdp.LPUpdate(), ARMS).gain
    loose, tight = (wcmdp.relax(model, memory=memory).gain for memory in (1, 3))
    assert loose + 1e-7 >= tight >= best - 1e-7
    assert loose + 1e-7 >= wcmdp.whole_bound(model, ARMS) >= best - 1e-7
    assert best + 1e-7 >= ours >= 0.98 * best
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), ARMS, replications=32)
    assert run.gain.mean == pytest.approx(ours, abs=2 * run.gain.half_width + 1e-4)


@for_all(models(senses=["<="], max_types=2))
def test_a_signal_with_one_value_changes_nothing(model):
    same = model.replace(rewards=wcmdp.BySignal([model.rewards]), signal=wcmdp.Signal([[1]]))
    assert wcmdp.relax(same).gain == wcmdp.relax(model).gain
    first, second = (wcmdp.simulate(case, wcmdp.LPUpdate(), 12, 8, 0, 2) for case in (model, same))
    assert np.array_equal(first.gain.samples, second.gain.samples)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=repr)
@pytest.mark.parametrize(
    "hold", [{}, {"hold": "cumulative"}, {"hold": "average"}, {"penalty": 0.1}], ids=str
)
def test_routes_and_pyomo_agree_with_types_signals_and_any_hold(objective, hold):
    rng = np.random.default_rng(0)
    model = wcmdp.Model(
        wcmdp.BySignal(rng.dirichlet(np.ones(3), (2, 4, 2, 3))),
        wcmdp.BySignal(rng.random((2, 4, 2, 3))),
        [wcmdp.Resource("crew", [0, 1], wcmdp.BySignal([0.1, 0.4]), **hold)],
        types=list("abcd"),
        signal=wcmdp.Signal([[0.7, 0.3], [0.5, 0.5]]),
        objective=objective,
        initial=[1, 0, 0],
    )
    flat, priced = (wcmdp.relax(model, method=way).gain for way in ("flat", "decomposition"))
    assert flat - 1e-7 <= priced <= flat * (1 + 1e-4)
    x = np.eye(3)[[0, 1, 2, 0]] / 4
    flat, priced = (
        wcmdp.plan(model, x, 4, signal=1, method=way).value for way in ("flat", "decomposition")
    )
    assert priced == pytest.approx(flat, rel=1e-4)
    program = wcmdp.lp.finite_horizon(model, x, 4, signal=1)
    pyo.SolverFactory("appsi_highs").solve(program)
    assert pyo.value(next(program.component_data_objects(pyo.Objective))) == pytest.approx(flat)
    for policy in (wcmdp.LPUpdate(3, method="decomposition"), wcmdp.LPPriority()):
        run = wcmdp.simulate(
            model, policy, 40, None if objective != wcmdp.Average() else 60, replications=4
        )
        assert 0.9 * run.bound < run.gain.mean < run.bound + 3 * run.gain.half_width


def test_a_clock_gives_each_step_its_own_data_and_advances_by_itself():
    """One unit is sold, at the best of three prices."""
    prices = [wcmdp.ByNextState([[[0, 0], [0, 0]], [[0, price], [0, 0]]]) for price in (1, 5, 2)]
    model = wcmdp.Model(
        [np.eye(2), [[0, 1], [0, 1]]],
        wcmdp.BySignal(prices),
        states=["held", "sold"],
        actions=["keep", "sell"],
        signal=wcmdp.Signal.cycle(3),
        objective=wcmdp.Deadline(3),
        initial="held",
    )
    assert wcmdp.relax(model).gain == pytest.approx(5)
    controller = wcmdp.LPUpdate().controller(model, 1)
    assert [controller.assign(["held"]) for _ in range(2)] == [["keep"], ["sell"]]
    assert controller.signal == 2


def test_a_controller_keeps_the_budget_of_the_signal_that_it_is_given():
    crew = wcmdp.Resource("crew", [0, 1], total=wcmdp.BySignal({"night": 1, "day": 3}))
    model = machines(resources=[crew], signal=wcmdp.Signal(np.full((2, 2), 0.5), ["day", "night"]))
    controller = wcmdp.LPUpdate().controller(model, 5)
    assert controller.assign(["down"] * 5, signal="day").count("repair") == 3
    assert controller.allocate([0, 5], signal="night")[1, 1] == 1
    with pytest.raises(wcmdp.ModelError, match=r"signal=.*'day'"):
        controller.act([1] * 5)


def test_all_policies_meet_the_same_path_of_the_signal():
    model = weather_model(0)
    runs = [
        wcmdp.simulate(model, policy, 8, 30, replications=3, record=True)
        for policy in POLICIES[:2] + POLICIES[4:]
    ]
    paths = [run.trace.signals for run in runs]
    assert all(np.array_equal(path, paths[0]) for path in paths)
    assert not np.array_equal(paths[0][0], paths[0][1])


@pytest.mark.parametrize(
    "model",
    [weather_model(0), machines(resources=[wcmdp.Resource("crew", [0, 1], 0.1, hold="average")])],
)
def test_no_theorem_is_claimed_for_signals_or_soft_budgets(model):
    assert "Theorem 4" not in str(wcmdp.diagnose(model)).replace("do not cover", "")
    with pytest.raises(wcmdp.NotApplicableError):
        wcmdp.relax(model).rotated_cost(np.zeros(model.allowed.shape))


@for_all(
    models(
        senses=["<="],
        max_types=2,
        max_signals=3,
        holds=["step", "cumulative", "average", "penalty"],
    )
)
def test_lp_update_runs_on_any_mixture_of_signals_types_and_holds(model):
    run = wcmdp.simulate(model, wcmdp.LPUpdate(3), 8, 12, replications=2)
    is_hard = [entry.hold != "average" and entry.penalty is None for entry in model.resources]
    assert not run.overruns[is_hard].any()
