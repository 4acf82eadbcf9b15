"""The checks pass what is right, and catch what is wrong."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings

import wcmdp
from tests import oracles
from tests.cases import POLICIES, machines
from wcmdp.testing import check_model, check_policy, check_rounding, check_solver, models


class Spendthrift(wcmdp.Policy):
    def decide(self, counts, controller):
        return [0 * counts, counts]


class Unseeded(wcmdp.Policy):
    def decide(self, counts, controller):
        repairs = [0, min(counts[1], np.random.default_rng().integers(controller.budgets[0] + 1))]
        return [counts - repairs, repairs]


@pytest.mark.parametrize("name", wcmdp.problems())
def test_every_built_in_problem_passes(name):
    check_model(wcmdp.problem(name))


@pytest.mark.parametrize("name", ["maintenance", "charging", "screening", "rmab/hong"])
@pytest.mark.parametrize("policy", POLICIES, ids=lambda policy: policy.name)
def test_every_policy_passes_on_the_built_in_problems(policy, name):
    model = wcmdp.problem(name, **{"charging": {"discount": 0.5}}.get(name, {}))
    check_policy(policy, model, 20, examples=2)


@given(models(max_types=2))
def test_drawn_models_pass(model):
    check_model(model, 40)


def test_the_librarys_rounding_passes():
    check_rounding(examples=5, draws=100)


def test_a_policy_that_overspends_is_caught():
    with pytest.raises(AssertionError, match="of resource 'crew', whose budget is at most"):
        check_policy(Spendthrift(), machines())


def test_a_policy_that_ignores_the_seed_is_caught():
    with pytest.raises(AssertionError, match="the same seed gave other actions"):
        check_policy(Unseeded(), machines(), 100)


def test_a_biased_rounding_is_caught():
    def down(model, plan, rng):
        pulls = np.floor(plan[1] + 1e-9)
        return [np.rint(plan.sum(axis=0)) - pulls, pulls]

    with pytest.raises(AssertionError, match="the rounding is biased"):
        check_rounding(down)


def test_a_storage_of_the_wrong_sign_is_caught():
    check_model(machines(), storage=[5, 0])
    with pytest.raises(AssertionError, match="dissipativity or strong duality fails"):
        check_model(machines(), storage=[-5, 0])


def test_a_solver_that_minimises_is_caught():
    class Contrary:
        def solve(self, lp, **options):
            lp.objective.sense = pyo.minimize
            return pyo.SolverFactory("appsi_highs").solve(lp, **options)

    with pytest.raises(AssertionError, match="fails"):
        check_solver(Contrary(), examples=3)


AWKWARD = {
    "one state": lambda m: m.r.shape[2] == 1,
    "one action": lambda m: m.r.shape[1] == 1,
    "no resource": lambda m: not len(m.b),
    "deterministic": lambda m: m.r.shape[2] > 2 and np.isin(m.P, (0, 1)).all(),
    "periodic": lambda m: m.r.shape[2] == 2 and (m.P == [[0, 1], [1, 0]]).all(),
    "absorbing": lambda m: m.r.shape[2] > 2 and (m.P[..., -1, -1] == 1).all(),
    "tied": lambda m: m.r.size > 4 and len(np.unique(m.r)) == 2,
    "zero budget": lambda m: ((m.b == 0) & (m.signs == 1) & m.D.any(axis=(1, 2, 3))).any(),
    "slack budget": lambda m: (m.b > m.D.max(axis=(1, 2, 3))).any(),
    "mask": lambda m: not m.allowed.all(),
    "== and >=": lambda m: {0, -1} <= set(m.signs),
    "huge": lambda m: np.abs(m.r).max() > 1e8,
    "tiny": lambda m: 0 < np.abs(m.r).max() < 1e-8,
}


def test_the_strategy_reaches_the_awkward_cases():
    missing = dict(AWKWARD)

    @settings(max_examples=500, derandomize=True)
    @given(models())
    def look(model):
        for name in [name for name, holds in missing.items() if holds(oracles.arrays(model))]:
            del missing[name]

    look()
    assert not missing
