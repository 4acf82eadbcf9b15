"""Constraints that the user writes in Pyomo."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests.cases import machines
from wcmdp import InfeasibleError, ModelError, NotApplicableError, PolicyError, Resource

VISITS = runpy.run_path(str(Path(__file__).parents[3] / "examples/benchmarks/site_visits.py"))


def free(constraints, **more):
    return machines(resources=[], constraints=constraints, **more)


def repairs(step):
    return sum(step.arms["repair", :])


def batches(step):
    """Repairs come in batches of at least 3, and a batch costs 1."""
    step.open = pyo.Var(domain=pyo.Binary)
    step.least = pyo.Constraint(expr=repairs(step) >= 3 * step.open)
    step.most = pyo.Constraint(expr=repairs(step) <= 1000 * step.open)
    return step.open


@st.composite
def twins(draw):
    """One budget as a `Resource`, and the same in Pyomo."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    arms, use = draw(st.integers(2, 5)), rng.integers(1, 4, (3, 3)) * [[0], [1], [1]]
    total, penalty = draw(st.integers(1, 6)), draw(st.sampled_from([None, 0.3]))
    goal = draw(st.sampled_from([None, wcmdp.Deadline(3), wcmdp.Discounted(0.6)]))
    rewards = rng.random((3, 3)) + 0.3 * use
    model = wcmdp.Model(rng.dirichlet([1, 1, 1], (3, 3)), rewards, objective=goal, initial="0")

    def budget(step):
        step.over = pyo.Var(bounds=(0, None if penalty else 0))
        used = sum(use[a, s] * step.arms[a, s] for a, s in np.ndindex(3, 3))
        step.budget = pyo.Constraint(expr=used <= total + step.over)
        return (penalty or 0) * step.over

    stated = model.replace(resources=[Resource("k", use, total=total, penalty=penalty)])
    return stated, model.replace(constraints=budget), arms


@given(twins())
def test_a_resource_and_the_same_rule_give_the_same_bound_and_decisions(case):
    *both, arms = case
    ours, theirs = (wcmdp.relax(model, arms=arms).gain for model in both)
    assert ours == pytest.approx(theirs, abs=1e-6)
    ours, theirs = (wcmdp.exact.optimum(model, arms).gain for model in both)
    assert ours == pytest.approx(theirs, abs=1e-8)
    ours, theirs = (wcmdp.exact.evaluate(model, wcmdp.LPUpdate(3), arms).gain for model in both)
    assert ours == pytest.approx(theirs, rel=5e-3)  # Their allocators settle near ties apart.


@pytest.mark.parametrize("link", ["each", "site"])
def test_site_visits_against_an_independent_optimum(link):
    model = VISITS["machines"](4, 2, 1.5, 2, link=link)
    best = VISITS["optimum"](model, 2, 1.5, 2)
    assert wcmdp.exact.optimum(model, 4).gain == pytest.approx(best)
    assert best <= wcmdp.whole_bound(model, 4) <= wcmdp.relax(model, arms=4).gain + 1e-9
    ours = wcmdp.exact.evaluate(model, wcmdp.LPUpdate(), 4).gain
    assert 0.98 * best <= ours <= best + 1e-9
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), 4, 400, record=True)
    assert run.gain.mean == pytest.approx(ours, abs=2 * run.gain.half_width)
    assert run.trace.rewards[:, run.burn_in :].mean() == pytest.approx(run.raw_gain.mean)


def capped(step):
    """At most 2 repairs; each costs 0.5, and each step 1."""
    step.crew = pyo.Constraint(expr=repairs(step) <= 2)
    return 0.5 * repairs(step) + 1


def test_the_bound_the_plan_and_the_public_programs_in_closed_form():
    model, gain = free(capped), (5 * 2 - 0.5 * 2 - 1) / 20
    assert wcmdp.relax(model, arms=20).gain == pytest.approx(gain)
    two_steps = (2 - 0.5 * 2 - 2 * 1) / 20
    assert wcmdp.plan(model, "down", 2, arms=20).value == pytest.approx(two_steps)
    programs = (
        wcmdp.lp.steady_state(model, arms=20),
        wcmdp.lp.finite_horizon(model, "down", 2, arms=20),
    )
    for program, value in zip(programs, (gain, two_steps), strict=True):
        pyo.SolverFactory("highs").solve(program)
        assert pyo.value(program.reward) == pytest.approx(value)
    with pytest.raises(ModelError, match="pass the number of arms"):
        wcmdp.relax(model)
    wcmdp.testing.check_model(model, 20)


