"""A budget as a limit on a number of arms, and the priority order within that limit."""

from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from tests.cases import still
from wcmdp import Deadline, Resource
from wcmdp.control.allocation import Preferences, _priority_order, unit_costs
from wcmdp.control.allocation._priority_order import PriorityOrder
from wcmdp.control.allocation._two_actions import ArmLimit
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Moment, Population

# The first state must take the second action, and the last must not.
MASK = [[False, True, True], [True, True, False]]


def step_of(use, total, sense="<=", counts=((2, 3, 5),), allowed=None, **more):
    """Ten arms in three states."""
    crew = Resource("crew", use, total=total, sense=sense, **more)
    model = still(3, [crew], allowed=allowed, objective=Deadline(2))
    return StepProblem(Population(model, 10), Moment(), np.array(counts))


@pytest.mark.parametrize(
    ("use", "allowed", "expected"),
    [
        ([2, 5], None, (1, 2, 5)),
        ([5, 2], None, (0, 2, 5)),
        ([3, 3], None, None),
        ([[2, 2, 2], [5, 5, 6]], None, None),
        ([[9, 2, 2], [5, 5, 6]], MASK, (1, 2, 5)),
        ([2, 5], [[True] * 3, [False] * 3], None),
    ],
)
def test_unit_costs_are_two_distinct_uses_over_the_allowed_pairs(use, allowed, expected):
    assert unit_costs(step_of(use, 40, allowed=allowed).layout) == expected


@pytest.mark.parametrize(("resources", "actions"), [(0, 2), (2, 2), (1, 3)])
def test_unit_costs_need_one_resource_and_two_actions(resources, actions):
    budgets = [Resource(name, list(range(actions)), 0.5) for name in "ab"[:resources]]
    assert unit_costs(Population(still(3, budgets, actions), 10).layout) is None


def test_only_a_budget_with_unit_costs_and_no_penalty_is_a_limit():
    assert ArmLimit.describes(step_of([2, 5], 30))
    assert not ArmLimit.describes(step_of([2, 5], 30, penalty=3))
    assert not ArmLimit.describes(step_of([3, 3], 30))


@pytest.mark.parametrize(("use", "costly"), [([2, 5], 1), ([5, 2], 0)])
@pytest.mark.parametrize(
    ("sense", "total", "expected"),
    [
        ("<=", 30, (0, 3)),
        ("<=", 32, (0, 4)),
        ("<=", 99, (0, 10)),
        ("==", 32, (4, 4)),
        ("==", 30, (4, 3)),
        (">=", 30, (0, 6)),
        (">=", 5, (0, 10)),
    ],
)
def test_the_range_counts_the_arms_of_the_capped_action(use, costly, sense, total, expected):
    """With n costly arms the use is 20 + 3n. A floor caps the other 10 - n."""
    step = step_of(use, total, sense)
    limit, capped = ArmLimit(step), 1 - costly if sense == ">=" else costly
    assert (limit.capped, limit.range(Moment())) == (capped, expected)
    allocation = limit.allocation(np.array([[2, 1, 1]]), step.counts)[0]
    assert allocation[[capped, 1 - capped]].tolist() == [[2, 1, 1], [0, 2, 4]]


def test_only_the_usual_range_is_cached_and_by_step():
    limit, changed = ArmLimit(step_of([2, 5], [32, 26])), Moment(totals=np.array([41.0]))
    moments = [changed, Moment(), changed, Moment(step=1), Moment()]
    ranges = [limit.range(moment) for moment in moments]
    assert ranges == [(0, 7), (0, 4), (0, 7), (0, 2), (0, 4)]
    assert ranges[4] is ranges[1]


@pytest.fixture
def program(monkeypatch):
    """In place of the integer program, which explains why no allocation exists."""
    program = Mock(side_effect=LookupError)
    monkeypatch.setattr(_priority_order, "best_allocation", program)
    return program


def served(step):
    """The second action's advantages are -2, 1 and 3, so the last state comes first."""
    preferences = Preferences(np.array([[9.0, 4, -2], [7, 5, 1]]), greedy=True)
    first = SimpleNamespace(preferences=preferences)
    allocations = PriorityOrder(step, preferences).allocate(step, first, None)
    assert np.array_equal(allocations.sum(axis=1), step.counts)
    return allocations[:, 1].tolist()


@pytest.mark.parametrize(
    ("sense", "total", "allowed", "expected"),
    [
        ("<=", 4, None, [0, 0, 4]),
        ("<=", 7, None, [0, 2, 5]),
        ("<=", 9, None, [0, 3, 5]),
        ("==", 9, None, [1, 3, 5]),
        (">=", 9, None, [1, 3, 5]),
        (">=", 4, None, [0, 3, 5]),
        ("<=", 2, MASK, [2, 0, 0]),
        ("<=", 4, MASK, [2, 2, 0]),
        ("<=", 9, MASK, [2, 3, 0]),
        ("==", 5, MASK, [2, 3, 0]),
    ],
)
@pytest.mark.usefixtures("program")
def test_arms_are_served_by_advantage_and_at_a_loss_only_if_forced(sense, total, allowed, expected):
    assert served(step_of([0, 1], total, sense, allowed=allowed)) == [expected]


@pytest.mark.parametrize(
    ("sense", "total", "rows"),
    [
        pytest.param("<=", 4, [[2, 3, 5], [5, 3, 2]], id="too many must"),
        pytest.param("==", 4, [[2, 3, 5], [1, 2, 7]], id="too few may"),
        pytest.param("==", 3.5, [[2, 3, 5]], id="no whole number"),
    ],
)
def test_a_row_without_an_allocation_goes_to_the_integer_program(sense, total, rows, program):
    with pytest.raises(LookupError):
        served(step_of([0, 1], total, sense, rows, MASK))
    assert program.call_args.args[1].tolist() == rows[-1]


def test_the_priority_order_needs_a_greedy_plan_and_a_plain_limit():
    step = step_of([2, 5], 30)
    greedy = Preferences(step.layout.rewards, greedy=True)
    assert PriorityOrder.accepts(step, greedy)
    assert not PriorityOrder.accepts(step, Preferences(step.layout.rewards))
    assert not PriorityOrder.accepts(step._replace(restricted=step.classes(0)), greedy)
    assert not PriorityOrder.accepts(step_of([2, 5], 30, hold="average"), greedy)
    assert not PriorityOrder.accepts(step_of([3, 3], 30), greedy)
