"""One suite, run over every installed solver."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest

import wcmdp
from tests import oracles
from tests.cases import machines
from wcmdp import InfeasibleError, Resource, Solver, SolverError

every_solver = pytest.mark.parametrize("solver", Solver.installed())


def test_the_solvers_asked_for_are_installed():
    assert set(os.environ.get("WCMDP_SOLVERS", "highs").split(",")) <= set(Solver.installed())


@every_solver
@pytest.mark.parametrize(
    ("name", "parameters", "bound"),
    [
        ("rmab/hong", {}, 0.0125),
        ("rmab/yan", {}, 0.12380017),
        ("rmab/random", {}, 1.3884526),
        ("rmab/random", {"sense": "<="}, 1.4051224),
    ],
)
def test_the_papers_bounds(solver, name, parameters, bound):
    found = wcmdp.relax(wcmdp.problem(name, **parameters), solver)
    assert found.gain == pytest.approx(bound, abs=1e-6)


@every_solver
def test_prices_and_storage_have_their_closed_form(solver):
    fluid = wcmdp.relax(machines(), solver)
    assert fluid.occupancy == pytest.approx(np.array([[0.5, 0.4], [0, 0.1]]), abs=1e-7)
    assert fluid.prices == pytest.approx([5])
    assert fluid.storage == pytest.approx([5, 0])
    assert wcmdp.relax(machines(0.5, ">="), solver).prices == pytest.approx([-1])


@every_solver
@pytest.mark.parametrize("seed", range(3))
def test_both_programs_agree_with_scipy(solver, seed):
    model, rng = wcmdp.problem("random", seed=seed), np.random.default_rng(seed)
    x, terminal = rng.dirichlet(np.ones(6)), rng.normal(size=6)
    assert wcmdp.relax(model, solver).gain == pytest.approx(oracles.steady_value(model))
    found = wcmdp.plan(model, x, 4, terminal, solver)
    assert found.value == pytest.approx(oracles.horizon_value(model, x, 4, terminal))


@every_solver
@pytest.mark.parametrize(("reward", "use"), [(1e9, 1e-9), (1e-9, 1e9), (1e18, 1e16)])
def test_answers_do_not_depend_on_units(solver, reward, use):
    model = machines(
        rewards=[[reward, 0], [0, 0]], resources=[Resource("crew", [0, use], 0.1 * use)]
    )
    fluid = wcmdp.relax(model, solver)
    assert fluid.gain / reward == pytest.approx(0.5)
    assert fluid.prices * use / reward == pytest.approx([5])
    controller = wcmdp.LPUpdate(solver=solver).controller(model, 100)
    assert controller.allocate([50, 50]).tolist() == [[50, 40], [0, 10]]


@every_solver
def test_the_storage_penalises_every_wrong_action(solver):
    model = wcmdp.problem("rmab/hong")
    fluid = wcmdp.relax(model, solver)
    net = model.rewards - fluid.prices * [[0], [1]] + model.transitions @ fluid.storage
    right = (np.arange(8) < 4).astype(int)
    assert (net[right, range(8)] - net[1 - right, range(8)]).min() > 1e-3


@every_solver
def test_a_failed_solve_does_not_return_the_one_before(solver):
    model = machines(0.3, ">=", allowed=[[1, 1], [0, 1]])
    controller = wcmdp.LPUpdate(1, None, solver).controller(model, 10)
    assert controller.allocate([5, 5])[1, 1] >= 3
    with pytest.raises(InfeasibleError, match=r"'crew'.* between 0 and 0.1"):
        controller.allocate([9, 1])
    assert controller.allocate([7, 3]).tolist() == [[7, 0], [0, 3]]


@every_solver
def test_re_solves_follow_the_counts(solver):
    model, rng = wcmdp.problem("rmab/random"), np.random.default_rng(0)
    ours, theirs = (wcmdp.LPUpdate(3, solver=s).controller(model, 100) for s in ("highs", solver))
    for counts in rng.multinomial(100, rng.dirichlet(np.ones(8), size=8)):
        assert np.abs(ours.allocate(counts) - theirs.allocate(counts)).max() <= 1


@every_solver
def test_it_passes_the_conformance_check(solver):
    wcmdp.testing.check_solver(solver, examples=8)


@every_solver
def test_a_configured_pyomo_solver_works(solver):
    assert wcmdp.relax(machines(), pyo.SolverFactory(solver)).gain == pytest.approx(0.5)


@pytest.mark.parametrize(
    "solver",
    [
        Solver("highs", {"simplex_iteration_limit": 1, "presolve": "off"}),
        Solver("appsi_highs", {"simplex_iteration_limit": 1, "presolve": "off"}),
        Solver("highs", {"time_limit": 0}),
    ],
)
def test_an_unfinished_solve_is_an_error(solver):
    with pytest.raises(SolverError, match=r"limit|without an optimum"):
        wcmdp.plan(wcmdp.problem("random"), "0", solver=solver)


def test_a_solver_that_lies_is_caught():
    class Liar:
        def solve(self, lp, **options):
            for row in lp.rows.values():
                row.deactivate()
            for variable in lp.x.values():
                variable.setub(1)
            return pyo.SolverFactory("appsi_highs").solve(lp, **options)

    with pytest.raises(SolverError, match="breaks the constraints"):
        wcmdp.relax(machines(), Liar())


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("glkp", "unknown solver 'glkp'; did you mean 'glpk'"),
        ("baron", "'baron' is not installed"),
        (Solver("highs", {"speed": 11}), "does not accept the option speed=11"),
        (3, "solver must be a name"),
    ],
)
def test_a_bad_solver_is_named(solver, message):
    with pytest.raises(SolverError, match=message):
        wcmdp.relax(machines(), solver)
