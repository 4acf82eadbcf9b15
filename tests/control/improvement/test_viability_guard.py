"""The guard replaces only an allocation that risks a dead end, and no open start is one."""

from types import SimpleNamespace as Stub

import numpy as np
import pytest

from tests.cases import machines
from wcmdp import Deadline, Model, Resource, Signal
from wcmdp.control.improvement import ViabilityGuard, _viability_guard, starting_counts
from wcmdp.control.improvement._viability import SearchLimitError
from wcmdp.control.improvement._viability_guard import _REDRAWS
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Moment, Population
from wcmdp.planning import DEFAULT_HORIZON

MUST_REPAIR = [[True, False], [True, True]]
START = np.array([[3, 0], [0, 0]])


def guard_of(model):
    return ViabilityGuard(Stub(population=Population(model, 3)), None)


def improved(guard, q_values=((0, 0), (0, 0))):
    step = StepProblem(guard._population, Moment(), np.array([[3, 0]]))
    first = Stub(duals=lambda row: Stub(q_values=np.array(q_values)))
    return guard.improve(step, first, None, 0, START)


def test_there_is_no_guard_without_dead_ends():
    assert ViabilityGuard.of(Population(machines(), 3), None) is None


@pytest.mark.parametrize(("objective", "steps"), [(None, DEFAULT_HORIZON), (Deadline(3), 3)])
def test_the_guard_plans_as_told_or_else_to_the_deadline(objective, steps):
    population = Population(machines(allowed=MUST_REPAIR, objective=objective, initial="up"), 3)
    assert ViabilityGuard.of(population, None)._receding.horizon == steps
    given = Stub(population=population)
    assert ViabilityGuard.of(population, None, given)._receding is given


@pytest.mark.parametrize(
    ("is_optimal", "number", "wanted"), [(False, 1, True), (True, 1, False), (False, 2, False)]
)
def test_an_optimal_allocation_and_the_last_step_need_no_guard(is_optimal, number, wanted):
    step = Stub(moment=Moment(number), population=Stub(deadline=3))
    assert guard_of(machines()).accepts(step, Stub(is_optimal=is_optimal)) is wanted


@pytest.mark.parametrize(
    ("sense", "allocation", "wanted"),
    [
        ("<=", [[0, 2], [0, 1]], False),
        ("==", [[0, 2], [0, 1]], True),
        (">=", [[0, 2], [0, 1]], True),
        ("==", [[2, 0], [0, 1]], False),  # Machines that run may end in either state.
    ],
)
def test_whole_plans_are_needed_for_a_floor_and_a_certain_state(sense, allocation, wanted):
    guard = guard_of(machines(1 / 3, sense))
    assert guard._needs_integer_plan(np.array(allocation), guard._population.layout) is wanted


@pytest.mark.parametrize("infeasible", [None, 0, 1])
def test_a_plan_must_be_feasible_under_every_next_signal(infeasible):
    guard, asked = guard_of(machines(signal=Signal([[0.5, 0.5]] * 2))), []

    def cut(counts, moment):
        asked.append([*counts, moment.step])
        return None if moment.signal == infeasible else counts

    guard._planner = Stub(cut=cut)
    assert guard._leaves_feasible_plan(START, Moment(4)) is (infeasible is None)
    assert asked[0] == pytest.approx([2.4, 0.6, 5])


@pytest.mark.parametrize(("safe", "repairs"), [({0, 2}, 0), ({1, 2, 3}, 2), ({1, 3}, 1), ({3}, 3)])
def test_an_unsafe_allocation_gives_way_to_the_best_safe_one(safe, repairs):
    """Each repair gains 2, and the third costs 5: so 0, 1, 2 and 3 are worth 0, 2, 4 and 1."""
    guard = guard_of(machines(resources=[Resource("crew", [0, 1], total=2, penalty=5)]))
    guard._kernel.is_safe = lambda allocation, moment: allocation[1, 0] in safe
    guard._planner = None
    assert improved(guard, [[0, 0], [2, 0]]).tolist() == [[3 - repairs, 0], [repairs, 0]]


