"""Facts that say nothing change nothing, and every policy keeps one controller contract."""

import numpy as np
from hypothesis import given, reject
from hypothesis import strategies as st

import wcmdp
from tests.laws.outcomes import SHORT_RUNS
from tests.laws.problems import BUILT_IN, RANKING, one_of_parts, policies, problems
from wcmdp import InfeasibleError
from wcmdp.layout import Population
from wcmdp.planning import FluidOptimum
from wcmdp.studies.tuning._value import QuadraticValue, Samples
from wcmdp.testing import facts
from wcmdp.testing._controller_laws import World, check_contract, check_restated_facts

SEEDS = st.integers(0, 99)
LEARNERS = [wcmdp.Learner(), wcmdp.Learner(wcmdp.LPPriority())]
pytestmark = SHORT_RUNS


def any_policy(model):
    """A learner's draws may make a limit on states infeasible."""
    has_limit = model.resources and model.resources[-1].name == "last state"
    return policies(
        [*BUILT_IN, wcmdp.LPUpdate(3, terminal=None), *([] if has_limit else LEARNERS)], model
    )


@one_of_parts(2)
@given(problems(), SEEDS, st.data())
def test_a_fact_that_restates_the_usual_changes_no_decision(problem, seed, data):
    check_restated_facts(data.draw(any_policy(problem[0])), World(*problem, seed), seed)


@one_of_parts(2)
@given(problems(), SEEDS, st.data())
def test_built_in_policies_keep_the_controller_contract(problem, seed, data):
    check_contract(data.draw(any_policy(problem[0])), World(*problem, seed), seed)


def tuned_for(model, arms, exact):
    """Each result of `tune`, without the long runs by which it chooses among them."""
    if exact:
        return wcmdp.Tuned(arms=arms, refinement=wcmdp.exact.optimum(model, arms).policy)
    population = Population(model, arms)
    steps = None if population.deadline else 10
    run = wcmdp.simulate(model, wcmdp.LPUpdate(), arms, steps, 0, 8, record=True)
    optimum, samples = FluidOptimum(population), Samples.of(run, population)
    value = QuadraticValue.blank(optimum, samples).fitted(optimum, population, samples)
    return wcmdp.Tuned(arms=arms, refinement=value)


@one_of_parts(2)
@given(
    problems([2, 4], holds=["step", "penalty"], without=["state limits", "constraints"]),
    SEEDS,
    st.booleans(),
)
def test_tuned_policies_keep_both_laws(problem, seed, exact):
    tuned = tuned_for(*problem, exact and problem[1] <= 4)
    check_restated_facts(tuned, World(*problem, seed), seed)
    check_contract(tuned, World(*problem, seed), seed)


@one_of_parts(2)
@given(problems(senses=["<="]), SEEDS, st.data())
def test_a_days_facts_are_obeyed_unless_no_action_can(problem, seed, data):
    """With caps alone, a day is impossible only through what is forced or forbidden."""
    model, world = problem[0], World(*problem, seed)
    controller = world.controller(data.draw(policies(RANKING, model)), seed)
    for _ in range(world.days):
        today = data.draw(facts(model, world.states))
        try:
            decision = controller.propose(world.states, world.signal, **today)
        except InfeasibleError as error:
            assert today["force"] or today["forbid"], error  # noqa: PT017
            reject()
        actions = decision.actions
        assert all(actions[arm] == action for arm, action in today["force"].items())
        assert not any(actions[arm] in barred for arm, barred in today["forbid"].items())
        assert today["totals"].items() <= decision.totals.items()
        room = np.array(list(decision.totals.values())) + controller.balance
        for name, use, most in zip(model.resource_names, world.use(actions), room, strict=True):
            entry = next(each for each in model.resources if each.name == name.partition("[")[0])
            assert entry.hold == "average" or entry.penalty is not None or use <= most * (1 + 1e-9)
        controller.commit(decision)
        world.move(actions)
