"""The cut search's parts: its cuts, its allowance of trials, and which allocation it keeps."""

from types import SimpleNamespace as Stub

import numpy as np
import pytest

from tests.cases import machines
from wcmdp import Deadline, Discounted, Resource, Signal
from wcmdp.control.allocation import IntegerProgram
from wcmdp.control.improvement import CutSearch, _cut_search
from wcmdp.control.improvement._masters import NeighbourMaster, ProgramMaster
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Moment, Population
from wcmdp.planning.replanning import RecedingHorizon
from wcmdp.solvers import FEASIBLE

ALLOCATION = np.array([[2, 1], [0, 1]])
TERMINAL = np.array([5.0, 2])
WEATHER = Signal([[0.25, 0.75], [0.5, 0.5]])


def search_of(objective=None, horizon=3, hold="step", route="flat", sense="<=", **more):
    crew = Resource("crew", [0, 4], total=6, sense=sense, hold=hold)
    model = machines(resources=[crew], objective=objective, initial="up", **more)
    return CutSearch(RecedingHorizon(Population(model, 4), horizon, TERMINAL), None, None, route)


def step_of(search, *moment):
    return StepProblem(search._population, Moment(*moment), np.array([[2, 2]]))


@pytest.mark.parametrize(
    ("objective", "horizon", "hold", "wanted"),
    [
        (None, 3, "step", 2),
        (None, 1, "step", None),
        (None, 1, "cumulative", 1),
        (Deadline(3), 3, "step", 3),  # The deadline shortens it.
        (Deadline(5), 3, "step", 2),
    ],
)
def test_the_later_plan_ends_where_the_first_does(monkeypatch, objective, horizon, hold, wanted):
    monkeypatch.setattr(_cut_search, "Lookahead", lambda receding, *rest: receding.horizon)
    assert search_of(objective, horizon, hold)._next_step_plans == wanted


@pytest.mark.parametrize(
    ("route", "number", "wanted"), [("flat", 0, 3), ("flat", 2, 7), ("flat", 3, 13), ("", 0, 13)]
)
def test_trials_share_the_effort_among_signals_and_the_steps_left(route, number, wanted):
    """The effort pays for 7.5 whole plans. A trial solves two, of 4, 2 or 1 of the 4 steps."""
    search = search_of(Deadline(4), 4, route=route, signal=WEATHER)
    search._first_problem = Stub(nonzeros=_cut_search._EFFORT / 7.5)
    assert search._trials(Moment(number)) == wanted


def test_the_master_suits_the_allocator():
    assert CutSearch._master_after(object.__new__(IntegerProgram)) is ProgramMaster
    assert CutSearch._master_after(Stub()) is NeighbourMaster


@pytest.mark.parametrize(
    ("is_searched", "restricted", "trials", "wanted"),
    [(True, None, 2, True), (False, None, 2, False), (True, "x", 2, False), (True, None, 1, False)],
)
def test_a_search_needs_its_allocator_its_master_and_two_trials(
    is_searched, restricted, trials, wanted
):
    search = search_of()
    search._trials = lambda moment: trials
    step = step_of(search)._replace(restricted=restricted)
    assert search.accepts(step, Stub(is_searched=is_searched)) is wanted


def searched(values, costs=(0, 0, 0, 0), plan=None, trials=13):
    """The best of candidates 0, 1, ... with these values, and what each asked the next to beat."""
    search, to_beat = search_of(), []
    candidates = 2 * np.eye(len(values), dtype=int)

    def next_candidate(tried, cut, value):
        to_beat.append(value)
        return candidates[len(to_beat)] if len(to_beat) < len(values) else None

    def cut(step, candidate):
        value = values[candidate.argmax()]
        return None if value is None else np.full(len(values), value / 2)

    master = Stub(plan=plan, next_candidate=next_candidate)
    search._master_after = lambda allocator: lambda *given: master
    search._unit, search._cut, search._trials = 0.5 / _cut_search._TIE, cut, lambda moment: trials
    step = Stub(moment=Moment(), costs=lambda candidate: costs[candidate.argmax()])
    return search.improve(step, None, None, 0, candidates[0]).argmax(), to_beat


