"""How the general rounding combines its parts: which arms it searches, and what it upgrades."""

from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from tests.cases import still
from wcmdp import Deadline, Resource
from wcmdp.control.allocation import Preferences, _rounding
from wcmdp.control.allocation import _rounding_loops as loops
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Moment, Population

INF = np.inf


@pytest.fixture(autouse=True)
def uncompiled(monkeypatch):
    """As plain Python, the loops need no compiling and their calls can be watched."""
    for name, loop in list(vars(loops).items()):
        if hasattr(loop, "py_func"):
            monkeypatch.setattr(loops, name, loop.py_func)


@pytest.fixture
def run(monkeypatch):
    """Round rows given as ``[cell, action]``. Action ``a`` uses ``2 * a``, and more is better.

    A budget is tight within 2 of the plan's use, and spent within 1/4. Upgrades are only recorded.
    """
    search, upgrade = Mock(wraps=loops._best_combination), Mock()
    monkeypatch.setattr(loops, "_best_combination", search)
    monkeypatch.setattr(loops, "_upgrade", upgrade)

    def run(*rows, least=-INF, most=INF, penalty=INF, slots=4, states=None, upgrades=False):
        plans, upgrade.return_value = np.array(rows, dtype=float).transpose(0, 2, 1), upgrades
        _, actions, cells = plans.shape
        action = np.repeat(np.arange(actions, dtype=float), cells)
        taken, broken = np.zeros((len(rows), len(action)), int), np.zeros(len(rows), bool)
        loops.round_rows(
            plans.reshape(len(rows), -1),
            np.rint(plans.sum(axis=1)).astype(int),
            action - action.max(),
            2 * action[None],
            np.array([int(most < INF) - int(least > -INF)]),
            np.zeros(cells, int),
            np.array([[least], [most], [penalty], [0.25], [2]]),
            slots,
            states or cells,
            taken,
            broken,
        )
        return SimpleNamespace(
            taken=taken.reshape(plans.shape).transpose(0, 2, 1).tolist(),
            broken=broken.tolist(),
            searched=search.call_args.args[0].tolist() if search.called else None,
            upgrades=[(call.args[5][0], call.args[6][0]) for call in upgrade.call_args_list],
        )

    return run


def test_a_whole_plan_is_kept_without_a_search(run):
    found = run([[1, 3], [2, 0]], most=6)
    assert (found.taken, found.searched, found.broken) == ([[[1, 3], [2, 0]]], None, [False])


@pytest.mark.parametrize(
    ("limit", "searched", "taken"),
    [
        ({"most": 5}, [0, 0], [2, 2]),
        ({"most": 6}, [0, 0], [1, 3]),
        ({"most": 8}, [0], [1, 3]),
        ({"least": 4}, [0, 0], [1, 3]),
        ({"least": 2}, [0], [1, 3]),
    ],
)
def test_a_planned_arm_is_searched_too_only_under_a_tight_budget(run, limit, searched, taken):
    """The plan uses 5, so limits from 3 to 7 are tight."""
    found = run([[1.5, 2.5]], **limit)
    assert (found.searched, found.taken) == (searched, [[taken]])


@pytest.mark.parametrize(("most", "searched", "pulls"), [(99, [1, 2], 2), (2, [1, 2, 3, 4], 1)])
def test_one_split_cell_in_each_state_is_searched_unless_more_compete(run, most, searched, pulls):
    """Cells 0, 2 and 4 share a state, as do 1 and 3. Cell 0 is not split. The plan uses 2."""
    found = run([[2, 0]] + [[0.75, 0.25]] * 4, most=most, states=2)
    taken = np.array(found.taken[0])
    assert found.searched == searched
    assert taken.sum(axis=1).tolist() == [2, 1, 1, 1, 1]
    assert taken[:, 1].sum() == pulls


def test_arms_beyond_the_slots_follow_the_plan(run):
    """Each cell leaves 2 arms over. The 3 searched take the best action, the rest the likeliest."""
    found = run([[0.7, 0.8, 0.5]] * 3, most=99, slots=3)
    assert found.searched == [0, 0, 1]
    assert found.taken == [[[0, 0, 2], [0, 1, 1], [1, 1, 0]]]


def test_rounding_errors_cancel_within_a_state_and_start_afresh_in_each_row(run):
    """After the searched cell, the second action is behind by 0.3, 0.6, -0.1 and 0.2."""
    plan = [[0.7, 0.3]] * 5
    found = run(plan, plan, most=99, states=1)
    assert found.taken == [[[0, 1], [1, 0], [0, 1], [1, 0], [1, 0]]] * 2


