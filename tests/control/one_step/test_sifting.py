"""Sifting, on knapsacks whose classes each have two options: to idle, and to act."""

import numpy as np
import pytest

from wcmdp.control.one_step import _sifting
from wcmdp.control.one_step._sifting import Sifting
from wcmdp.solvers import HIGHS, Program

GAINS = [12, 10, 8, 6, 4, 2]


def knapsack(budget, gains=GAINS, sign=1):
    """Each class has 3 arms. An arm earns 20 and uses 1, and by acting its gain and 2 more."""
    count = len(gains)
    cost = 20.0 + np.column_stack([np.zeros(count), gains]).reshape(-1)
    use, rhs = np.tile([[1.0, 3]], count), np.array([3.0 * count + budget])
    program = Program(cost, use, rhs, np.array([sign]))
    return Sifting(program, np.arange(count).repeat(2), np.full(count, 3), HIGHS)


def options(acting):
    return np.column_stack([3.0 - np.array(acting), acting]).reshape(-1)


def searched(sifting, acting, price):
    """The arms that act in each class after an integer search from ``acting``."""
    base, duals = options(acting), None if price is None else np.array([price])
    found = sifting.whole(np.ones(len(base), bool), base, duals, 1e-9, 100)
    return None if found is None else found[1::2].tolist()


@pytest.fixture
def widths(monkeypatch):
    """The width of each round's working set, which starts with a single option."""
    seen, near_ties = [], Sifting._near_ties

    def recorded(self, reduced_costs, base_options, width):
        seen.append(width)
        assert len(seen) < 10, "the rounds do not end"
        return near_ties(self, reduced_costs, base_options, width)

    monkeypatch.setattr(_sifting, "_WORKING_SET", 1)
    monkeypatch.setattr(_sifting, "_WORKING_SET_PER_ROW", 0)
    monkeypatch.setattr(Sifting, "_near_ties", recorded)
    return seen


def test_reduced_costs_are_losses_against_the_first_best_option():
    reduced_costs, best = knapsack(0, [10, 6, 2])._reduced_costs(np.array([3.0]))
    assert reduced_costs.tolist() == [4, 0, 0, 0, 0, 4]
    assert best.tolist() == [1, 2, 4]


@pytest.mark.parametrize(
    ("size", "per_row", "width", "expected"),
    [
        (2, 0, 1, [6, 7]),
        (2, 0, 2, [4, 5, 6, 7]),
        (0, 1, 1, [2, 3, 4, 7]),
        (0, 1, 2, [1, 2, 3, 4, 6, 7]),
    ],
)
def test_the_working_set_has_the_nearest_ties_overall_and_for_each_direction_of_a_row(
    monkeypatch, size, per_row, width, expected
):
    """From the last back: three raise row 0, one lowers it, one raises row 1, two lower it."""
    monkeypatch.setattr(_sifting, "_WORKING_SET", size)
    monkeypatch.setattr(_sifting, "_WORKING_SET_PER_ROW", per_row)
    use = 5.0 + np.array([[0, 0, 0, 0, -2, 2, 2, 2], [0, -2, -2, 2, 0, 0, 0, 0]])
    program = Program(np.zeros(8), use, np.zeros(2), np.ones(2, int))
    sifting = Sifting(program, np.zeros(8, int), np.array([3]), HIGHS)
    chosen = sifting._near_ties(np.array([0.0, 7, 6, 5, 4, 3, 2, 1]), np.array([0]), width)
    assert np.flatnonzero(chosen).tolist() == expected


def test_fixed_classes_leave_the_program_and_take_their_use_with_them():
    """The first class is always free. The second is fixed, and uses 9 of 19."""
    restricted, columns, fixed = knapsack(10, [10, 6, 2])._restricted(
        options([3, 3, 0]), np.arange(6) == 5
    )
    assert columns.tolist() == [1, 4, 5]
    assert fixed.tolist() == [0, 0, 0, 3, 0, 0]
    assert restricted.cost.tolist() == [30, 20, 22]
    assert restricted.matrix.toarray().tolist() == [[3, 1, 3], [1, 0, 0], [0, 1, 1]]
    assert (restricted.rhs.tolist(), restricted.signs.tolist()) == ([10, 3, 3], [1, 0, 0])


