"""One table chooses the allocator, and decisions and runs name it."""

import numpy as np
import pytest

import wcmdp
from tests.cases import depot, machines, repaired
from wcmdp import Deadline, LPPriority, LPUpdate, Myopic, Resource
from wcmdp.control.allocation import ALLOCATORS, Allocator
from wcmdp.control.pipeline import Pipeline
from wcmdp.layout import Population
from wcmdp.policies.lp_update import planner_of

CREW, VAN = (Resource(name, {"repair": 1}, total=2) for name in ("crew", "van"))
AVERAGE = Resource("crew", {"repair": 1}, total=1, hold="average")
SAVED = Resource("crew", {"repair": 1}, total=1.5, hold="cumulative")
LOOSE = Resource("crew", {"repair": 1}, total=100, hold="average")
DOWN = {"objective": Deadline(2, [3, 2, 0]), "initial": "down"}


def fleet(arms, resources, sizes=1):
    register = {"id": range(arms), "site": np.arange(arms) % 2, "size": np.resize(sizes, arms)}
    return depot(resources).for_arms(register)


BY_SITE = Resource("crew", {"repair": 1}, total=2, per="site")
BY_SIZE = Resource("crew", {"repair": 1}, total=20, times="size")


@pytest.mark.parametrize(
    ("policy", "model", "arms", "method"),
    [
        (LPUpdate(), depot([CREW]), 10, "Algorithm 2"),
        (LPUpdate(), depot([AVERAGE]), 10, "Algorithm 2"),
        (LPUpdate(), depot([CREW, VAN]), 10, "rounding"),
        (LPUpdate(), depot([AVERAGE], **DOWN), 10, "randomised rounding"),
        (LPUpdate(), depot([LOOSE, VAN], **DOWN), 10, "rounding"),
        (LPUpdate(), fleet(10, [BY_SITE]), 10, "integer program"),
        (LPUpdate(), fleet(8, [BY_SITE]), 8, "rounding"),
        (LPUpdate(), fleet(10, [BY_SIZE], [1, 1, 1, 1, 9]), 10, "integer program"),
        (LPUpdate(), fleet(10, [BY_SIZE], [1, 2]), 10, "rounding"),
        (LPUpdate(), depot([CREW], constraints=lambda step: None), 10, "integer program"),
        (LPPriority(), depot([CREW]), 10, "priority order"),
        (LPPriority(), depot([CREW, VAN]), 10, "integer program"),
        (LPPriority(), depot([CREW, VAN]), 50, "rounding"),
        (LPPriority(exact=True), depot([CREW, VAN]), 50, "integer program"),
        (LPPriority(exact=False), depot([CREW, VAN]), 10, "rounding"),
        (LPPriority(exact=True), depot([SAVED, VAN]), 10, "rounding"),
        (Myopic(), depot([SAVED, VAN]), 10, "randomised rounding"),
        (wcmdp.Learner(), depot([CREW]), 10, "Algorithm 2"),
        (wcmdp.FTVA(), depot([CREW]), 10, "queue"),
    ],
)
@pytest.mark.filterwarnings("ignore:.* steps are too short")
def test_the_allocator_that_is_named(policy, model, arms, method):
    states = dict.fromkeys(range(arms), "down")
    assert policy.controller(model).propose(states).method == method
    run = wcmdp.simulate(model, policy, arms, steps=2, burn_in=0, replications=2)
    assert run.method == run.records()[0]["method"] == method


def test_facts_call_for_the_integer_program_only_where_they_bind():
    controller = LPUpdate().controller(depot([CREW]))
    states = {"A": "down", "B": "down", "C": "down", "D": "good"}
    usual = controller.propose(states)
    (waiting,) = set("ABC") - set(repaired(usual))
    same = controller.propose(states, force={repaired(usual)[0]: "repair"}, forbid={"D": "repair"})
    swapped = controller.propose(states, force={waiting: "repair"})
    fewer, forced = (
        controller.propose(states, totals={"crew": 1}),
        controller.propose(states, force={"D": "repair"}),
    )
    assert same.actions == usual.actions
    assert [len(repaired(each)) for each in (swapped, fewer, forced)] == [2, 1, 2]
    assert waiting in repaired(swapped)
    assert {same.method, swapped.method, fewer.method} == {"Algorithm 2"}
    assert forced.method == "integer program"
    assert controller.propose(states).actions == usual.actions


@pytest.mark.parametrize("method", ["flat", "decomposition"])
@pytest.mark.parametrize("resources", [[CREW], [CREW, Resource("van", {"repair": 1}, total=90)]])
@pytest.mark.parametrize("crew", [0, 1, 30, 1e30])
def test_the_plan_sees_todays_total(method, resources, crew):
    """All 60 machines are down, and each repair pays."""
    controller = LPUpdate(method=method).controller(depot(resources, **DOWN))
    states = dict.fromkeys(range(60), "down")
    assert len(repaired(controller.propose(states, totals={"crew": crew}))) == min(crew, 60)
    assert len(repaired(controller.propose(states))) == 2


def test_a_new_allocator_is_one_more_row():
    class Idle(Allocator):
        name = "idle"

        @staticmethod
        def accepts(step, preferences):
            return step.moment.totals is None

        def allocate(self, step, first, rng):
            return np.stack([step.counts, 0 * step.counts], axis=1)

    class WithIdle(wcmdp.Policy):
        def start_engine(self, population, rng, replications):
            return Pipeline(planner_of(LPUpdate(), population), rng, 1, [Idle, *ALLOCATORS])

    controller, states = WithIdle().controller(machines()), ["down"] * 100
    assert controller.propose(states).method == "idle"
    assert controller.propose(states, totals={"crew": 5}).used == {"crew": 5}


def test_a_random_allocator_has_no_law():
    population = Population(depot([SAVED, VAN]), 4)
    engine = Myopic().start_engine(population, np.random.default_rng(0), 1)
    with pytest.raises(wcmdp.NotApplicableError, match="no known law"):
        engine.law(np.array([0, 0, 4]), wcmdp.layout.Moment(balance=np.zeros(2)))


def test_a_total_that_cannot_be_met_is_named():
    with pytest.raises(
        wcmdp.InfeasibleError, match=r"^with today's totals crew=-1, at step 0[^.]*$"
    ):
        LPUpdate().controller(depot([CREW, VAN])).propose(["down"], totals={"crew": -1, "van": 2})


@pytest.mark.parametrize("hold", ["cumulative", "average"])
def test_a_grant_in_the_long_run_is_warned_of_and_savings_are_spent(hold):
    grant = Resource("grant", {"repair": 100}, total=0, hold=hold, opening=300)
    with pytest.warns(wcmdp.WcmdpWarning, match="nothing refills 'grant'"):
        controller = LPUpdate().controller(depot([grant]), 4)
    assert hold == "average" or controller.act(["down"] * 4).sum() == 3