@pytest.mark.parametrize("solver", wcmdp.Solver.installed())
@pytest.mark.parametrize("policy_class", [wcmdp.LPUpdate, wcmdp.LPPriority])
def test_batches_are_kept_and_charged(policy_class, solver):
    run = wcmdp.simulate(
        free(batches), policy_class(solver=solver), 6, 30, replications=1, record=True
    )
    done, up = run.trace.allocations[0, :, 1].sum(axis=1), run.trace.allocations[0, :, 0, 0]
    assert done.max() >= 3
    assert not {1, 2} & set(done)
    assert 6 * run.trace.rewards[0] == pytest.approx(up - (done > 0))


def test_a_decision_shows_the_variables_and_takes_todays_facts():
    model = machines(resources=[Resource("crew", [0, 1], total=4)], constraints=batches)
    controller, states = wcmdp.LPUpdate().controller(model), ["down"] * 2 + ["up"] * 4
    forced = controller.propose(states, force={5: "repair"})
    assert forced.actions == ["repair"] * 2 + ["run"] * 3 + ["repair"]
    assert (forced.variables, forced.cost) == ({"open": 1}, 1)
    short = controller.propose(states, totals={"crew": 2})
    assert (set(short.actions), short.variables) == ({"run"}, {"open": 0})
    assert short.records()[0]["blocked_by"] == "most"
    with pytest.raises(
        InfeasibleError, match=r"arms 5, .*'crew' and the constraints 'least', 'most'"
    ):
        controller.propose(states, totals={"crew": 2}, force={5: "repair"})


def test_the_function_sees_the_step_and_the_signal_and_is_called_once_for_each():
    calls = []

    def closed(step):
        calls.append((step.step, step.signal))
        if step.step == 1 or step.signal == "storm":
            step.arms["repair", "down"].fix(0)

    weather = wcmdp.Signal([[0.5, 0.5]] * 2, ["calm", "storm"])
    model = free(closed, objective=wcmdp.Deadline(4), initial="down", signal=weather)
    trace = wcmdp.simulate(model, wcmdp.LPUpdate(), 3, replications=20, record=True).trace
    repaired = trace.allocations[:, :, 1, 1] > 0
    assert repaired[:, 0].tolist() == (trace.signals[:, 0] == 0).tolist()
    assert not repaired[:, 1].any()
    assert sorted(calls) == list(itertools.product(range(4), weather.values))


@pytest.mark.parametrize(
    ("variable", "cost"),
    [
        ({"domain": pyo.Reals}, -7.5),
        ({"domain": pyo.Integers}, -7),
        ({"bounds": (None, -2)}, -7.5),
        ({"bounds": (-3.5, 9), "domain": pyo.Integers}, -3),
        ({"bounds": (2e6, 3e6)}, 2e6),
    ],
)
def test_variables_of_any_range(variable, cost):
    def rule(step):
        step.x = pyo.Var(**variable)
        step.floor = pyo.Constraint(expr=step.x >= -7.5 + repairs(step))
        return step.x

    decision = wcmdp.Myopic().controller(free(rule)).propose(["up"])
    assert decision.cost == decision.variables["x"] == pytest.approx(cost)


def test_labels_slices_and_sums_over_types():
    def rule(step):
        step.all = pyo.Constraint(expr=step.arms["repair", "down"] <= 2)
        step.one = pyo.Constraint(expr=sum(step.arms[7, "repair", ...]) == 0)
        assert len(step.arms[:, "run", :]) == 8
        assert (7, "run", "up") in step.arms

    fleet = free(rule).for_arms({"id": [4, 5, 6, 7], "w": [1, 2, 3, 4]}, weight="w")
    actions = wcmdp.LPUpdate().controller(fleet).assign(dict.fromkeys(range(4, 8), "down"))
    assert actions == {4: "run", 5: "repair", 6: "repair", 7: "run"}


