"""What the two planners choose and pass on, with stubs for all that solves a program."""

from types import SimpleNamespace as Stub
from unittest.mock import Mock

import numpy as np
import pytest

from tests.cases import machines
from wcmdp import Deadline, Discounted, InfeasibleError, Resource
from wcmdp.control.one_step import StepProblem
from wcmdp.control.pipeline import BalanceCorrection, Martingale
from wcmdp.layout import Moment, Population
from wcmdp.planning.replanning import RecedingHorizon
from wcmdp.policies import _greedy_planner as greedy
from wcmdp.policies.lp_update import _planner as lp_update
from wcmdp.policies.lp_update._horizon import _Unset
from wcmdp.solvers import HIGHS

Q_VALUES = np.array([[5.0, 1], [2, 9]])
CHARGED = [[5, 1], [2 - 6, 9 - 6]]  # A repair uses 2, and what is saved is worth 3.
# The price level is the balance, and an arm's values are ten times that.
BALANCE_VALUE = Stub(
    price_levels=lambda moment: tuple(moment.balance),
    values=lambda levels: np.full(2, 10 * levels[0]),
    savings_prices=lambda levels, moment: np.array([3.0]),
    slopes=lambda levels, step: (levels, step),
    reserve_after=lambda step: np.array([1.5]),
)


def population_of(hold="step", objective=None, arms=4):
    crew = Resource("crew", [0, 2], 0.5, hold=hold)
    return Population(machines(resources=[crew], objective=objective, initial="up"), arms)


def optimum_of(population, price=7.0, choices=((1, 0.25), (0, 0.75)), occupancy=((1, 1), (0, 1))):
    return Stub(
        fluid=population,
        solver="its solver",
        solution=Stub(route="its route", occupancy=np.array(occupancy)),
        at=lambda occupancy, step, signal: occupancy,
        prices=lambda moment: np.array([price]),
        choices=lambda moment: np.array(choices),
        q_values=lambda moment, values: Q_VALUES,
        next_values=lambda moment, values=(0, 4): np.array(values),
    )


def step_of(population, step=0):
    balance = np.array([4.0]) if population.has_balance else None
    return StepProblem(population, Moment(step, 0, balance), np.array([[3, 8]]))


@pytest.fixture(autouse=True)
def stubs(monkeypatch):
    def lookahead(receding, solver, method, warm_starts=None):
        problem = Stub(averaged=np.zeros(1), stages=Stub(is_last=[True]))
        plan = Mock(problem=problem, stage=0, prices=[5], balance_prices=2)
        return Stub(receding=receding, route=method, priced=lambda *_: plan)

    for module in (greedy, lp_update):
        monkeypatch.setattr(module, "BalanceValue", lambda *_: BALANCE_VALUE)
        monkeypatch.setattr(module, "Lookahead", lookahead)
        monkeypatch.setattr(module, "ViabilityGuard", Stub(of=lambda *_: "guard"))
        monkeypatch.setattr(module, "needs_unbiased_rounding", lambda p, _: p.on_average.any())
    monkeypatch.setattr(lp_update, "CutSearch", lambda *_: "search")
    monkeypatch.setattr(lp_update, "FutureUse", lambda *_: "future")
    monkeypatch.setattr(lp_update, "FluidOptimum", lambda p, *_, **__: optimum_of(p))
    monkeypatch.setattr(lp_update, "exact_method", lambda _: "exact")
    monkeypatch.setattr(lp_update, "default_horizon", lambda _, storage, __: 9 if storage else 2)


def greedy_stage(population, optimum, exact=None):
    planner = greedy.GreedyPlanner(population, Mock(return_value=Q_VALUES), optimum, exact)
    return planner, planner.plan(step_of(population))


