"""The one-step program on five arms: three in state 0 and two in state 1.

Acting uses 4 of the crew and gains 6 or 14, so the units of use and of regret are 4 and 6.
"""

from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.cases import still
from wcmdp import InfeasibleError, Resource
from wcmdp._util.errors import SolverError
from wcmdp.control.one_step import Classes, Deviation, OneStepProgram, _program, regrets
from wcmdp.control.one_step._sifting import Sifting
from wcmdp.layout import Moment, Population
from wcmdp.solvers import FEASIBLE, MAX_NODES

Q_VALUES = np.array([[1.0, 2], [7, 16]])


def crew(total=10, name="crew", **more):
    return Resource(name, [0, 4], total=total, **more)


def program_of(*resources, **more):
    population = Population(still(2, list(resources), **more), 5)
    return OneStepProgram(population, Moment(), Classes.of(population.layout, np.array([3, 2])))


def batches(step):
    """Arms act in batches of 2, and each arm that acts costs 8."""
    acting = sum(step.arms["1", :])
    step.batches = pyo.Var(domain=pyo.NonNegativeIntegers)
    step.full = pyo.Constraint(expr=acting == 2 * step.batches)
    return 8 * acting


@pytest.fixture
def calls(monkeypatch):
    """The guesses given to the relaxation, and the arguments of each integer search."""
    seen = SimpleNamespace(guesses=[], searches=[])

    class Recorded(Sifting):
        def relaxed(self, duals):
            seen.guesses.append(duals.tolist())
            return super().relaxed(duals)

        def whole(self, whole, base, duals, gap, nodes):
            seen.searches.append(
                SimpleNamespace(
                    whole=whole.tolist(), base=base.tolist(), duals=duals, gap=gap, nodes=nodes
                )
            )
            return super().whole(whole, base, duals, gap, nodes)

    monkeypatch.setattr(_program, "Sifting", Recorded)
    return seen


def test_regrets_ignore_forbidden_actions_and_relative_noise():
    layout = SimpleNamespace(allowed=np.array([[1, 1, 1], [1, 1, 0]], bool), present=True)
    q_values = np.array([[3, 1e6, 2], [8, 1e6 + 1e-8, 9]])
    assert regrets(layout, q_values).tolist() == [[-5, 0, 0], [0, 0, -np.inf]]


def test_a_small_program_is_solved_exactly_and_once(calls):
    assert program_of(crew()).best([Q_VALUES]).tolist() == [[3, 0], [0, 2]]
    (search,) = calls.searches
    assert (search.duals, search.gap, search.nodes) == (None, FEASIBLE, MAX_NODES)
    assert calls.guesses == []


def test_a_large_program_is_searched_from_its_relaxation(calls, monkeypatch):
    """The relaxation gains 2 * 14 + 6 / 2 over idling, at a price of one typical regret."""
    monkeypatch.setattr(_program, "_FEW_OPTIONS", 3)
    assert program_of(crew()).best([Q_VALUES]).tolist() == [[3, 0], [0, 2]]
    (search,) = calls.searches
    assert search.base == pytest.approx([2.5, 0.5, 0, 2])
    assert search.duals == pytest.approx([1])
    assert search.gap == pytest.approx(_program._GAP * 31 / 6)
    assert search.nodes == _program._NODES


def test_user_costs_and_integers_count_and_rule_out_sifting(calls, monkeypatch):
    """Net of the cost, acting gains -2 or 6."""
    monkeypatch.setattr(_program, "_FEW_OPTIONS", 3)
    assert program_of(constraints=batches).best([Q_VALUES])[1].tolist() == [0, 2]
    assert calls.searches[0].whole == [True] * 5
    assert calls.searches[0].duals is None


def test_the_price_is_the_marginal_gain_per_unit_of_use(calls):
    assert program_of(crew()).duals(Q_VALUES, np.array([4.5])) == pytest.approx([6 / 4])
    assert calls.guesses == [[pytest.approx(4.5 * 4 / 6)]]


@pytest.mark.parametrize(("sense", "sign"), [("<=", 1), (">=", -1)])
def test_a_soft_budget_has_a_continuous_excess_on_its_one_side(sense, sign):
    program = program_of(crew(sense=sense, penalty=3))
    assert program._budgets.matrix.toarray().tolist() == [[0, 1, 0, 1, -sign]]
    assert program._budgets.cost.tolist() == [0, 0, 0, 0, -3 * 4]
    assert program._budgets.rhs.tolist() == [10 / 4]
    assert program._whole.tolist() == [True] * 4 + [False]


def test_a_budget_far_out_of_reach_is_clipped():
    assert program_of(crew(1e9))._budgets.rhs.tolist() == [2 * 5 * (1 + 1)]


@pytest.mark.parametrize(
    ("cuts", "penalty", "ratio"), [(1, None, 1e5), (2, None, 1e6), (1, 3, 1e6)]
)
def test_huge_regrets_are_capped_only_when_nothing_is_traded_against_them(cuts, penalty, ratio):
    program, unit = program_of(crew(penalty=penalty))._maximising(
        [np.array([[0, 0], [2, 2e6]])] * cuts
    )
    assert unit == pytest.approx(2)
    assert program.cost[:4] == pytest.approx([-1, 0, -ratio, 0])


