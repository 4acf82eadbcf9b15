"""Serving arms in order."""

import numpy as np
import pytest

from tests.cases import still
from wcmdp import Resource
from wcmdp.control.allocation import _queue
from wcmdp.control.allocation._queue import Queue, reassign
from wcmdp.layout import Moment, Population

NOW = Moment()


def queue_of(resources, arms, actions=2, states=2, **more):
    population = Population(still(states, resources, actions), arms)
    return Queue(population, np.zeros((actions, states)), 0, **more)


def granted(queue, requests, moment=NOW, skip_refused=False):
    """The actions of arms that alternate between two states."""
    requests = np.array(requests)
    cells = np.indices(requests.shape)[1] % 2
    return queue.grant(cells, requests, moment, skip_refused).tolist()


@pytest.fixture
def no_repair(monkeypatch):
    monkeypatch.delattr(_queue, "repaired")


def test_the_last_arms_of_a_pair_switch_within_their_cell():
    """Pair 0 gives two arms to pair 2, and pair 3 gives one to pair 1."""
    old = np.array([0, 3, 0, 3, 2, 0])
    new = reassign(old, np.array([3, 0, 1, 2]), np.array([-2, 1, 2, -1]), 2)
    assert new.tolist() == [0, 3, 2, 1, 2, 2]


@pytest.mark.parametrize(
    ("skip_refused", "expected"),
    [
        (False, [[2, 0, 0, 0], [1, 1, 1, 0], [0] * 4]),
        (True, [[2, 0, 1, 0], [1, 1, 1, 0], [0, 1, 2, 0]]),
    ],
)
def test_requests_are_served_in_order_while_they_fit(no_repair, skip_refused, expected):
    """Idle arms use 8 of 15, and the other actions use 2, 5 and 9 more."""
    queue = queue_of([Resource("crew", [2, 4, 7, 11], total=15)], 4, 4)
    requests = [[2, 2, 1, 1], [1, 1, 1, 1], [3, 1, 2, 1]]
    assert granted(queue, requests, skip_refused=skip_refused) == expected


def test_rounds_end_once_no_refused_request_fits(no_repair, monkeypatch):
    queue, rounds = queue_of([Resource("crew", [0, 2], total=5)], 4), []
    cumulative_use = queue._cumulative_use
    monkeypatch.setattr(
        queue, "_cumulative_use", lambda *pairs: rounds.append(pairs) or cumulative_use(*pairs)
    )
    assert granted(queue, [[1] * 4], skip_refused=True) == [[1, 1, 0, 0]]
    assert len(rounds) == 1


@pytest.mark.parametrize(
    ("keep", "balance", "served"), [(False, 2.0, 5), (True, None, 2), (True, 2.0, 3)]
)
def test_a_soft_budget_and_its_balance_limit_requests_only_if_kept(
    no_repair, keep, balance, served
):
    queue = queue_of([Resource("crew", [0, 2], total=5, hold="average")], 5, keep_soft_budgets=keep)
    moment = Moment(balance=None if balance is None else np.array([balance]))
    assert granted(queue, [[1] * 5], moment) == [[1] * served + [0] * (5 - served)]


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize(("short", "expected"), [(1e-13, [1, 1]), (4e-13, [1, 0])])
def test_a_request_may_use_a_quarter_of_the_tolerance(no_repair, keep, short, expected):
    queue = queue_of([Resource("crew", [0, 2], total=4)], 2, keep_soft_budgets=keep)
    assert granted(queue, [[1, 1]], Moment(totals=np.array([4 * (1 - short)]))) == [expected]


def test_the_next_costlier_action_breaks_ties_by_the_use_of_other_resources():
    floor = Resource("floor", [0, 5, 2, 2], total=2, sense=">=")
    queue = queue_of([floor, Resource("crew", [0, 0, 4, 3], total=20)], 4, 4)
    assert queue._next_costlier(0).reshape(4, 2).tolist() == [[6, 7], [2, 3], [2, 3], [2, 3]]


def test_the_last_arms_are_upgraded_until_a_lower_bound_is_met(no_repair):
    queue = queue_of([Resource("floor", [0, 2, 5], total=5, sense=">=")], 4, 3)
    requests = [[0, 0, 0, 0], [0, 0, 0, 1], [2, 0, 0, 0]]
    assert granted(queue, requests) == [[0, 1, 1, 1], [0, 0, 0, 2], [2, 0, 0, 0]]


def test_an_upgrade_that_breaks_another_budget_is_left_to_the_repair():
    """The last arm is in state 1, where acting needs more crew than there is."""
    floor = Resource("floor", [0, 2], total=2, sense=">=")
    queue = queue_of([floor, Resource("crew", [[0, 0], [2, 7]], total=5)], 4)
    assert granted(queue, [[0] * 4, [1, 0, 0, 0]]) == [[0, 0, 1, 0], [1, 0, 0, 0]]


def test_an_excess_is_repaired_from_the_last_arms():
    pairs = np.array([[2, 2, 2, 2], [2, 0, 2, 0]])
    queue_of([Resource("crew", [0, 2], total=5)], 4)._repair(pairs, NOW)
    assert pairs.tolist() == [[2, 2, 0, 0], [2, 0, 2, 0]]