def test_the_best_candidate_net_of_costs_is_kept():
    assert searched([3, None, 8, 9], costs=[1, 0, 2, 5]) == (2, pytest.approx([2.5, 2.5, 6.5, 6.5]))


@pytest.mark.parametrize(("second", "best"), [(2.8, 0), (3.4, 0), (3.6, 1)])
def test_a_gain_within_the_tie_of_one_half_is_ignored(second, best):
    assert searched([3, second])[0] == best


def test_the_search_stops_when_its_trials_are_spent():
    assert searched([1, 3, 5], trials=2)[0] == 1


def test_only_a_plan_in_whole_arms_spares_the_search():
    assert searched([1, 3], plan=np.array([2.0, 0])) == (0, [])
    assert searched([1, 3], plan=np.array([1.5, 0.5]))[0] == 1


@pytest.mark.parametrize(
    ("hold", "interest"), [("step", None), ("cumulative", 1), ("average", 1 / 0.8)]
)
def test_a_cut_is_exact_everywhere_if_the_later_value_is_linear(hold, interest):
    """Later, a machine is worth 5 up and 2 down, and a unit of balance is worth 3."""
    search = search_of(Discounted(0.8), hold=hold)
    slopes = TERMINAL if interest is None else np.append(TERMINAL, 3)
    search._next_step_plans = Stub(cut=lambda counts, moment: slopes)
    cut = search._cut(step_of(search, 0, 0, interest and np.array([7.0])), ALLOCATION)
    for repairs in range(3):
        up = 2 * 0.8 + repairs
        later = 5 * up + 2 * (4 - up) + 3 * (interest or 0) * (7 + 6 - 4 * repairs)
        assert np.vdot(cut, [[2, 2 - repairs], [0, repairs]]) == pytest.approx(2 + 0.8 * later)


def test_later_slopes_are_averaged_over_the_next_signal():
    search, asked = search_of(Deadline(5), hold="cumulative", signal=WEATHER), []

    def cut(counts, moment):
        asked.append([*counts, moment.step, moment.signal, *moment.balance])
        return np.array([[4.0, 8, 0], [8, 0, 4]])[moment.signal]

    search._next_step_plans = Stub(cut=cut)
    slopes = search._later_slopes(step_of(search, 2, 0, np.array([7.0])), ALLOCATION)
    assert slopes == pytest.approx([7, 2, 3])
    assert np.allclose(asked, [[2.6, 1.4, 3, signal, 7 + 6 - 4] for signal in (0, 1)])


def test_there_is_no_cut_if_one_next_signal_has_no_plan():
    search = search_of(signal=WEATHER)
    search._next_step_plans = Stub(cut=lambda counts, moment: None if moment.signal else TERMINAL)
    assert search._cut(step_of(search), ALLOCATION) is None


@pytest.mark.parametrize(("objective", "horizon", "number"), [(None, 1, 0), (Deadline(3), 3, 2)])
def test_the_terminal_values_follow_a_plans_last_step(monkeypatch, objective, horizon, number):
    monkeypatch.setattr(_cut_search, "Lookahead", lambda *given: Stub())
    search = search_of(objective, horizon)
    assert search._later_slopes(step_of(search, number), ALLOCATION).tolist() == [5, 2]


@pytest.mark.parametrize(
    ("hold", "sense", "left", "slope"),
    [
        ("average", "<=", 3, 0.5),
        ("average", "<=", -2 * FEASIBLE, 0.5),  # Within the tolerance, for a typical use of 4.
        ("average", "<=", -8 * FEASIBLE, 9),
        ("average", "==", -1, 9),
        ("cumulative", "<=", 3, 0),
    ],
)
def test_a_final_balance_is_valued_as_a_surplus_or_a_debt(hold, sense, left, slope):
    search = search_of(Deadline(3), hold=hold, sense=sense)
    search._next_step_plans, search._first_problem = None, None
    search._receding = Stub(terminal=TERMINAL, final_slopes=lambda problem: ([0.5], [9]))
    step = step_of(search, 2, 0, np.array([left - 2.0]))
    assert search._later_slopes(step, ALLOCATION).tolist() == [5, 2, slope]
