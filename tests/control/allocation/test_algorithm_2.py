"""Algorithm 2 at given offsets. Each state holds four arms."""

from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from tests.cases import still
from wcmdp import Resource
from wcmdp.control.allocation import Algorithm2, Preferences, _algorithm_2
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Moment, Population

MASK = [[True, True, True], [True, True, False]]


def case(total, *pulls, sense="<=", **more):
    """The allocator, the step and the first stage, with one row for each list of pulls."""
    pulls = np.array(pulls, dtype=float)
    model = still(pulls.shape[1], [Resource("pulls", [0, 1], total=total, sense=sense)], **more)
    step = StepProblem(Population(model, 4 * pulls.shape[1]), Moment(), np.full(pulls.shape, 4))
    preferences = Preferences(step.layout.rewards)
    first = SimpleNamespace(occupancy=np.stack([4 - pulls, pulls], axis=1), preferences=preferences)
    return Algorithm2(step, preferences), step, first


def always(uniform):
    """A generator that always draws the same number."""
    return SimpleNamespace(random=lambda size=(): np.full(size, uniform, dtype=float)[()])


def watch(allocator, *names):
    for name in names:
        setattr(allocator, name, Mock(wraps=getattr(allocator, name)))


@pytest.fixture(autouse=True)
def fallback(monkeypatch):
    """In place of the general rounding, which here always pulls 2, 3 and 0 arms."""
    rounding = Mock()
    rounding.round.return_value = np.array([[[2, 1, 4], [2, 3, 0]]])
    monkeypatch.setattr(_algorithm_2, "Rounding", lambda step, preferences: rounding)
    return rounding.round


@pytest.mark.parametrize(
    ("total", "pulls", "offset", "expected"),
    [
        # The fractions add up to 0.5, 0.75 and 1.5, and there is room for 3.
        (6, [1.5, 2.25, 0.75], 0.1, [1, 2, 1]),
        (6, [1.5, 2.25, 0.75], 0.3, [1, 3, 0]),
        (6, [1.5, 2.25, 0.75], 0.6, [2, 2, 1]),
        # With room for 1, they are cut to 1/3, 1/2 and 1.
        (4, [1.5, 2.25, 0.75], 0.4, [1, 2, 1]),
        (4, [1.5, 2.25, 0.75], 0.6, [1, 3, 0]),
        (4, [1.5, 2.25, 0.75], 0.7, [2, 2, 0]),
        # With no room, they are dropped.
        (3, [1.5, 2.25, 0.75], 0.9, [1, 2, 0]),
        (3, [1, 2, 0], 0.9, [1, 2, 0]),
        # Each of three fractions can give an arm.
        (6, [1.75, 1.75, 0.75], 0.9, [2, 2, 1]),
        # A solver's error neither loses an arm, nor gains one, nor leaves the budget unspent.
        (6, [2 - 5e-8, 1, 0], 1e-9, [2, 1, 0]),
        (6, [2 + 5e-8, 1, 0], 1 - 1e-9, [2, 1, 0]),
        (4, [1.5, 2.5 - 5e-8, 0], 1e-9, [1, 3, 0]),
    ],
)
def test_a_cell_gains_an_arm_where_the_sum_passes_an_integer(
    total, pulls, offset, expected, fallback
):
    allocator, step, first = case(total, pulls)
    plan, expected = first.occupancy, [[[4 - arms for arms in expected], expected]]
    assert allocator._draw_one(plan[0], step.counts[0], Moment(), offset).tolist() == expected
    assert allocator._draw(step, first.preferences, plan, np.array([[offset]])).tolist() == expected
    fallback.assert_not_called()


@pytest.mark.parametrize("rows", [1, 2])
def test_under_a_floor_the_idle_arms_are_drawn(rows):
    """At most 8 may idle. The plan idles 2.5, 1.75 and 3.25, whose fractions sum to 1.5."""
    allocator, step, first = case(4, *[[1.5, 2.25, 0.75]] * rows, sense=">=")
    assert allocator.allocate(step, first, always(0.6)).tolist() == [[[3, 1, 4], [1, 3, 0]]] * rows


def test_the_law_has_one_outcome_between_each_two_breaks():
    """The sums 0.5, 0.75 and 1.5 reach an integer at the offsets 0.5, 0.25 and 0.5."""
    allocator, step, first = case(6, [1.5, 2.25, 0.75])
    chances, outcomes = allocator.law(step, first, None)
    assert chances.tolist() == [0.25, 0.25, 0.5]
    assert outcomes[:, 1].tolist() == [[1, 2, 1], [1, 3, 0], [2, 2, 1]]


@pytest.mark.parametrize(("rows", "route"), [(1, "_draw_one"), (2, "_draw")])
@pytest.mark.parametrize(("uniform", "offset"), [(0, 1e-9), (0.5, 0.5), (1, 1 - 1e-9)])
def test_offsets_stay_just_inside_the_unit_interval(rows, route, uniform, offset):
    allocator, step, first = case(6, *[[1, 2, 0]] * rows)
    watch(allocator, route)
    allocator.allocate(step, first, always(uniform))
    offsets = np.ravel(getattr(allocator, route).call_args.args[3])
    assert offsets == pytest.approx([offset] * rows, rel=0, abs=1e-13)


@pytest.mark.parametrize(
    ("rows", "states", "allowed", "is_short"),
    [(1, 64, None, True), (1, 65, None, False), (2, 3, None, False), (1, 3, MASK, False)],
)
def test_only_one_short_row_without_a_mask_is_drawn_in_python(rows, states, allowed, is_short):
    allocator, step, first = case(6, *[[2] + [0] * (states - 1)] * rows, allowed=allowed)
    watch(allocator, "_draw_one", "_draw", "_round_invalid_rows")
    assert np.array_equal(allocator.allocate(step, first, always(0.5)), first.occupancy)
    assert (allocator._draw_one.called, allocator._draw.called) == (is_short, not is_short)
    assert allocator._round_invalid_rows.called == (allowed is not None)


@pytest.mark.parametrize(
    ("pulls", "more"),
    [
        pytest.param([2, 2, 0], {"sense": "=="}, id="too few"),
        pytest.param([3, 3, 0], {}, id="too many"),
        pytest.param([5, 0, 0], {}, id="more than a cell holds"),
        pytest.param([-1, 3, 3], {}, id="negative"),
        pytest.param([2, 2, 1], {"allowed": MASK}, id="forbidden"),
    ],
)
def test_the_general_rounding_replaces_just_the_infeasible_draws(pulls, more, fallback):
    allocator, step, first = case(5, pulls, [4, 1, 0], pulls, **more)
    found = allocator.allocate(step, first, always(0.5))
    assert found[:, 1].tolist() == [[2, 3, 0], [4, 1, 0], [2, 3, 0]]
    assert [call.args[0][0, 1].tolist() for call in fallback.call_args_list] == [pulls, pulls]

    allocator, step, first = case(5, pulls, **more)
    assert allocator.allocate(step, first, always(0.5))[:, 1].tolist() == [[2, 3, 0]]


@pytest.mark.parametrize(
    ("use", "tracks_noise", "expected"),
    [([0, 1], False, True), ([0, 1], True, False), ([[0, 0], [1, 2]], False, False)],
)
def test_it_needs_unit_costs_and_the_freedom_to_draw(use, tracks_noise, expected):
    population = Population(still(2, [Resource("pulls", use, 0.5)]), 8)
    step = StepProblem(population, Moment(), np.array([[4, 4]]))
    preferences = Preferences(step.layout.rewards, tracks_noise=tracks_noise)
    assert Algorithm2.accepts(step, preferences) == expected
