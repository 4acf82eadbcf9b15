"""The data of one decision, and its classes of arms."""

import numpy as np
import pytest

from tests.cases import still
from wcmdp import Resource
from wcmdp.control.one_step import Classes, StepProblem, _classes
from wcmdp.layout import Moment, Population, layout_of

COUNTS = np.array([[2, 0, 3], [0, 5, 0]])
# Two classes share cell 1, and only action 2 is open to both.
CLASSES = Classes(
    np.array([0, 1, 1]), np.array([2, 3, 4]), np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1]], bool)
)


def test_arms_share_a_class_exactly_when_they_share_a_cell_and_open_actions():
    cells = np.array([1, 0, 1, 1, 0, 1, 1])
    is_open = np.array([[1, 1, 0, 1, 1, 1, 0], [1, 1, 1, 0, 0, 1, 1]], bool)
    classes, class_of_arm = Classes.of_arms(layout_of(still(2, [])), cells, is_open)
    assert class_of_arm.tolist() == [2, 0, 3, 4, 1, 2, 3]
    assert classes.cells.tolist() == [0, 0, 1, 1, 1]
    assert classes.sizes.tolist() == [1, 1, 2, 2, 1]
    assert np.array_equal(classes.open[:, class_of_arm], is_open)


def test_two_restricted_arms_in_different_cells_stay_apart():
    layout, is_open = layout_of(still(2, [])), np.eye(2, dtype=bool)
    classes = Classes.of_arms(layout, np.array([0, 1]), is_open)[0]
    assert classes.cells.tolist() == [0, 1]


def test_an_allocation_is_split_over_open_actions():
    taken = CLASSES.split(np.array([[0, 2], [2, 1], [0, 4]]))
    assert taken.tolist() == [[0, 2, 0], [2, 0, 1], [0, 1, 3]]


def test_an_allocation_that_needs_a_closed_action_cannot_be_split():
    """Only three arms of cell 1 may take action 0."""
    assert CLASSES.split(np.array([[0, 4], [2, 1], [0, 2]])) is None


def test_no_flow_is_sought_without_an_open_action(monkeypatch):
    monkeypatch.delattr(_classes, "maximum_flow")
    forced = Classes(np.array([0]), np.array([3]), np.array([[True], [False]]))
    assert forced.split(np.array([[0], [3]])) is None


def test_the_range_of_use_counts_open_actions_only():
    layout = layout_of(still(2, [Resource("crew", [[2, 3], [5, 7], [11, 13]], total=99)], 3))
    least, most = CLASSES.use_range(layout)
    assert least.tolist() == [2 * 2 + 3 * 3 + 4 * 7]
    assert most.tolist() == [2 * 5 + 3 * 13 + 4 * 13]


@pytest.mark.parametrize(
    ("totals", "restricted", "expected"),
    [(None, None, False), (np.array([3.0]), None, True), (None, CLASSES, True)],
)
def test_a_total_or_a_restriction_is_a_fact(totals, restricted, expected):
    assert StepProblem(None, Moment(totals=totals), COUNTS, restricted).has_facts is expected


def test_the_classes_are_the_occupied_cells_unless_arms_are_restricted():
    problem = StepProblem(Population(still(3, []), 5), Moment(), COUNTS)
    assert (problem.classes(0).cells.tolist(), problem.classes(0).sizes.tolist()) == (
        [0, 2],
        [2, 3],
    )
    assert problem.classes(1).cells.tolist() == [1]
    assert problem._replace(restricted=CLASSES).classes(0) is CLASSES


def test_penalties_and_user_costs_add_up():
    """Four arms use 12 against a budget of 5, at 2 for each unit over."""
    population = Population(still(1, [Resource("crew", [0, 3], total=5, penalty=2)]), 5)
    population.user_costs = lambda allocations, moment: 6.0
    problem = StepProblem(population, Moment(), np.array([[5]]))
    assert problem.costs(np.array([[[1], [4]], [[4], [1]]])).tolist() == [2 * 7 + 6, 6]


def test_hard_budgets_cost_nothing_whatever_the_allocation():
    population = Population(still(1, [Resource("crew", [0, 3], total=5)]), 5)
    assert StepProblem(population, Moment(), np.array([[5]])).costs(None) == 0
