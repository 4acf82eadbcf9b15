"""The parts of the general rounding, each on its own. They run uncompiled, which starts faster."""

from itertools import product

import numpy as np
import pytest

from wcmdp.control.allocation import _rounding_loops as loops

INF = np.inf


def uncompiled(loop):
    return getattr(loop, "py_func", loop)


def pairs(*cells, dtype=float):
    """``[pair]`` from one list by action for each cell."""
    return np.array(cells, dtype=dtype).T.ravel()


@pytest.mark.parametrize(
    ("plan", "arms", "last_regret", "whole", "leftover"),
    [
        pytest.param([2.5, 1.3, 0.2], 4, -2, [2, 1, 0], 1, id="rounded down"),
        pytest.param([2 - 1e-8, 2 + 1e-8, 0], 4, -2, [2, 2, 0], 0, id="nearly whole"),
        pytest.param([3.5, 1.5, -1], 4, -2, [3, 1, 0], 0, id="negative entry"),
        pytest.param([2.5, 0.5, 1], 4, -INF, [2, 0, 0], 2, id="forbidden action"),
        pytest.param([3, 1, 0], 7, -2, [3, 1, 0], 3, id="one arm short for each action"),
        pytest.param([3, 1, 0], 8, -2, [6, 2, 0], 0, id="too few arms, so doubled"),
        pytest.param([7, 3, 0], 5, -2, [3, 1, 0], 1, id="too many arms, so halved"),
        pytest.param([6, 2, 8], 4, -INF, [3, 1, 0], 0, id="halved without the forbidden action"),
        pytest.param([0, 0, 0], 5, -2, [0, 5, 0], 0, id="no plan, so the cheapest action"),
        pytest.param([INF, 0, 0], 0, -2, [0, 0, 0], 0, id="an empty cell's plan is not read"),
    ],
)
def test_whole_parts_are_kept(plan, arms, last_regret, whole, leftover):
    """The case is the second cell. The first keeps 3 of its 5 arms and leaves 2 over."""
    taken, left = np.zeros(6, int), np.full(2, 99)
    total = uncompiled(loops._keep_whole_parts)(
        pairs([0.6, 1.7, 2.7], plan),
        np.array([5, arms]),
        pairs([0, -1, -2], [0, -1, last_regret]),
        np.array([0, 1]),
        taken,
        left,
    )
    assert taken.tolist() == pairs([0, 1, 2], whole).tolist()
    assert (left.tolist(), total) == ([2, leftover], 2 + leftover)


@pytest.mark.parametrize(
    ("plan", "arms", "earlier", "expected", "shortfall"),
    [
        ([1.2, 2.5, 0.3], 1, [0, 0, 0], [1, 3, 0], [0.2, -0.5, 0.3]),
        ([1.2, 2.5, 0.3], 1, [0, 0, 0.4], [1, 2, 1], [0.2, 0.5, -0.3]),
        ([1.7, 2.5, 0.8], 2, [0, 0, 0], [2, 2, 1], [-0.3, 0.5, -0.2]),
        # An action that has all its planned arms gets no more, however far behind it is.
        ([2, 1.4, 0.6], 1, [5, 0, 0], [2, 1, 1], [5, 0.4, -0.4]),
        # If all have, the arm takes the cheapest action.
        ([2, 1, 0], 1, [5, 0, 0], [2, 2, 0], [5, -1, 0]),
    ],
)
def test_a_leftover_arm_takes_the_action_furthest_behind(plan, arms, earlier, expected, shortfall):
    plan, behind = pairs([7.9, 8.1, 9], plan), np.array(earlier, dtype=float)
    taken = plan.astype(int)
    uncompiled(loops._diffuse)(plan, taken, np.array([0, 1]), 1, arms, behind)
    assert taken.tolist() == pairs([7, 8, 9], expected).tolist()
    assert behind == pytest.approx(shortfall)


@pytest.mark.parametrize(
    ("tight", "last_regret", "expected"),
    [
        ([True, True], -2, True),
        ([False, True], -2, True),
        ([True, False], -2, False),
        ([False, False], -2, False),
        ([True, True], -INF, False),
    ],
)
def test_a_cell_competes_if_its_actions_differ_in_a_tight_resource(tight, last_regret, expected):
    """In the second cell, only the last action differs, and only in the second resource."""
    use = np.array([pairs([0, 1, 2], [3, 3, 3]), pairs([0, 1, 2], [2, 2, 5])])
    regret = pairs([0, -1, -2], [0, -1, last_regret])
    assert uncompiled(loops._competes_for_budget)(1, 2, regret, use, np.array(tight)) == expected


def test_the_total_use_is_a_matrix_product():
    totals = np.full(2, 99.0)
    uncompiled(loops._total_use)(np.array([2, 3]), np.array([[4.0, 5], [-2, 7]]), totals)
    assert totals.tolist() == [2 * 4 + 3 * 5, 2 * -2 + 3 * 7]


