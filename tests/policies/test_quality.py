"""What the policies earn, against targets and published figures."""

import numpy as np
import pytest

import wcmdp
from wcmdp_plugins.rmab import FixedOrder


@pytest.mark.parametrize(
    ("name", "parameters", "share"),
    [("rmab/hong", {}, 0.93), ("rmab/hong", {"decoy": 1 / 300}, 0.93), ("rmab/yan", {}, 0.985)],
)
def test_lp_update_needs_no_tuning(name, parameters, share):
    run = wcmdp.simulate(wcmdp.problem(name, **parameters), wcmdp.LPUpdate(), 100, replications=64)
    assert run.share >= share


def test_without_a_terminal_value_the_decoy_traps_the_plan():
    model = wcmdp.problem("rmab/hong", decoy=1 / 300)
    assert wcmdp.simulate(model, wcmdp.LPUpdate(terminal=None), 100).share < 0.2


def test_ten_arms_with_three_resources_earn_most_of_the_bound():
    sweep = [wcmdp.problem("random", seed=seed) for seed in range(12)]
    runs = wcmdp.compare(sweep, [wcmdp.LPUpdate()], 10, steps=200)
    assert np.mean([run.share for run in runs]) >= 0.84


# Means and 95% half-widths at 100 arms, from the runs stored with the code of Gast and Narasimha.
@pytest.mark.parametrize(
    ("name", "policy", "mean", "half_width"),
    [
        ("rmab/hong", wcmdp.LPUpdate(10, None), 0.011927, 0.000279),
        ("rmab/hong", wcmdp.FTVA(), 0.010998, 0.000228),
        ("rmab/yan", wcmdp.LPUpdate(50, None), 0.12098, 0.000135),
        ("rmab/yan", wcmdp.FTVA(), 0.116886, 0.000118),
        ("rmab/yan", wcmdp.LPPriority(), 0.115293, 0.000367),
        ("rmab/random", wcmdp.LPUpdate(10, None), 1.386883, 0.002397),
        ("rmab/random", wcmdp.FTVA(), 1.325327, 0.001596),
        ("rmab/random", wcmdp.LPPriority(), 1.388682, 0.001862),
    ],
)
def test_no_policy_falls_below_the_authors_figure(name, policy, mean, half_width):
    gain = wcmdp.simulate(wcmdp.problem(name), policy, 100).gain
    assert gain.mean + gain.half_width >= mean - half_width


def test_the_papers_priority_earns_nothing_on_hong():
    order = FixedOrder([0, 1, 2, 3, 4, 7, 6, 5])
    assert wcmdp.simulate(wcmdp.problem("rmab/hong"), order, 100).raw_gain.mean < 1e-4


@pytest.mark.parametrize("name", ["rmab/hong", "rmab/yan", "rmab/random"])
def test_lp_update_is_best_or_tied(name):
    ours, *rivals = wcmdp.compare(wcmdp.problem(name), arms=100)
    for rival in rivals:
        assert ours.gain.mean + ours.gain.half_width >= rival.gain.mean - rival.gain.half_width


@pytest.mark.parametrize(("arms", "optimum"), [(10, 0.1156218), (30, 0.1202702)])
def test_a_chosen_horizon_is_nearly_optimal(arms, optimum):
    model = wcmdp.problem("rmab/yan")
    choice = wcmdp.choose_horizon(model, arms)
    assert wcmdp.exact.evaluate(model, choice.policy, arms).gain >= 0.997 * optimum
    (trial,) = (run for run in choice.table if run.policy == choice.policy)
    assert trial.gain.mean == max(run.gain.mean for run in choice.table)
    assert trial.gain != choice.run.gain
