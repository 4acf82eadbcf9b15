"""A master proposes the allocation that the cuts rate highest, until none can beat the best."""

from types import SimpleNamespace as Stub

import numpy as np
import pytest

from tests.cases import still
from wcmdp import Resource
from wcmdp.control.improvement import FEW_ARMS, _masters
from wcmdp.control.improvement._masters import NeighbourMaster, ProgramMaster
from wcmdp.control.improvement._neighbours import Neighbours
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Moment, Population

CENTRE = np.array([[3], [1]])
CUT = np.array([[1.0], [4]])  # With n of the four arms acting, it is 4 + 3n.


@pytest.mark.parametrize(
    ("arms", "restricted", "constraints", "wanted"),
    [
        (FEW_ARMS, None, None, True),
        (FEW_ARMS + 1, None, None, False),
        (4, "forced", None, False),
        (4, None, "stated", False),
    ],
)
def test_neighbours_are_searched_for_few_unrestricted_arms(arms, restricted, constraints, wanted):
    step = Stub(restricted=restricted, population=Stub(arms=arms, constraints=constraints))
    assert NeighbourMaster.is_worthwhile(step, None, "flat") is wanted


@pytest.mark.parametrize(
    ("arms", "rounds_badly", "route", "number", "wanted"),
    [
        (FEW_ARMS, True, "flat", 0, True),
        (FEW_ARMS + 1, False, "flat", 0, True),
        (FEW_ARMS + 1, True, "flat", 0, False),
        (4, False, "decomposed", 0, False),
        (4, False, "flat", 3, False),
    ],
)
def test_programs_are_solved_where_today_moves_later_prices(
    monkeypatch, arms, rounds_badly, route, number, wanted
):
    monkeypatch.setattr(_masters, "rounds_badly", lambda population: rounds_badly)
    step = Stub(population=Stub(arms=arms), moment=Moment(number))
    assert ProgramMaster.is_worthwhile(step, Stub(is_final=lambda at: at == 3), route) is wanted


def neighbour_master(monkeypatch, resources, times=((1, 0), (2, 0), (0, 1)), optimum=None):
    """By default its neighbours have 2, 3 and 0 arms acting."""
    calls, times = [], np.array(times, dtype=float).reshape(-1, 2)
    near = Neighbours(CENTRE, np.array([0, 1]), np.array([1, 0]), times)
    monkeypatch.setattr(_masters, "neighbours", lambda *given: calls.append(given) or near)
    step = StepProblem(Population(still(1, resources), 4), Moment(), np.array([[4]]))
    return NeighbourMaster(step, None, 0, Stub(optimum=optimum), 2.0, None), calls


def test_neighbours_are_listed_once_and_tried_by_their_least_bound(monkeypatch):
    """The first cut rates 2, 3 and 0 acting at 10, 13 and 4; the second at 8, 2 and 20."""
    master, calls = neighbour_master(monkeypatch, [Resource("crew", [0, 2], total=6)])
    assert master.next_candidate(CENTRE, CUT, 7).tolist() == [[1], [3]]
    assert master.next_candidate(CENTRE, np.array([[5.0], [-1]]), 7).tolist() == [[2], [2]]
    assert master.next_candidate(CENTRE, None, 4) is None
    assert master.next_candidate(CENTRE, None, 3.9).tolist() == [[4], [0]]
    assert master.next_candidate(CENTRE, CUT, -100) is None
    assert len(calls) == 1


def test_a_neighbours_bound_is_net_of_its_penalty(monkeypatch):
    """Three arms use 2 too many, so their 13 falls to 9, under the 10 of two arms."""
    master, _ = neighbour_master(monkeypatch, [Resource("crew", [0, 2], total=4, penalty=2)])
    assert master.next_candidate(CENTRE, CUT, 7).tolist() == [[2], [2]]