@pytest.mark.parametrize("hold", ["step", "cumulative"])
def test_a_greedy_planner_without_a_relaxation_has_only_its_q_values(hold):
    planner, first = greedy_stage(population_of(hold), None)
    assert (planner.route, planner.solver, planner.improvers(first.step)) == (None, HIGHS, [])
    assert first.preferences.q_values.tolist() == Q_VALUES.tolist()
    assert first.preferences.unbiased == (hold == "cumulative")
    assert (first.reserve, first._source.lookahead.receding.slopes) == (0, None)
    assert first.duals(0).prices == (0 if hold == "step" else 5 - 2)
    assert type(planner.correction(1)) is BalanceCorrection


def test_a_greedy_planner_takes_its_prices_and_its_split_from_the_relaxation():
    population = population_of(objective=Deadline(3))
    planner, first = greedy_stage(population, optimum_of(population))
    assert (planner.route, planner.solver) == ("its route", "its solver")
    assert planner.improvers(first.step) == ["guard"]
    assert (first.duals(0).prices, first.duals(0).plan.tolist()) == (7, [[3, 2], [0, 6]])


@pytest.mark.parametrize(("objective", "unbiased"), [(None, False), (Deadline(3), True)])
def test_a_greedy_planner_charges_for_the_balance_and_keeps_a_reserve(objective, unbiased):
    population = population_of("average", objective)
    planner, first = greedy_stage(population, optimum_of(population, price=0))
    assert (first.reserve, first.step.moment.balance) == (1.5, 4 - 1.5)
    assert first.preferences.q_values.tolist() == CHARGED
    assert (first.preferences.unbiased, first.preferences.greedy) == (unbiased, True)
    assert planner.q_values.call_args.args[1].tolist() == [40, 40]
    assert first._source.lookahead.receding.slopes(2) == ((4,), 2)
    assert type(planner.correction(1)) is Martingale


@pytest.mark.parametrize(
    ("objective", "options", "follows"),
    [
        (Deadline(3), {}, False),
        (Deadline(3), {"price": 0}, True),
        (Deadline(3), {"choices": np.full((2, 2), 0.5)}, True),
        (Deadline(3), {"price": 0, "occupancy": [[1, 0], [0, 0]]}, False),
        (Deadline(3), {"price": 0, "occupancy": []}, False),
        (None, {"price": 0}, False),
    ],
)
def test_ties_are_followed_if_more_cells_are_split_than_budgets_bind(objective, options, follows):
    population = population_of(objective=objective)
    preferences = greedy_stage(population, optimum_of(population, **options), False)[1].preferences
    assert (preferences.greedy, preferences.exact) == (not follows, follows)
    assert not preferences.unbiased


@pytest.mark.parametrize(
    ("sizes", "soft", "asked", "expected"),
    [
        ([43, 0, 9], False, None, True),
        ([44, 0, 0], False, None, None),
        ([3, 99, 0], False, None, True),
        ([3, 100, 0], False, None, None),
        ([3, 2, 0], False, False, False),
        ([44, 0, 0], False, True, True),
        ([3, 2, 0], True, None, None),
        ([3, 2, 0], True, True, False),
    ],
)
def test_up_to_1000_counts_are_solved_exactly(sizes, soft, asked, expected):
    """Types have 3, 2 and 1 states. In 3 states, 3, 43 and 44 arms have 10, 990 and 1035 counts."""
    layout = Stub(present=np.tri(3)[::-1], by_type=lambda cells: cells)
    population = Stub(sizes=np.array(sizes), layout=layout, has_more_than_hard_budgets=soft)
    assert greedy._wants_program(population, asked) is expected


def lookahead_planner(population, horizon=5, terminal="storage", method="auto"):
    return lp_update.LookaheadPlanner(population, horizon, terminal, HIGHS, method)


