"""When the integer program allocates, what it is given, and how its target is sampled."""

from types import SimpleNamespace as Stub
from unittest.mock import Mock

import numpy as np
import pytest

from wcmdp.control.allocation import Duals, FirstStage, Preferences, _integer_program, rounds_badly
from wcmdp.control.allocation._first_stage import normalised_plan, systematic_sample
from wcmdp.control.allocation._integer_program import IntegerProgram, _deviation
from wcmdp.layout import Moment


def layout_of(cells, states):
    return Stub(
        allowed=np.ones((2, cells), dtype=bool), actions=2, states=states, cheapest=np.zeros(cells)
    )


def population_of(arms=10, types=2, budget=20, unit=2, local=False, many=False, constraints=None):
    """The largest use is 10. So a total of up to 200 is small, and a unit of up to 2 is unequal."""
    layout = Stub(
        types=types, is_local=np.array([local]), use_units=np.array([unit]), has_many_budgets=many
    )
    return Stub(
        arms=arms,
        layout=layout,
        constraints=constraints,
        largest_use=np.array([10]),
        budget_table=np.array([[[budget]], [[3]]]),
    )


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, True),
        ({"arms": 9}, True),
        ({"arms": 8}, False),
        ({"types": 1}, False),
        ({"types": 1, "constraints": "some"}, True),
        ({"budget": 21}, False),
        ({"budget": -21}, False),
        ({"budget": 21, "many": True}, True),
        ({"budget": 21, "local": True}, False),
        ({"unit": 2.5}, False),
        ({"unit": 2.5, "local": True}, True),
    ],
)
def test_rounding_is_bad_for_a_small_budget_that_is_local_or_unequally_used(options, expected):
    assert rounds_badly(population_of(**options)) is expected


@pytest.mark.parametrize(
    ("options", "restricted", "exact", "expected"),
    [
        ({}, None, None, True),
        ({}, None, False, False),
        ({"types": 1}, None, None, False),
        ({"types": 1}, None, True, True),
        ({}, "some", False, True),
        ({"constraints": "some"}, None, False, True),
    ],
)
def test_constraints_come_before_the_preference_and_that_before_the_shape(
    options, restricted, exact, expected
):
    step = Stub(population=population_of(**options), restricted=restricted)
    assert IntegerProgram.accepts(step, Preferences(None, exact=exact)) is expected


@pytest.mark.parametrize(
    ("sizes", "constraints", "weight"), [([1, 1], None, 0.3), ([1, 2], None, 3), ([1], "some", 3)]
)
@pytest.mark.parametrize(
    ("has_plan", "is_random", "target"),
    [(True, True, [[4], [1]]), (True, False, [[2], [3]]), (False, True, None)],
)
def test_the_program_is_given_the_plans_whole_arms_and_weight(
    monkeypatch, sizes, constraints, weight, has_plan, is_random, target
):
    best = Mock(return_value=[[5], [0]])
    monkeypatch.setattr(_integer_program, "OneStepProgram", lambda *_: Stub(best=best))
    step = Stub(
        population=Stub(sizes=np.array(sizes), constraints=constraints),
        layout=layout_of(1, 1),
        counts=np.array([[5]]),
        moment=Moment(),
        classes=lambda row: None,
    )
    duals = Duals("q-values", "prices", None, np.array([[2.2], [2.8]]) if has_plan else None)
    first = Stub(
        preferences=Preferences(None, tracks_noise=is_random, plan_weight=3),
        duals=lambda row: duals,
        sample=lambda rng: np.array([[[4], [1]]]),
        reserve=0,
    )
    allocations = IntegerProgram(step, first.preferences).allocate(step, first, None)
    assert allocations.tolist() == [[[5], [0]]]
    expected = ["q-values"], "prices", target, pytest.approx(weight), None
    q_values, prices, given, *rest = best.call_args.args
    assert (q_values, prices, None if given is None else given.tolist(), *rest) == expected


def deviation(is_last=False, slopes=(3, 9), balance=10, target=4):
    """The price is 4, the total 7 and the reserve 2. Only the first budget is an average."""
    population = Stub(on_average=np.array([True, False]), totals=lambda _: 7)
    step = Stub(
        population=population, moment=Moment(balance=balance), layout=Stub(used=lambda n: 3 * n)
    )
    return _deviation(step, Duals(None, None, np.full(2, 4.0), None, slopes, is_last), target, 2)


@pytest.mark.parametrize(
    ("options", "centre", "over", "under"),
    [
        ({"is_last": True}, 10 - 2 + 7, 9 - 4, 4 - 3),
        ({}, 12, 0.05 * 4, 0.05 * 4),
        ({"slopes": (3.9, 4.15)}, 12, 0.15, 0.1),
    ],
)
def test_the_kink_is_exact_at_the_last_step_and_mild_before(options, centre, over, under):
    found = deviation(**options)
    assert [found.centre, *found.over, *found.under] == pytest.approx([centre, over, 0, under, 0])


@pytest.mark.parametrize("missing", ["slopes", "balance", "target"])
def test_a_deviation_needs_slopes_a_balance_and_a_target(missing):
    assert deviation(**{missing: None}) is None


def test_a_plan_is_scaled_to_the_counts_and_an_empty_cell_takes_the_cheapest_action():
    layout = layout_of(4, 4)
    layout.allowed[1, 3], layout.cheapest[2] = False, 1
    plan = np.array([[[1, -1, 0, 2], [3, 2, 0, 2.0]]])
    found = normalised_plan(layout, plan, np.array([[8, 3, 5, 6]]))
    assert found.tolist() == [[[2, 0, 0, 6], [6, 3, 5, 0]]]


@pytest.mark.parametrize(
    ("shift", "passive"), [(0, [1, 2, 1, 2]), (0.2, [2, 2, 1, 2]), (0.5, [1, 2, 2, 1])]
)
def test_split_cells_take_the_golden_offsets_state_by_state(shift, passive):
    """Cells 0, 2 and 3 get 0.5, 0.118 and 0.736, plus the shift. They round up from 0.6 on."""
    plan = np.array([1.4, 2 - 1e-9, 1.4, 1.4])
    found = systematic_sample(layout_of(4, 2), np.array([plan, 5 - plan]), np.full(4, 5), shift)
    assert found.tolist() == [passive, [5 - arms for arms in passive]]


def test_a_first_stage_is_solved_once_and_sampled_once():
    class Stage(FirstStage):
        _solve = Mock(return_value=np.array([[[1.25], [3.75]]]))

    first = Stage(Stub(layout=layout_of(1, 1), counts=np.array([[5]])), None)
    rng = Stub(random=Mock(side_effect=[[0.3], [0.1]]))  # Offsets of 0.8 and 0.6.
    for _ in range(2):
        assert first.occupancy.tolist() == [[[1.25], [3.75]]]
        assert first.sample(rng).tolist() == [[[2], [3]]]
    assert Stage._solve.call_count == 1