def search(slots, cells, regret, use, bounds, others):
    used, best = np.zeros((len(slots) + 1, len(others))), np.full(len(slots), -1)
    used[0] = others
    fits = uncompiled(loops._best_combination)(
        np.array(slots), cells, regret, use, bounds, used, best
    )
    return best.tolist() if fits else None


@pytest.mark.parametrize("penalties", [[INF, INF], [0.3, INF], [0.2, 0.05]])
def test_the_search_finds_the_best_score_that_enumeration_does(penalties):
    rng, slots, others = np.random.default_rng(0), [1, 0, 1], np.array([2.0, 3.0])
    least, most = np.array([-INF, 11]), np.array([8, 13])
    bounds = np.array([least, most, penalties])

    def score(chosen, regret, use):
        total = others + use[:, list(chosen)].sum(axis=1)
        missed = np.abs(total - total.clip(least, most))
        return regret[list(chosen)].sum() - bounds[2, missed > 0] @ missed[missed > 0]

    for _ in range(12):
        regret, use = -rng.random(6), rng.integers(0, 6, (2, 6)).astype(float)
        combinations = product(*(range(cell, 6, 2) for cell in slots))
        best = max(score(chosen, regret, use) for chosen in combinations)
        found = search(slots, 2, regret, use, bounds, others)
        if best == -INF:
            assert found is None
        else:
            assert [pair % 2 for pair in found] == slots
            assert score(found, regret, use) == pytest.approx(best)


def test_the_search_skips_what_cannot_beat_the_best_so_far():
    """The first combination has no regret and fits, so no other pair's use is looked up."""
    looked_up = []

    class Use:
        shape = (1, 6)

        def __getitem__(self, index):
            looked_up.append(index[1])
            return 2.0

    regret, bounds = pairs([0, -1], [0, -1], [0, -1]), np.array([[-INF], [9], [INF]])
    assert search([0, 1, 2], 3, regret, Use(), bounds, [0]) == [0, 1, 2]
    assert looked_up == [0, 1, 2]


def upgrade(use, signs, room, spent, regret=(-5, -2, 0), taken=(4, 0, 0)):
    """Upgrade the second of two cells; the first has no arms. Return its arms and the room."""
    before, room = list(taken), np.array(room, dtype=float)
    taken = pairs([0, 0, 0], taken, dtype=int)
    is_changed = uncompiled(loops._upgrade)(
        taken,
        2,
        pairs([-50, -20, 0], regret),
        np.array([pairs(row, row) for row in use]),
        np.array(signs),
        room,
        np.array(spent),
    )
    assert not taken[::2].any()
    assert is_changed == (taken[1::2].tolist() != before)
    return taken[1::2].tolist(), room.tolist()


@pytest.mark.parametrize(("use", "sign"), [([2, 5, 9], 1), ([9, 6, 2], -1)])
@pytest.mark.parametrize(
    ("room", "taken", "rest"), [(8, [3, 0, 1], 1), (3, [3, 1, 0], 0), (2, [4, 0, 0], 2)]
)
def test_the_best_upgrade_that_fits_is_made(use, sign, room, taken, rest):
    """The better action takes 3 of the room, and the best takes 7."""
    assert upgrade([use], [sign], [room], [True]) == (taken, [rest])


def test_the_greatest_gain_is_kept_against_later_smaller_ones():
    found = upgrade([[2, 9, 5]], [1], [8], [True], regret=[-5, 0, -2], taken=[4, 0, 2])
    assert found == ([3, 1, 2], [1])


@pytest.mark.parametrize(
    ("second", "sign", "spent", "taken"),
    [
        pytest.param([2, 4, 4], 1, [False, False], [4, 0, 0], id="nothing is spent"),
        pytest.param([2, 4, 4], 1, [True, False], [3, 0, 1], id="the first is spent"),
        pytest.param([2, 4, 2], 1, [False, True], [3, 1, 0], id="the best needs none of it"),
        pytest.param([2, 4, 0], 1, [False, True], [3, 1, 0], id="the best frees some of it"),
        pytest.param([2, 4, 6], 1, [True, True], [3, 1, 0], id="the best does not fit"),
        pytest.param([2, 2, 4], 0, [True, True], [3, 1, 0], id="the best breaks an equality"),
    ],
)
def test_an_upgrade_draws_on_a_spent_resource_and_fits_all(second, sign, spent, taken):
    assert upgrade([[2, 5, 9], second], [1, sign], [8, 3], spent)[0] == taken


@pytest.mark.parametrize(("gain", "taken"), [(1e-7, [4, 0, 0]), (1e-5, [3, 1, 0])])
def test_a_gain_within_floating_point_error_is_no_upgrade(gain, taken):
    """The error allowed for is 1e-12 of a regret of 1e6."""
    assert upgrade([[2, 5, 9]], [1], [4], [True], regret=[-1e6, gain - 1e6, 0])[0] == taken