def adding(name, build, cost=None):
    def rule(step):
        step.x = pyo.Var(domain=pyo.Binary)
        step.add_component(name, build(step))
        return cost and cost(step)

    return rule


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (adding("sq", lambda s: pyo.Constraint(expr=s.x * repairs(s) <= 1)), "'sq' is nonlinear"),
        (adding("c", lambda s: pyo.Constraint([1], rule=lambda *_: 1 / 0)), "building 'c'.*Zero"),
        (adding("o", lambda s: pyo.Objective(expr=s.x)), "'o' is a Pyomo Objective"),
        (adding("y", lambda s: pyo.Var(), lambda s: s.y), "cost can fall without end"),
        (adding("y", lambda s: pyo.Var(), lambda s: s.y**2), "the cost is nonlinear"),
        (adding("m", lambda s: pyo.Constraint(expr=repairs(s) <= 1e9 * s.x)), "'m' has a coeff"),
        (lambda step: step.arms["repare", "up"], "did you mean 'repair'"),
        (lambda step: repairs(step) <= 1, "a constraint is returned"),
        (lambda step: step.step, "only under a Deadline"),
    ],
)
def test_a_faulty_function_is_reported_with_its_place(rule, message):
    with pytest.raises(ModelError, match=message):
        wcmdp.relax(free(rule), arms=5)


def test_rules_that_nothing_can_meet_are_named():
    rule = adding("many", lambda s: pyo.Constraint(expr=repairs(s) >= 6))
    with pytest.raises(InfeasibleError, match="the constraint 'many' in the long run"):
        wcmdp.relax(free(rule), arms=5)
    rule = adding("half", lambda s: pyo.Constraint(expr=2 * repairs(s) == 3))
    with pytest.raises(InfeasibleError, match="the constraint 'half'"):
        wcmdp.LPUpdate().controller(free(rule)).assign(["up"] * 5)


def test_what_cannot_obey_says_so(tmp_path):
    model = free(batches)
    for policy in (wcmdp.FTVA(), wcmdp.IDPolicy(), wcmdp.RandomPolicy()):
        with pytest.raises(NotApplicableError, match="use LP-update"):
            wcmdp.simulate(model, policy, 5)
    with pytest.raises(NotApplicableError, match="method='flat'"):
        wcmdp.relax(model, arms=5, method="decomposition")
    with pytest.raises(PolicyError, match="broke the constraints 'least', 'most'"):
        wcmdp.simulate(model, wcmdp.LPUpdate(), 5, planned_on=free(None))
    with pytest.raises(ModelError, match="Python function"):
        wcmdp.save(model, tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


def test_a_script_works_on_the_command_line_and_in_workers(cli, tmp_path):
    script = tmp_path / "my_rules.py"
    script.write_text(
        "import pyomo.environ as pyo, wcmdp\n"
        "def cap(step):\n"
        "    step.cap = pyo.Constraint(expr=sum(step.arms[1, :]) <= 1)\n"
        "model = wcmdp.Model([[[.8, .2], [0, 1]], [[1, 0]] * 2], [[1, 0], [0, 0]], constraints=cap)"
    )
    command = ["compare", f"{script}:model", "--arms", "10", "--steps", "20", "--json"]
    alone, shared = cli(*command), cli(*command, "--jobs", "2")
    assert alone[:2] == shared[:2]
    assert '"bound": 0.5' in alone[1]


@pytest.mark.parametrize(("cost", "action"), [(4, "repair"), (5.5, "run")])
def test_a_cost_on_the_arms_themselves_is_weighed(cost, action):
    """A repair buys 5 steps up."""
    model = free(lambda step: cost * repairs(step))
    assert wcmdp.LPUpdate().controller(model).assign(["down"] * 60) == [action] * 60


def test_many_arms_plan_fewer_steps_beside_integers():
    horizons = [wcmdp.LPUpdate().controller(free(rule), 60).horizon for rule in (batches, capped)]
    assert horizons == [3, 10]