@pytest.mark.parametrize(
    ("objective", "horizon", "options", "expected"),
    [
        (None, 5, {}, (5, "auto")),
        (None, _Unset(5), {}, (9, "exact")),
        (None, _Unset(5), {"method": "flat"}, (9, "flat")),
        (None, _Unset(5), {"terminal": None}, (2, "auto")),
        (Deadline(7), _Unset(5), {}, (7, "auto")),
    ],
)
def test_only_a_lengthened_default_horizon_is_solved_exactly(objective, horizon, options, expected):
    planner = lookahead_planner(population_of(objective=objective), horizon, **options)
    assert (planner.horizon, planner.route) == expected


@pytest.mark.parametrize(
    ("arms", "rounds_badly", "decomposition", "expected"),
    [(51, False, 1, {}), (50, False, 1, None), (51, True, 1, None), (51, False, None, None)],
)
def test_only_quick_decomposed_decisions_start_warm(
    monkeypatch, arms, rounds_badly, decomposition, expected
):
    monkeypatch.setattr(lp_update, "rounds_badly", lambda _: rounds_badly)
    monkeypatch.setattr(RecedingHorizon, "decomposition", lambda *_: decomposition)
    assert lookahead_planner(population_of(arms=arms)).warm_starts == expected


@pytest.mark.parametrize(
    ("hold", "objective", "terminal", "ending", "tail", "level"),
    [
        ("step", None, "storage", [0, 4], False, None),
        ("step", Discounted(0.5), "storage", [0, 4], False, None),
        ("step", Deadline(3, [2, 6]), [8, 3], [2, 6], False, None),
        ("cumulative", None, "storage", [40, 40], False, 4),
        ("cumulative", Discounted(0.5), [8, 3], [8, 3], False, 4),
        ("cumulative", Discounted(0.5), "storage", [0, 0], True, None),
        ("cumulative", Deadline(3, [2, 6]), None, [2, 6], False, 0),
    ],
)
def test_the_balance_prices_a_plans_end_unless_it_reaches_the_end_of_time(
    hold, objective, terminal, ending, tail, level
):
    population = population_of(hold, objective)
    first = lookahead_planner(population, terminal=terminal).plan(step_of(population))
    receding = first._source.lookahead.receding
    assert (receding.terminal.ravel().tolist(), receding.tail) == (ending, tail)
    assert (receding.slopes and receding.slopes(2)) == (None if level is None else ((level,), 2))
    assert first.preferences.q_values == pytest.approx(
        Q_VALUES if hold == "step" else np.array(CHARGED)
    )


def test_without_a_steady_state_q_values_look_one_step_ahead(monkeypatch):
    """Running a machine that is up earns 1, and then half of 0.8 x 10 + 0.2 x 5."""
    monkeypatch.setattr(lp_update, "FluidOptimum", Mock(side_effect=InfeasibleError("none")))
    population = population_of("average", Discounted(0.5))
    first = lookahead_planner(population, terminal=[10, 5]).plan(step_of(population))
    assert first.preferences.q_values == pytest.approx(np.array([[5.5, 2.5], [5, 5]]))


def test_the_plan_has_no_weight_at_the_last_step():
    population = population_of(objective=Deadline(3))
    planner = lookahead_planner(population)
    stages = [planner.plan(step_of(population, step)) for step in range(3)]
    assert [first.preferences.plan_weight for first in stages] == [0.03, 0.03, 0]


@pytest.mark.parametrize(("guard", "last"), [(None, []), ("guard", ["guard"])])
def test_the_search_comes_first_and_the_guard_last(monkeypatch, guard, last):
    monkeypatch.setattr(lp_update, "ViabilityGuard", Stub(of=lambda *_: guard))
    planner = lookahead_planner(population_of())
    planner.refinements = ["refinement"]
    assert planner.improvers(step_of(planner.population)) == ["search", "refinement", *last]


def test_only_a_deadline_gives_the_correction_a_future_use():
    long_run, discounted, timed = (
        lookahead_planner(population_of("average", objective)).correction(2)
        for objective in (None, Discounted(0.5), Deadline(3))
    )
    assert type(long_run) is BalanceCorrection
    assert (discounted._future, timed._future) == (None, "future")