@pytest.mark.parametrize(
    ("slots", "searched"), [(1, [1]), (2, [1, 1]), (3, [1, 1, 0]), (8, [1, 1, 0, 3])]
)
def test_spare_slots_go_to_costly_arms_and_to_split_cells_first(run, slots, searched):
    found = run([[1, 2], [1.5, 2.5], [3, 0], [0, 2]], most=13, slots=slots)
    taken = np.array(found.taken[0])
    assert found.searched == searched
    assert (taken.sum(axis=1).tolist(), taken[:, 1].sum()) == ([3, 4, 3, 2], 6)


def test_a_row_that_cannot_fit_follows_the_plan_and_is_marked_and_not_upgraded(run):
    """Every use is even, so none is 5."""
    found = run([[1.75, 2.25]], least=5, most=5, slots=1)
    assert (found.taken, found.broken, found.upgrades) == ([[[2, 2]]], [True], [])


@pytest.mark.parametrize(("penalty", "broken"), [(INF, [False, True]), (3, [False, False])])
def test_only_a_missed_hard_budget_marks_its_row(run, penalty, broken):
    assert run([[2, 2]], [[1, 3]], most=5, penalty=penalty).broken == broken


@pytest.mark.parametrize(
    ("limits", "room", "spent"),
    [
        ({"most": 9}, 3, False),
        ({"most": 6.125}, 0.125, True),
        ({"most": 4, "penalty": 3}, 0, True),
        ({"least": 2}, 4, False),
        ({"least": 5.875}, 0.125, True),
    ],
)
def test_upgrades_are_told_the_room_and_whether_the_plan_spent_the_budget(run, limits, room, spent):
    """The plan uses 6. The first upgrade finds nothing, so no second is tried."""
    assert run([[1, 3]], **limits).upgrades == [(room, spent)]


@pytest.mark.parametrize(("leftover", "extra"), [(1, 0), (2, 0), (5, 3), (12, 8)])
def test_each_arm_beyond_the_slots_allows_one_more_upgrade_up_to_eight(run, leftover, extra):
    """One resource allows two upgrades to begin with."""
    found = run([[0.5, 0.5]] * leftover, most=99, slots=2, upgrades=True)
    assert len(found.upgrades) == 2 + extra


def rounding_of(resources, actions=2):
    population = Population(still(1, resources, actions, objective=Deadline(2)), 10)
    step = StepProblem(population, Moment(), np.array([[10]]))
    return _rounding.Rounding(step, Preferences(np.arange(actions, dtype=float)[:, None])), step


@pytest.mark.parametrize(("actions", "slots"), [(2, 8), (3, 5), (4, 4), (16, 2), (17, 1)])
def test_the_search_has_as_many_slots_as_256_combinations_allow(actions, slots):
    assert rounding_of([], actions)[0]._search_slots == slots


def test_the_bounds_hold_limits_penalties_tolerances_and_reach():
    """For 10 arms and 8 slots. An average budget has no penalty within a step."""
    rounding, _ = rounding_of(
        [
            Resource("hard", [0, 3], 2),
            Resource("soft", [0, 5], 1, sense=">=", penalty=7),
            Resource("average", [0, 4], 3, hold="average"),
        ]
    )
    expected = [[-INF, 10, -INF], [20, INF, 30], [INF, 7, 0], [3e-6, 5e-6, 4e-6], [24, 40, 32]]
    assert rounding._bounds(Moment()) == pytest.approx(np.array(expected))


def test_only_the_usual_bounds_are_cached_and_by_step():
    rounding, _ = rounding_of([Resource("crew", [0, 3], [2, 1])])
    changed = Moment(totals=np.array([7.0]))
    moments = [changed, Moment(), changed, Moment(step=1), Moment()]
    bounds = [rounding._bounds(moment) for moment in moments]
    assert [each[1, 0] for each in bounds] == pytest.approx([7, 20, 7, 10, 20])
    assert bounds[4] is bounds[1]


def test_only_the_rows_that_break_a_budget_are_repaired(monkeypatch):
    """A budget of 10 pays for 3 arms. The second plan is whole, and has 5."""
    repair = Mock(return_value=np.array([[9], [1]]))
    monkeypatch.setattr(_rounding, "repaired", repair)
    rounding, step = rounding_of([Resource("crew", [0, 3], 1)])
    first = SimpleNamespace(occupancy=np.array([[[20 / 3], [10 / 3]], [[5], [5]]]))
    found = rounding.allocate(step._replace(counts=np.array([[10], [10]])), first, None)
    assert found.tolist() == [[[7], [3]], [[9], [1]]]
    assert repair.call_args.args[4].tolist() == [[5], [5]]