@pytest.mark.parametrize(("cut", "times"), [(None, [(1, 0)]), (CUT, [])])
def test_there_is_no_candidate_without_a_first_cut_or_a_neighbour(monkeypatch, cut, times):
    master, _ = neighbour_master(monkeypatch, [Resource("crew", [0, 2], total=6)], times)
    assert master.next_candidate(CENTRE, cut, -100) is None


def test_the_listing_is_pruned_by_the_prices_of_budgets_that_are_not_saved(monkeypatch):
    resources = [Resource("a", [0, 2], total=6), Resource("b", [0, 2], total=6, hold="cumulative")]
    optimum = Stub(prices=lambda moment: np.array([0.5, 0.7]))
    master, calls = neighbour_master(monkeypatch, resources, optimum=optimum)
    master.next_candidate(CENTRE, CUT, 9)
    *_, prices, needed, _ = calls[0]
    assert (prices.tolist(), needed) == ([0.5, 0], 9 - 7)


def program_master(plan=None, exact=None, balance=None, planned_balance=None):
    """Four arms, a reward unit of 5, Q-values of 1 and 2, and a cost of 3 for any allocation."""
    duals = Stub(
        plan=plan, q_values=np.array([[1.0], [2]]), prices="prices", balance_prices=np.array([3.0])
    )
    planned_from = Stub(moment=Moment(balance=planned_balance))
    first = Stub(duals=lambda row: duals, step=planned_from, preferences=Stub(solver=None))
    step = Stub(
        population=Stub(arms=4),
        moment=Moment(balance=balance),
        costs=lambda allocation: 3,
        classes=lambda row: None,
    )

    def cut_at(problem, allocation):
        assert problem is planned_from
        assert allocation is not None
        return exact

    return ProgramMaster(step, first, 0, None, 5.0, cut_at)


PLAN = np.array([[2.5], [1.5]])


@pytest.mark.parametrize(
    ("balance", "planned_balance", "rise"),
    [(None, None, 0.75), (np.array([6.0]), None, 0.75), (np.array([6.0]), np.array([2.0]), 3.75)],
)
def test_q_values_are_raised_to_be_exact_at_the_plan(balance, planned_balance, rise):
    """They give 5.5 for the plan's 8.5. A balance 4 higher is worth 12 more, all over 4 arms."""
    [cut] = program_master(PLAN, CUT, balance, planned_balance)._plans_cut()
    assert cut.ravel() == pytest.approx([1 + rise, 2 + rise])


@pytest.mark.parametrize(("plan", "exact"), [(None, CUT), (PLAN, None)])
def test_a_missing_or_infeasible_plan_gives_no_cut(plan, exact):
    assert program_master(plan, exact)._plans_cut() == []


@pytest.fixture
def _cuts_for_candidates(monkeypatch):
    program = Stub(best=lambda cuts, prices: [cut.ravel().tolist() for cut in cuts])
    monkeypatch.setattr(_masters, "OneStepProgram", lambda *given: program)


@pytest.mark.usefixtures("_cuts_for_candidates")
def test_the_program_gets_all_cuts_so_far():
    master = program_master(PLAN, CUT)
    assert master.next_candidate(CENTRE, None, 0) is None
    assert master.next_candidate(CENTRE, CUT, 0) == [[1.75, 2.75], [1, 4]]
    assert master.next_candidate(CENTRE, 2 * CUT, 0) == [[1.75, 2.75], [1, 4], [2, 8]]


@pytest.mark.usefixtures("_cuts_for_candidates")
@pytest.mark.parametrize(("share", "is_solved"), [(0.9, False), (1.1, True)])
def test_a_program_that_can_gain_too_little_is_not_solved(share, is_solved):
    """The plan's cut bounds the value by 8 - 3. The least gain is per arm and reward unit."""
    to_beat = 5 - share * _masters._MIN_GAIN * 5 * 4
    found = program_master(PLAN, CUT).next_candidate(CENTRE, CUT, to_beat)
    assert (found is not None) is is_solved
