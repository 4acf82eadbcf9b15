"""The greedy repair, round by round, and when it gives way to the integer program."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.cases import still
from wcmdp import Resource
from wcmdp.control.one_step import _repair, repaired, single_changes
from wcmdp.layout import Moment, Population


def crew(total, use=(0, 4), name="crew", **more):
    return Resource(name, use, total=total, **more)


def greedy(resources, allocation, gains, cells=None):
    """Whether the repair ends within the budgets, and the arms that then act in each cell."""
    pairs, states = np.array(allocation), len(gains)
    population = Population(still(states, resources), pairs.sum())
    q_values = np.array([np.zeros(states), gains]) + 10 * np.arange(states)[::-1]
    cells = np.arange(states) if cells is None else np.array(cells)
    holds = _repair._repair_greedily(population, pairs.reshape(-1), Moment(), q_values, cells)
    assert np.array_equal(pairs.sum(axis=0), np.sum(allocation, axis=0))
    return holds, pairs[1].tolist()


@pytest.fixture
def one_round(monkeypatch):
    monkeypatch.setattr(_repair, "_GREEDY_ROUNDS", 1)


def test_single_changes_go_to_the_other_allowed_actions_of_the_cell():
    layout = SimpleNamespace(cells=2, actions=3, allowed=np.array([[1, 1], [1, 0], [1, 1]], bool))
    old, new = single_changes(layout, np.array([2, 5]))
    assert (old.tolist(), new.tolist()) == ([2, 2, 5], [0, 4, 1])


def test_the_arms_that_lose_least_are_changed_until_the_budget_holds():
    assert greedy([crew(20)], [[0, 0, 0], [4, 4, 4]], [3, 2, 5]) == (True, [1, 0, 4])
    floor = crew(20, sense=">=")
    assert greedy([floor], [[4, 4, 4], [0, 0, 0]], [-3, -2, -5]) == (True, [1, 4, 0])


def test_loss_is_counted_per_unit_of_excess_removed(one_round):
    """The last cell loses 4 / 12 per unit. Half of the excess of 84 is 3 of its arms, and a bit."""
    resource = crew(52, [[0, 0, 0], [4, 4, 12]])
    assert greedy([resource], [[0, 0, 0], [2, 2, 10]], [2, 3, 4]) == (False, [2, 2, 7])


def test_a_round_stops_at_the_first_pair_that_keeps_arms(one_round):
    """The excess is 11 arms, so each change is for at most 5."""
    assert greedy([crew(4 * 31)], [[0, 0, 0], [2, 20, 20]], [2, 3, 4])[1] == [0, 15, 20]


def test_a_round_changes_half_as_many_pairs_as_there_are_arms_in_excess(one_round):
    assert greedy([crew(4)], [[0] * 8, [1] * 8], np.arange(8))[1] == [0] * 3 + [1] * 5


def test_one_arm_is_changed_where_several_would_raise_the_excess(one_round):
    """Idling 5 arms would cut the crew's excess by 5, but put 4 on each of three other budgets."""
    beds = [crew(4, [4, 0], name) for name in "abc"]
    assert greedy([crew(4 * 9), *beds], [[0], [20]], [2])[1] == [19]


def test_cells_outside_the_search_keep_their_arms_and_their_use():
    assert greedy([crew(20)], [[0, 0], [3, 4]], [2, 5], [1]) == (True, [3, 2])
    assert greedy([crew(8)], [[0, 0], [3, 4]], [2, 5], [1]) == (False, [3, 0])


def test_a_fall_within_the_noise_of_the_excess_is_no_help():
    resource = crew(4, [[0, 0, 0], [4, 4, 4e-7]])
    assert greedy([resource], [[0, 0, 0], [900, 900, 2]], [2, 2, 2], [2])[1] == [900, 900, 2]


def test_a_greedy_repair_needs_no_program_and_leaves_its_input_alone(monkeypatch):
    monkeypatch.delattr(_repair, "OneStepProgram")
    allocation, q_values = np.array([[0, 0], [3, 4]]), np.array([[0, 0], [2.0, 5]])
    found = repaired(Population(still(2, [crew(20)]), 7), allocation, Moment(), q_values)
    assert found.tolist() == [[2, 0], [1, 4]]
    assert allocation.tolist() == [[0, 0], [3, 4]]


@pytest.mark.parametrize(
    ("many_cells", "has_plan", "searches"),
    [(2, True, [[1], [0, 1, 2]]), (3, True, [[0, 1, 2]]), (2, False, [[0, 1, 2]])],
)
def test_split_cells_are_tried_first_if_cells_are_many_and_the_program_last(
    monkeypatch, many_cells, has_plan, searches
):
    seen = []

    def failing(population, pairs, moment, q_values, cells):
        seen.append(cells.tolist())
        return False

    monkeypatch.setattr(_repair, "_MANY_CELLS", many_cells)
    monkeypatch.setattr(_repair, "_repair_greedily", failing)
    allocation = np.array([[2, 3, 0], [0, 0, 2]])
    plan = np.array([[2, 1.25, 0], [0, 1.75, 2]]) if has_plan else None
    found = repaired(Population(still(3, []), 7), allocation, Moment(), np.zeros((2, 3)), plan)
    assert seen == searches
    assert found[1].tolist() == [0, 2 if has_plan else 0, 2]
