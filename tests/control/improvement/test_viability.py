"""Which models may have dead ends, which states are viable, and what the search for them costs."""

from itertools import product
from types import SimpleNamespace as Stub

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.cases import machines, still
from wcmdp import Deadline, InfeasibleError, Model, Resource
from wcmdp.control.improvement import _viability
from wcmdp.control.improvement._viability import (
    SearchLimitError,
    ViabilityKernel,
    may_have_dead_ends,
)
from wcmdp.control.one_step import Classes
from wcmdp.layout import Moment, Population

MUST_REPAIR = [[True, False], [True, True]]


def crew(total, use=(0, 2), **more):
    return Resource("crew", use, total=total, **more)


@pytest.fixture
def programs(monkeypatch):
    """The classes of each one-step program, which is feasible if four arms can use the total."""
    asked = []

    def program(population, moment, classes):
        asked.append(classes)
        if population.totals(moment)[0] > 4 * 2 * classes.open[1].all():
            raise InfeasibleError("too few arms")
        return Stub(best=lambda values: None)

    monkeypatch.setattr(_viability, "OneStepProgram", program)
    return asked


@pytest.mark.parametrize(
    ("resources", "allowed", "wanted", "solves"),
    [
        ([crew(2)], None, False, 0),
        ([crew(8)], MUST_REPAIR, False, 0),
        ([crew(7)], MUST_REPAIR, True, 0),
        ([crew(7, penalty=3)], MUST_REPAIR, False, 0),
        ([crew(4, sense="==")], None, False, 0),
        ([crew(4, sense=">=")], MUST_REPAIR, False, 1),
        ([crew(4, sense=">=")], [[True, True], [False, True]], True, 1),
        ([crew(4, sense=">=")], [[True, False], [False, True]], True, 0),
        ([crew(4, [[0, 0], [2, 3]], sense=">=")], None, True, 1),
        ([crew(4, sense=">=", hold="cumulative")], None, False, 1),
        ([crew(4, sense="=="), Resource("fuel", [[0, 0], [2, 3]], 1, penalty=2)], None, False, 0),
    ],
)
def test_dead_ends_need_states_that_matter_to_a_hard_budget(
    programs, resources, allowed, wanted, solves
):
    population = Population(still(2, resources, allowed=allowed), 4)
    assert may_have_dead_ends(population) is wanted
    assert len(programs) == solves


def test_each_type_is_one_class_with_the_actions_that_all_its_states_allow(programs):
    transitions, allowed = [[np.eye(2)] * 2] * 2, [np.ones((2, 2), bool), MUST_REPAIR]
    model = Model(transitions, np.zeros((2, 2, 2)), [crew(4, sense=">=")], allowed=allowed)
    assert not may_have_dead_ends(Population(model, 4))
    [classes] = programs
    assert classes.cells.tolist() == [0, 2]
    assert classes.open.tolist() == [[True, False], [True, True]]


def at_most(limit, action, state, from_step=0):
    def constraints(step):
        is_due = not from_step or step.step >= from_step
        step.cap = pyo.Constraint(expr=step.arms[action, state] <= (limit if is_due else 9))

    return constraints


@pytest.mark.parametrize(
    ("constraints", "more", "wanted"),
    [
        (at_most(1, "repair", "down"), {}, False),
        (at_most(3, "run", "down"), {}, True),
        (at_most(3, "run", "down", 1), {"objective": Deadline(2), "initial": "up"}, True),
        (at_most(1, "repair", "down"), {"sense": "=="}, True),
    ],
)
def test_user_constraints_are_harmless_if_idling_keeps_them_and_the_budgets(
    constraints, more, wanted
):
    population = Population(machines(0.25, constraints=constraints, **more), 4)
    assert may_have_dead_ends(population) is wanted


@pytest.mark.parametrize(
    ("arms", "most_states", "wanted"), [(4, 15, True), (4, 14, False), (17, 10**6, False)]
)
def test_the_search_is_begun_only_for_few_arms_and_states(monkeypatch, arms, most_states, wanted):
    """Four arms lie in three states in 6! / (4! 2!) = 15 ways."""
    monkeypatch.setattr(_viability, "_MOST_STATES", most_states)
    assert ViabilityKernel(Population(still(3, [crew(2)]), arms)).is_within_limit is wanted


def actions(model, counts):
    population = Population(model, sum(counts))
    classes = Classes.of(population.layout, np.array(counts))
    return ViabilityKernel(population).actions(classes, Moment())


def test_the_actions_are_all_that_keep_the_budgets():
    resources = [crew(5, [0, 2, 3]), Resource("floor", [0, 1, 1], total=1, sense=">=")]
    wanted = {
        tuple(np.bincount(2 * np.array(way) + [0, 0, 1], minlength=6))
        for way in product(range(3), repeat=3)
        if 0 < sum([0, 2, 3][action] for action in way) <= 5
    }
    found = actions(still(2, resources, 3), [2, 1])
    assert sorted(map(tuple, found.reshape(-1, 6))) == sorted(wanted)


def test_the_actions_keep_user_constraints():
    found = actions(machines(1, constraints=at_most(1, "repair", "down")), [0, 3])
    assert sorted(found[:, 1, 1]) == [0, 1]