@pytest.mark.parametrize(
    ("guess", "rounds"), [(3.9, [1]), (0.0, [1, 4]), (9.0, [1, 1])], ids=["near", "low", "high"]
)
def test_the_relaxation_reaches_the_greedy_solution_from_any_guess(widths, guess, rounds):
    """7.5 arms act, and the last gains 8 for 2 units.

    A low guess has all arms acting, so the working set must widen. A high one has all idle, which
    is feasible, so pricing adds the options.
    """
    values, duals = knapsack(15).relaxed(np.array([guess]))
    assert values == pytest.approx(options([3, 3, 1.5, 0, 0, 0]))
    assert duals == pytest.approx([4])
    assert widths == rounds


def test_infeasibility_is_declared_only_with_every_option_included(widths):
    assert knapsack(-2).relaxed(np.zeros(1)) is None
    assert searched(knapsack(7, sign=0), [3, 0, 0, 0, 0, 0], 5.5) is None
    assert widths == [1, 4, 16] * 2


def test_without_duals_every_option_is_searched(widths, monkeypatch):
    monkeypatch.delattr(Sifting, "_greedily_improved")
    assert searched(knapsack(15), [0, 0, 0, 1, 3, 3], None) == [3, 3, 1, 0, 0, 0]
    assert widths == []


def test_with_duals_only_split_classes_and_near_ties_change(widths):
    """Class 3 is split and class 0 tied. Classes 4 and 5 gain least, but keep 12 of the 15."""
    assert searched(knapsack(15), [0, 0, 0, 1.5, 3, 3], 6.0) == [1, 0, 0, 0, 3, 3]
    assert widths == [1]


def test_budget_that_the_working_set_leaves_is_spent_greedily(widths):
    """The tied class 0 takes three of the five arms' worth, and a single move each adds two."""
    assert searched(knapsack(10), [0] * 6, 6.0) == [3, 1, 1, 0, 0, 0]


@pytest.mark.parametrize(
    ("budget", "sign", "expected"),
    [
        (10, 1, [0, 1, 3, 1, 0]),
        (8, 1, [0, 1, 3, 0, 0]),
        (30, 1, [1, 1, 3, 1, 0]),
        (6, 0, [0, 0, 3, 0, 0]),
    ],
)
def test_single_moves_are_made_in_order_of_gain_while_they_fit(budget, sign, expected):
    sifting = knapsack(budget, [2, 8, 9, 4, -3], sign)
    assert np.array_equal(sifting._greedily_improved(options([0, 0, 3, 0, 0])), options(expected))


def test_the_greatest_gain_moves_first_and_not_the_least_valued_class():
    program = Program(np.array([0.0, 2, 10, 15]), [[0, 2.0, 0, 3]], np.array([4.0]), np.array([1]))
    sifting = Sifting(program, np.array([0, 0, 1, 1]), np.array([3, 3]), HIGHS)
    assert sifting._greedily_improved(options([0, 0])).tolist() == [3, 0, 2, 1]


def test_a_continuous_column_keeps_its_fraction():
    """Each arm gains 4 by acting, and the 6 - 4.5 units over the budget cost 1 each."""
    program = Program(np.array([0.0, 4, -1]), [[0, 2.0, -1]], np.array([4.5]), np.array([1]))
    sifting = Sifting(program, np.array([0, 0]), np.array([3]), HIGHS)
    found = sifting.whole(np.array([True, True, False]), options([1.5]), None, 1e-9, 100)
    assert found == pytest.approx([0, 3, 1.5])


def test_a_move_is_charged_to_its_rows_alone():
    """Class 0 uses row 0, and the others share row 1, which has room for one arm."""
    use = [[0, 2.0, 0, 0, 0, 0], [0, 0, 0, 2, 0, 2]]
    program = Program(np.array([0.0, 9, 0, 5, 0, 2]), use, np.array([3.0, 3]), np.ones(2, int))
    sifting = Sifting(program, np.arange(3).repeat(2), np.full(3, 3), HIGHS)
    assert np.array_equal(sifting._greedily_improved(options([0, 0, 0])), options([1, 1, 0]))
