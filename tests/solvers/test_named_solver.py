"""The solver that is named is the one that is used."""

import json

import pyomo.environ as pyo
import pytest
from pyomo.contrib.appsi.solvers import Highs as AppsiHighs
from pyomo.contrib.solver.solvers.highs import Highs as NewHighs

import wcmdp
from tests.cases import machines


class Counting:
    """Counts the solves of the solver inside it."""

    name = "counting"

    def __init__(self):
        self.inner, self.calls, self.options = pyo.SolverFactory("appsi_highs"), 0, {}

    def solve(self, *arguments, **options):
        self.calls += 1
        return self.inner.solve(*arguments, **options)


@pytest.mark.parametrize("method", ["flat", "decomposition"])
def test_on_every_route_and_results_say_so(method):
    solver = Counting()
    calls = [
        lambda: wcmdp.relax(machines(), solver, method=method),
        lambda: wcmdp.plan(machines(), [0.5, 0.5], 3, solver=solver, method=method),
        lambda: wcmdp.simulate(machines(), wcmdp.LPUpdate(solver=solver, method=method), 60, 5),
    ]
    for call in calls:
        before, found = solver.calls, call()
        assert solver.calls > before
        assert (found.route, found.solver) == (method, "counting")


@pytest.mark.parametrize("method", ["flat", "decomposition"])
def test_a_wrong_option_is_refused_on_every_route(method):
    with pytest.raises(wcmdp.SolverError, match="no_such"):
        wcmdp.relax(machines(), wcmdp.Solver("highs", {"no_such": 1}), method=method)


@pytest.mark.parametrize("interface", [AppsiHighs, NewHighs])
def test_pyomos_newer_interfaces_are_taken(interface):
    assert wcmdp.relax(machines(), interface()).gain == pytest.approx(0.5)


def test_what_a_solver_prints_stays_out_of_json(capfd):
    options = ["--solver-option", "output_flag=true", "--solver-option", "log_to_console=true"]
    with pytest.raises(SystemExit):
        wcmdp.cli.main(["bound", "rmab/hong", "--json", *options])
    assert json.loads(capfd.readouterr().out)["bound"] == pytest.approx(0.0125)


@pytest.mark.parametrize("name", ["cplex", "scip"])
def test_a_missing_program_points_to_the_package(name):
    if pyo.SolverFactory(name).available(exception_flag=False):
        pytest.skip("the program is installed")
    with pytest.raises(wcmdp.SolverError, match=f"{name}_direct"):
        wcmdp.relax(machines(), name)