def test_too_many_actions_end_the_search(monkeypatch):
    monkeypatch.setattr(_viability, "_MOST_ACTIONS", 12)
    assert len(actions(machines(1), [2, 3])) == 3 * 4
    with pytest.raises(SearchLimitError):
        actions(machines(1), [3, 3])


@pytest.mark.parametrize(
    ("objective", "hold", "balance", "step", "saved"),
    [
        (None, "cumulative", 5.5, 0, [4]),  # Rounded down to the use of whole arms.
        (None, "cumulative", 50, 0, [8]),  # Capped at what all arms can use.
        (Deadline(5), "cumulative", 50.5, 3, [50.5]),
        (None, "average", 5.5, 0, []),
    ],
)
def test_a_state_holds_what_viability_depends_on(objective, hold, balance, step, saved):
    model = machines(resources=[crew(2, hold=hold)], objective=objective, initial="up")
    key = ViabilityKernel(Population(model, 4))._moment_key(Moment(3, 0, np.array([balance])))
    assert key == (step, 0, np.array(saved, dtype=float).tobytes())


def test_a_debt_that_rounds_to_nothing_is_the_same_state_as_none():
    model = machines(resources=[crew(2, sense=">=", hold="cumulative")])
    kernel = ViabilityKernel(Population(model, 4))
    small, none = (kernel._moment_key(Moment(balance=np.array([b]))) for b in (-0.5, 0.0))
    assert small == none


def test_successors_are_all_states_of_positive_probability():
    """One repair ends in 1 way. Two machines that run end in 3, and that is the work."""
    kernel = ViabilityKernel(Population(machines(1, objective=Deadline(4), initial="up"), 3))
    allocation = np.array([[2, 0], [0, 1]])
    states = kernel._states(kernel._successors(allocation, Moment(2)))
    assert states == [((3, 0, b""), cells) for cells in [(0, 0, 0), (0, 0, 1), (0, 1, 1)]]
    assert kernel._work == 1 + 3
    assert kernel._states(kernel._successors(allocation, Moment(3))) == []


def test_actions_are_tried_from_the_least_use_and_charged_as_work():
    kernel = ViabilityKernel(Population(machines(1), 2))
    found = [arms for _, arms in kernel._successors_by_action(((0, 0, b""), (1, 1)))]
    assert found == [(((1,), 2),), (((0,), 1), ((1,), 1)), (((0,), 2),)]
    assert kernel._work == _viability._WORK_PER_STATE + 3 + 3 * _viability._WORK_PER_ACTION


@pytest.mark.parametrize(("balance", "wanted"), [(4.0, True), (3.0, False)])
def test_savings_pay_for_the_worst_case(balance, wanted):
    """Two machines that are down must be repaired at once, for 6, of which the step brings 2."""
    resources, goal = [crew(2, [0, 3], hold="cumulative")], Deadline(2)
    model = machines(resources=resources, allowed=MUST_REPAIR, objective=goal, initial="up")
    kernel = ViabilityKernel(Population(model, 2))
    assert kernel.is_viable(np.array([0, 2]), Moment(0, 0, np.array([balance]))) is wanted


def test_an_allocation_is_safe_if_the_crew_can_repair_all_that_may_fail():
    kernel = ViabilityKernel(Population(machines(0.5, allowed=MUST_REPAIR), 2))
    assert not kernel.is_safe(np.array([[2, 0], [0, 0]]), Moment())
    assert kernel.is_safe(np.array([[1, 0], [1, 0]]), Moment())
    work = kernel._work
    assert kernel.is_safe(np.array([[1, 0], [1, 0]]), Moment())
    assert kernel._work == work


def kernel_of(graph):
    """A kernel on ``graph[state][action]``, the next states; and the actions that it takes up."""
    kernel, tried, expanded = ViabilityKernel(Population(machines(), 2)), [], []

    def successors_by_action(state):
        for targets in graph[state]:
            tried.append((state, targets))
            yield targets

    kernel._successors_by_action = successors_by_action
    kernel._states = lambda targets: expanded.append(targets) or list(targets)
    return kernel, tried, expanded


@pytest.mark.parametrize("seed", range(12))
def test_the_viable_states_are_the_greatest_fixed_point(seed):
    rng = np.random.default_rng(seed)
    graph = [
        [tuple(rng.choice(8, rng.integers(1, 3)).tolist()) for _ in range(rng.integers(4))]
        for _ in range(8)
    ]
    viable = set(range(8))
    for _ in range(8):
        viable = {state for state in viable if any(map(viable.issuperset, graph[state]))}
    kernel, *_ = kernel_of(graph)
    assert {state for state in range(8) if kernel._are_viable([state])} == viable


def test_nothing_is_explored_twice_or_behind_a_known_dead_end():
    graph = {"a": ["dx", "bc", "x"], "b": ["a", "x"], "c": ["a"], "d": [], "x": ["x"]}
    kernel, tried, expanded = kernel_of(graph)
    assert not kernel._are_viable(["d"])
    assert kernel._are_viable(["a"])
    assert kernel._are_viable(["b", "c"])
    assert sorted(tried) == [("a", "bc"), ("a", "dx"), ("b", "a"), ("c", "a")]
    assert sorted(expanded) == ["a", "bc", "dx"]
