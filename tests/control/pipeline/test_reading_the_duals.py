"""Which programs are solved for a first stage and for today's prices, and how they are read."""

from types import SimpleNamespace as Stub
from unittest.mock import Mock

import numpy as np
import pytest

from wcmdp import InfeasibleError
from wcmdp.control.allocation import Duals
from wcmdp.control.pipeline import PlannedStage, TodaysPrices, _prices
from wcmdp.layout import Moment

COUNTS = np.array([[2, 4], [6, 0]])


def stage_of(route, moment=None, has_plan=True, averaged=False):
    """A priced plan halves the arms; one without prices leaves them all to the first action."""

    def priced(counts, moment, replication):
        stages = Stub(is_last=[False, True])
        return Stub(
            occupancy=np.array([counts / 2] * 2) if has_plan else None,
            q_values=10 * counts,
            prices=np.array([[9.0], [5.0 if moment.totals is None else 3.0]]),
            balance_prices=np.array([2.0]),
            stage=1,
            problem=Stub(
                averaged=np.array([averaged]), least_prices=1, most_prices=8, stages=stages
            ),
        )

    lookahead = Stub(
        route=route,
        priced=Mock(wraps=priced),
        first=lambda counts, moment: np.stack([counts, 0 * counts], axis=1),
    )
    step = Stub(counts=COUNTS, moment=moment or Moment())
    return PlannedStage(step, None, Stub(lookahead=lookahead)), lookahead.priced


@pytest.mark.parametrize(
    ("route", "has_plan", "share", "solves"),
    [("flat", True, 1, 0), ("decomposition", True, 0.5, 2), ("decomposition", False, 1, 2)],
)
def test_only_a_decomposition_finds_the_plan_with_its_duals(route, has_plan, share, solves):
    first, priced = stage_of(route, has_plan=has_plan)
    assert first.occupancy[:, 0].tolist() == (share * COUNTS).tolist()
    assert priced.call_count == solves


@pytest.mark.parametrize(("rows", "replication"), [(slice(None), 1), (np.array([4, 7]), 7)])
def test_a_row_is_priced_once_for_its_replication(rows, replication):
    first, priced = stage_of("flat", Moment(rows=rows))
    assert first.duals(1).q_values.tolist() == first.duals(1).q_values.tolist() == [60, 0]
    assert [call.args[2] for call in priced.call_args_list] == [replication]


@pytest.mark.parametrize(("route", "price"), [("flat", 3), ("decomposition", 5)])
def test_only_the_flat_route_is_solved_again_for_other_totals(route, price):
    duals = stage_of(route)[0].duals(0, Moment(totals=np.array([4.0])))
    assert (duals.prices, duals.balance_prices, duals.is_last) == (price - 2, 2, True)


@pytest.mark.parametrize(("averaged", "slopes"), [(False, None), (True, (1, 8))])
def test_only_an_average_budget_has_slopes(averaged, slopes):
    assert stage_of("flat", averaged=averaged)[0].duals(0).balance_slopes == slopes


@pytest.fixture
def prices_of(monkeypatch):
    """Totals are 10 and typical uses 4. A dual falls by the change of its total."""

    def prices_of(duals, paid, signs, arms=20, most=np.inf, owners=()):
        changes, count = [], len(duals)

        def program(population, moment, classes):
            if moment.totals is None:
                return Stub(duals=lambda *_: np.array(duals, dtype=float))
            change = moment.totals - 10
            changes.append(np.flatnonzero(change).tolist())
            if moment.totals.max() > most:
                raise InfeasibleError("too much")
            return Stub(duals=lambda *_: duals - change)

        monkeypatch.setattr(_prices, "OneStepProgram", program)
        layout = Stub(use_units=np.full(count, 4.0), signs=np.array(signs), owners=owners)
        population = Stub(arms=arms, layout=layout, totals=lambda _: np.full(count, 10.0))
        step = Stub(population=population, layout=layout, moment=Moment())
        first = Stub(step=step, duals=lambda *_: Duals(None, None, np.array(paid)))
        return TodaysPrices(step, first, None).for_more, changes

    return prices_of


@pytest.mark.parametrize(
    ("arms", "most", "change"), [(20, 11, 0.004), (50_000, 11, 0.2), (20, 10, -0.004)]
)
def test_a_price_is_read_just_past_the_total(prices_of, arms, most, change):
    """The change is 4 x 1e-3, or 4 x 1e-6 for each arm. It is downwards if more is infeasible."""
    prices, _ = prices_of([5], [2], [1], arms, most)
    assert prices == pytest.approx([5 + 2 - change])


def test_an_upper_limit_without_a_price_is_not_solved_again(prices_of):
    prices, changes = prices_of([0, 3, 0, 0, -2], [0, 3, 0, 0, 2], [1, 1, 0, -1, 1])
    assert changes == [[1], [2], [3]]
    assert prices == pytest.approx([0, 5.996, -0.004, -0.004, 0])


@pytest.mark.parametrize(("count", "solves"), [(32, 32), (33, 2)])
def test_many_budgets_are_perturbed_resource_by_resource(prices_of, count, solves):
    owners = [np.arange(20), np.arange(20, count), np.array([count])]
    prices, changes = prices_of(
        [3] * count + [0], [0] * (count + 1), [1] * (count + 1), owners=owners
    )
    assert len(changes) == solves
    assert prices == pytest.approx([2.996] * count + [0])