def test_the_least_of_the_cuts_is_maximised():
    """With x and y arms acting, min(6x + 14y, 12x + 2y) is greatest at (3, 1) if x + y <= 4."""
    cuts = [Q_VALUES, np.array([[1.0, 2], [13, 4]])]
    assert program_of(crew(16)).best(cuts)[1].tolist() == [3, 1]
    assert program_of(crew(8)).best(cuts)[1].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("target", "weight", "acting"),
    [
        ([[1, 1], [2, 1]], 0.9, [3, 2]),
        ([[1, 1], [2, 1]], 1.1, [2, 2]),
        ([[1, 1], [2, 1]], 2.5, [2, 1]),
        ([[3, 2], [0, 0]], 0.9, [3, 2]),
        ([[3, 2], [0, 0]], 1.1, [0, 2]),
        ([[3, 2], [0, 0]], 2.5, [0, 0]),
    ],
)
def test_an_arm_follows_the_target_if_its_weight_exceeds_the_regret(target, weight, acting):
    """Idling loses 1 typical regret in state 0, and 14 / 6 in state 1."""
    assert program_of().best([Q_VALUES], None, np.array(target), weight)[1].tolist() == acting


def test_a_weight_without_a_target_changes_nothing():
    assert program_of().best([Q_VALUES], target_weight=9)[1].tolist() == [3, 2]


@pytest.mark.parametrize(
    ("sign", "over", "under", "acting"),
    [(1, 1.4, 0, [3, 2]), (1, 1.6, 0, [1, 2]), (-1, 0, 1.4, [0, 0]), (-1, 0, 1.6, [3, 0])],
)
def test_use_leaves_the_centre_only_where_that_pays(calls, sign, over, under, acting):
    """The centre is three arms' use, and a unit of use is worth 1.5 in state 0."""
    deviation = Deviation(np.array([12.0]), np.array([over]), np.array([under]))
    found = program_of(crew(20)).best([sign * Q_VALUES], deviation=deviation)
    assert found[1].tolist() == acting
    assert calls.searches[0].whole == [True] * 4 + [False]


def test_q_values_only_break_ties_of_distance():
    program = program_of(crew(12))
    assert program.nearest(np.array([[3.0, 2], [0, 0]]), Q_VALUES)[1].tolist() == [0, 0]
    assert program.nearest(np.array([[1.0, 0], [2, 2]]), Q_VALUES)[1].tolist() == [1, 2]


def test_only_noise_is_rounded_from_the_starting_point(calls):
    program_of().nearest(np.array([[2.25, 1 + 1e-9], [0.75, 1 - 1e-9]]), Q_VALUES)
    assert calls.searches[0].base == [2.25, 0.75, 1, 1]


def test_an_answer_that_breaks_a_budget_is_sought_again_within_tighter_ones(monkeypatch):
    program, seen = program_of(crew(), crew(2, "floor", sense=">=")), []

    def all_acting(tightened):
        seen.append(tightened.rhs)
        return SimpleNamespace(whole=lambda *_: np.array([0, 3, 0, 2]))

    monkeypatch.setattr(program, "_sifting", all_acting)
    with pytest.raises(SolverError, match="used 20 of resource 'crew'"):
        program.best([Q_VALUES])
    assert np.array(seen).tolist() == [[2.5 - margin, 0.5 + margin] for margin in (0, 1e-7, 1e-5)]


@pytest.mark.parametrize(("use", "total", "sense"), [([0, 4], 21, ">="), ([4, 8], 19, "<=")])
def test_a_budget_out_of_reach_is_named_with_the_range_of_use(use, total, sense):
    """The budget is today's, so the model itself is feasible."""
    population = Population(still(1, [Resource("crew", use, total=20, sense=sense)]), 5)
    classes = Classes.of(population.layout, np.array([5]))
    program = OneStepProgram(population, Moment(totals=np.array([float(total)])), classes)
    with pytest.raises(InfeasibleError, match=f"'crew'.*between {5 * use[0]} and {5 * use[1]}"):
        program.duals(np.zeros((2, 1)), None)


def test_an_equality_between_whole_arms_is_named_alone():
    with pytest.raises(InfeasibleError, match=r"'exact'.*no choice of actions adds up"):
        program_of(crew(20), crew(10, "exact", sense="==")).best([Q_VALUES])


def test_conflicting_budgets_are_named_together():
    program = program_of(crew(11), crew(20, "ample"), crew(9, "floor", sense=">="))
    with pytest.raises(InfeasibleError, match=r"budgets of 'crew'\W+(and )?'floor' together"):
        program.best([Q_VALUES])


def test_a_budget_is_named_with_the_constraint_that_it_conflicts_with():
    with pytest.raises(InfeasibleError, match="resource 'crew' and the constraint 'full' together"):
        program_of(crew(12, sense="=="), constraints=batches).best([Q_VALUES])
