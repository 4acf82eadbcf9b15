"""The problems with a shared signal, a service standard and a daily tariff."""

import numpy as np
import pytest

import wcmdp


class EmptiestFirst(wcmdp.Policy):
    """Hands out the supply unit by unit, each to the store that would hold the least."""

    def decide(self, counts, controller):
        stock = np.repeat(np.arange(len(counts)), counts)
        levels = stock[:, None] + np.arange(5)
        units = np.argsort(levels, axis=None, kind="stable")[: int(controller.budgets[0] + 1e-9)]
        units = units[levels.take(units) < len(counts) - 1]
        allocation = np.zeros((6, len(counts)), dtype=int)
        np.add.at(allocation, (np.bincount(units // 5, minlength=len(stock)), stock), 1)
        return allocation


@pytest.mark.parametrize(("memory", "bound"), [(1, 6.84587), (2, 6.64943), (4, 6.45956)])
def test_the_stores_have_the_bounds_of_an_independent_program(memory, bound):
    found = wcmdp.relax(wcmdp.problem("inventory"), memory=memory)
    assert found.gain == pytest.approx(bound, abs=1e-5)


def test_the_stores_earn_at_least_what_filling_the_emptiest_does():
    policies = [wcmdp.LPUpdate(), EmptiestFirst()]
    ours, rule = wcmdp.compare(wcmdp.problem("inventory"), policies, 50, steps=200, replications=4)
    assert ours.gain.mean >= rule.gain.mean


@pytest.mark.parametrize("arms", [100, 1000])
def test_the_pavement_keeps_its_standard_near_the_least_cost(arms):
    model = wcmdp.problem("pavement")
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), arms, 1500, replications=2)
    assert run.bound == pytest.approx(-8549.09, abs=0.01)
    assert run.gain.mean == pytest.approx(-8549.09, rel=0.01)
    assert run.use[0] <= 0.0505


def test_vehicles_charge_when_the_tariff_is_low():
    flat = wcmdp.problem("deadline-charging", swing=0)
    assert wcmdp.relax(flat).gain == pytest.approx(-0.233286, abs=1e-6)
    model = wcmdp.problem("deadline-charging", chargers=1, stay=4, charge=2)
    by_hour = wcmdp.relax(model).occupancy[:, 1] @ [wanted > 0 for _, wanted in model.states]
    # While the tariff falls, vehicles wait. While it rises, they charge at once.
    assert by_hour[4:8].sum() > by_hour[16:20].sum()
    assert (
        wcmdp.relax(model).gain
        > wcmdp.relax(
            wcmdp.problem("deadline-charging", chargers=1, stay=4, charge=2, swing=0)
        ).gain
    )