def test_a_safe_allocation_is_kept():
    guard = guard_of(machines(1))
    assert improved(guard, [[0, 0], [2, 0]]) is START


def give_up(*given):
    raise SearchLimitError


@pytest.mark.parametrize(
    "kernel", [Stub(is_within_limit=False), Stub(is_within_limit=True, is_safe=give_up)]
)
@pytest.mark.parametrize(
    ("needs_whole", "is_feasible", "whole", "repairs"),
    [(False, True, 1, 0), (False, False, 1, 1), (True, True, 1, 1), (True, True, None, 0)],
)
def test_past_the_limit_a_plan_in_whole_arms_replaces_a_doubtful_allocation(
    monkeypatch, kernel, needs_whole, is_feasible, whole, repairs
):
    program = Stub(nearest=lambda target, q_values: target)
    monkeypatch.setattr(_viability_guard, "OneStepProgram", lambda *given: program)
    guard = guard_of(machines())
    guard._kernel, guard._needs_integer_plan = kernel, lambda *given: needs_whole
    guard._planner = Stub(
        cut=lambda counts, moment: counts if is_feasible else None,
        integer_first_step=lambda counts, moment: whole and np.array([[2, 0], [1, 0]]),
    )
    assert improved(guard).tolist() == [[3 - repairs, 0], [repairs, 0]]


def test_viability_is_exact_within_the_limit_and_by_a_plan_past_it():
    """Three machines that are down need more than the crew of one, whatever the planner says."""
    guard, counts = guard_of(machines(1 / 3, allowed=MUST_REPAIR)), np.array([0, 3])
    guard._planner = Stub(cut=lambda counts, moment: counts)
    assert not guard.is_viable(counts, Moment())
    guard._kernel = Stub(is_within_limit=True, is_viable=give_up)
    assert guard.is_viable(counts, Moment())


def started(monkeypatch, dead_ends, **more):
    """The start after so many dead ends, the number of draws, and the shares of arms moved.

    Two types have two arms each. They use the least in states 1 and 0, and are drawn in state 2.
    """
    use = np.array([[[3, 1, 2]], [[1, 2, 3]]])
    model = Model([[np.eye(3)]] * 2, np.zeros((2, 1, 3)), [Resource("k", use, total=5)], **more)
    population, draws, shares = Population(model, 4), [], []
    answers = iter([False] * dead_ends + [True])
    guard = Stub(is_viable=lambda counts, moment: next(answers)) if dead_ends else None
    monkeypatch.setattr(ViabilityGuard, "of", lambda *given: guard)
    monkeypatch.setattr(_viability_guard, "start_weights", lambda *given: None)
    population.draw_counts = lambda *given: draws.append(given) or np.array([[0, 0, 2, 0, 0, 2]])
    rng = Stub(binomial=lambda counts, share: shares.append(share) or counts * (share == 1))
    [counts] = starting_counts(population, None, np.array([0]), rng)
    return counts.tolist(), len(draws), shares


@pytest.mark.parametrize("dead_ends", [0, 3, _REDRAWS])
def test_a_dead_end_is_redrawn(monkeypatch, dead_ends):
    assert started(monkeypatch, dead_ends) == ([0, 0, 2, 0, 0, 2], 1 + dead_ends, [])


def test_a_given_start_is_not_redrawn(monkeypatch):
    assert started(monkeypatch, 3, initial="2") == ([0, 0, 2, 0, 0, 2], 1, [])


def test_at_last_a_doubling_share_of_arms_moves_to_the_states_of_least_use(monkeypatch):
    shares = [0.5**halvings for halvings in reversed(range(_REDRAWS))]
    assert started(monkeypatch, 100) == ([0, 2, 0, 2, 0, 0], 1 + _REDRAWS, shares)
