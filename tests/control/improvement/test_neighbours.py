"""The search among nearby allocations lists what enumeration does, and skips what cannot gain."""

from itertools import product

import numpy as np
import pytest

from tests.cases import still
from wcmdp import Resource
from wcmdp.control.improvement import _neighbour_loops, _neighbours, neighbours
from wcmdp.layout import Moment, Population

LOOP = getattr(_neighbour_loops.list_changes, "py_func", _neighbour_loops.list_changes)
CENTRE = np.array([[2, 1], [1, 1]])  # It uses 2 + 3.
VALUES = np.array([1.0, 2, 6, 4])


@pytest.fixture(autouse=True)
def _uncompiled(monkeypatch):
    monkeypatch.setattr(_neighbour_loops, "list_changes", LOOP)


def five_arms(total=8, **more):
    return Population(still(2, [Resource("crew", [[0, 0], [2, 3]], total=total, **more)]), 5)


def listed(near):
    return {tuple(near.allocation(at)[1]) for at in range(len(near.times))}


@pytest.mark.parametrize("needed", [-3.2, 0.3, 2.1, 4.7])
@pytest.mark.parametrize("depth", [1, 3])
def test_the_sets_of_changes_are_those_that_fit_and_gain_enough(needed, depth):
    available, sources = np.array([2, 1, 3]), np.array([0, 1, 0, 2])
    gains, use = np.array([3, 2, 0.5, -2]), np.array([[2.0, 1], [-1, 2], [1, -3], [-2, 0]])
    least, most, found = np.array([-2.0, -3]), np.array([3.0, 3]), np.full((50, 4), 9.0)
    count = LOOP(available, sources, gains, use, least, most, needed, depth, 1000, found)
    wanted = [
        times
        for times in product(range(4), repeat=4)
        if 0 < sum(times) <= depth
        and (np.bincount(sources, times) <= available).all()
        and ((least <= times @ use) & (times @ use <= most)).all()
        and times @ gains > needed
    ]
    assert sorted(map(tuple, found[:count])) == wanted
    assert available.tolist() == [2, 1, 3]


@pytest.mark.parametrize(("effort", "room", "count"), [(5, 1, 1), (4, 1, -1), (5, 0, -1)])
def test_the_search_prunes_and_gives_up_without_effort_or_room(effort, room, count):
    """Two changes of 3 or 1 must gain over 4.5: take 3, take 3, return, prune 3 + 1 and 1 + 1."""
    changes = np.array([0, 1]), np.array([3.0, 1]), np.zeros((2, 0))
    limits, found = (np.zeros(0), np.zeros(0)), np.zeros((room, 2))
    assert LOOP(np.array([2, 2]), *changes, *limits, 4.5, 2, effort, found) == count


def test_neighbours_keep_the_budget_and_gain_enough():
    """Acting gains 5 and 2, and uses 2 and 3. Two changes from (1, 1) must gain over 2.5."""
    near = neighbours(five_arms(), CENTRE, Moment(), VALUES, np.zeros(1), 2.5, [2])
    assert listed(near) == {(2, 1), (2, 0)}
    assert sorted(near.change(VALUES)) == [3, 5]
    assert all(near.allocation(at).sum(axis=0).tolist() == [3, 2] for at in range(2))


@pytest.mark.parametrize(
    ("sense", "total", "price", "limits", "gains", "needed"),
    [
        ("<=", 8, 0.5, [-np.inf, 3], [4, 0.5, -0.5, -4], 2.5 - 1.5),
        (">=", 3, -0.5, [-2, np.inf], [6, 3.5, -3.5, -6], 2.5 - 1),
        ("<=", 8, -0.5, [-np.inf, 3], [5, 2, -2, -5], 2.5),  # The wrong sign bounds nothing.
    ],
)
def test_pruning_is_by_the_lagrangian_bound(
    monkeypatch, sense, total, price, limits, gains, needed
):
    """Gains are net of the priced use, and the priced room counts towards what is needed."""
    calls = []
    monkeypatch.setattr(_neighbour_loops, "list_changes", lambda *given: calls.append(given) or 0)
    population = five_arms(total, sense=sense)
    neighbours(population, CENTRE, Moment(), VALUES, np.array([price]), 2.5, [3, 2])
    [(_, _, net_gains, _, least, most, still_needed, depth, _, _)] = calls
    assert net_gains == pytest.approx(gains)
    assert [*least, *most] == pytest.approx(limits)
    assert (still_needed, depth) == pytest.approx((needed, 3))


@pytest.mark.parametrize(("depths", "wanted"), [([2, 1], {(2, 1)}), ([2], set())])
def test_a_depth_with_too_many_neighbours_gives_way_to_the_next(monkeypatch, depths, wanted):
    monkeypatch.setattr(_neighbours, "_MOST_CANDIDATES", 1)
    near = neighbours(five_arms(), CENTRE, Moment(), VALUES, np.zeros(1), 2.5, depths)
    assert listed(near) == wanted


def test_neighbours_pay_for_what_they_use_beyond_a_soft_budget():
    population = five_arms(6, penalty=0.5)
    near = neighbours(population, CENTRE, Moment(), VALUES, np.zeros(1), 2.5, [2])
    used = np.array([near.allocation(at)[1] @ [2, 3] for at in range(len(near.times))])
    assert sorted(used) == [4, 7, 9, 10]
    assert near.penalties(population, Moment()) == pytest.approx(0.5 * (used - 6).clip(0))


def test_no_penalty_is_computed_under_hard_budgets(monkeypatch):
    population = five_arms()
    near = neighbours(population, CENTRE, Moment(), VALUES, np.zeros(1), 2.5, [2])
    monkeypatch.setattr(population, "penalty_costs", None)
    assert near.penalties(population, Moment()) == 0
