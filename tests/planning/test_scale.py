"""Numbers of very different sizes, dead ends, and prices as rates."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given

import wcmdp
from tests import oracles
from tests.cases import machines
from wcmdp.testing import models
from wcmdp_plugins import rmab

SOLVERS = wcmdp.Solver.installed()
ROUTES = ["flat", "decomposition"]


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("penalty", [1e8, 1e13])
def test_a_huge_penalty_is_as_good_as_a_mask(penalty, solver, method):
    model = machines(rewards=[[1, 0], [-penalty, 0]])
    assert wcmdp.relax(model, solver, method=method).gain == pytest.approx(0.5, abs=1e-5)
    controller = wcmdp.LPUpdate(solver=solver, method=method).controller(model, 10)
    assert controller.allocate([6, 4]).tolist() == [[6, 3], [0, 1]]


def risky(chance):
    """Haste earns 2 for 1, but a crash costs 1.5 on average. Care is right, and earns 1."""
    transitions = [[[1 - chance, chance], [1, 0]], [[1, 0], [1, 0]]]
    rewards = [[2, -1.5 / chance], [1, -1.5 / chance]]
    return wcmdp.Model(transitions, rewards, [wcmdp.Resource("care", [0, 1], 0.5)])


@pytest.mark.parametrize("method", ROUTES)
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("chance", [1e-7, 1e-12])
def test_a_rare_costly_event_counts(chance, solver, method):
    model, policy = risky(chance), wcmdp.LPUpdate(solver=solver, method=method)
    assert wcmdp.relax(model, solver, method=method).gain == pytest.approx(0.75, abs=1e-4)
    assert policy.controller(model, 4).allocate([4, 0]).tolist() == [[2, 0], [2, 0]]


@pytest.mark.parametrize("chance", [1e-7, 1e-12])
def test_exact_values_and_indices_count_a_rare_costly_event(chance):
    assert wcmdp.exact.optimum(risky(chance), 2).gain == pytest.approx(0.75, abs=1e-4)
    assert rmab.Whittle().indices(risky(chance))[0] == pytest.approx(0.5, abs=1e-4)


@given(models(max_states=3, senses=["<="], masks=False, extreme_units=False, badly_scaled=True))
def test_a_badly_scaled_bound_holds_for_the_product_chain(model):
    model = model.replace(objective=wcmdp.Deadline(3), initial=np.eye(len(model.states))[0])
    best = oracles.product_values(model, [0, 0], [0, 0], 3)
    noise = 1e-5 * max(abs(best), 1)
    assert wcmdp.exact.optimum(model, 2).gain == pytest.approx(best, abs=noise)
    assert wcmdp.relax(model).gain + noise >= wcmdp.whole_bound(model, 2) >= best - noise
    free = model.replace(resources=[])
    alone = oracles.one_arm_values(free, 3)[0, 0]
    assert wcmdp.relax(free).gain == pytest.approx(alone, abs=noise)
    assert wcmdp.exact.evaluate(free, wcmdp.LPUpdate(), 2).gain == pytest.approx(alone, abs=noise)


def slope(length):
    """Leaving the top pays at once, and leads in ``length`` steps to where no crew is enough."""
    size = length + 1
    down = np.eye(size)[np.minimum(np.arange(size) + 1, length)]
    stay = np.vstack([np.eye(1, size), down[1:]])
    crew = wcmdp.Resource("crew", np.tile(np.arange(size) == length, (2, 1)), 0)
    return wcmdp.Model([stay, down], [np.eye(size)[0], 5 + 0 * down[0]], [crew], initial="0")


def test_the_default_looks_past_a_trap_and_a_short_plan_says_what_happened():
    assert wcmdp.simulate(slope(15), wcmdp.LPUpdate(), 4, 40).gain.mean == pytest.approx(1)
    assert wcmdp.simulate(slope(15), wcmdp.LPUpdate(), 40, 40).horizon == 15 + 4
    with pytest.raises(wcmdp.InfeasibleError, match="horizon") as caught:
        wcmdp.simulate(slope(15), wcmdp.LPUpdate(3, None), 40, 40)
    assert "no policy can" not in str(caught.value).lower()


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_price_under_a_deadline_is_the_rate_at_which_the_bound_rises(solver):
    model, more = wcmdp.problem("screening"), 1e-4
    found = wcmdp.relax(model, solver)
    for k, entry in enumerate(model.resources):
        budgets = np.broadcast_to(entry.budget, model.objective.steps)

        def rise(change, name=entry.name, budgets=budgets):
            richer = model.with_budget(name, budgets + more * change)
            return (wcmdp.relax(richer).gain - wcmdp.relax(model).gain) / more

        assert found.prices[k] == pytest.approx(rise(1), abs=1e-2)
        by_step = list(map(rise, np.eye(len(budgets))))
        assert found.prices_by_step[:, k] == pytest.approx(by_step, abs=1e-2)


def test_a_price_at_a_kink_is_said_not_to_be_unique():
    kink = wcmdp.relax(machines(1 / 6))
    assert kink.price_range[0] == pytest.approx([0, 5], abs=1e-4)
    assert "not unique" in str(kink)
    assert "not unique" not in str(wcmdp.relax(machines(0.1)))


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_equal_rewards_leave_the_unit_to_the_users_costs(unit):
    """The second action avoids the fee."""

    def fee(step):
        step.set_up = pyo.Var(domain=pyo.Binary)
        step.needs = pyo.Constraint(expr=sum(step.arms["0", :]) <= 1000 * step.set_up)
        return unit * step.set_up

    least = wcmdp.Resource("least", [0, 1], 0.75, sense=">=")
    model = wcmdp.Model([np.eye(2)] * 2, np.full((2, 2), -unit), [least], constraints=fee)
    assert wcmdp.relax(model, arms=12).gain / unit == pytest.approx(-1, abs=1e-6)
