"""Each term of the martingale correction, against a recursion or a hand calculation."""

from types import SimpleNamespace as Stub

import numpy as np
import pytest

from tests.cases import machines
from wcmdp import BySignal, Deadline, Resource, Signal
from wcmdp.control.one_step import StepProblem
from wcmdp.control.pipeline import (
    FutureUse,
    Martingale,
    _martingale,
    holds_in_expectation,
    needs_unbiased_rounding,
)
from wcmdp.layout import Moment, Population

CHAIN, TOTALS = np.array([[0.7, 0.3], [0.4, 0.6]]), np.array([9.0, 12.0])
USE = np.array([[0.5, 2.5], [2, 1.5]])
TRANSITIONS = np.array([[[0.8, 0.2], [0.3, 0.7]], [[0.9, 0.1], [0.6, 0.4]]])
DONE = np.array([[2, 1], [0, 2]])


def choices(moment):
    share = np.array([0.1, 0.2]) * moment.step + 0.3 * moment.signal
    return np.array([1 - share, share])


def to_go(step, signal, extreme):
    """An arm's least or most use from a step on, the policy's use, and the budgets."""
    if step == 4:
        return np.zeros((3, 2))
    later = sum(CHAIN[signal, z] * to_go(step + 1, z, extreme) for z in range(2))
    in_all = (choices(Moment(step, signal)) * (USE + TRANSITIONS @ later[1])).sum(axis=0)
    return np.array([extreme(USE + TRANSITIONS @ later[0], 0), in_all, TOTALS[signal] + later[2]])


@pytest.mark.parametrize(("sense", "extreme"), [("<=", np.min), (">=", np.max)])
@pytest.mark.parametrize(("step", "signal"), [(0, 1), (1, 0), (2, 1)])
def test_the_future_use_follows_the_recursion(sense, extreme, step, signal):
    crew = Resource("crew", USE, total=BySignal(TOTALS), sense=sense, hold="average")
    more = {"objective": Deadline(4), "initial": "up", "signal": Signal(CHAIN, initial=0)}
    model = machines(transitions=TRANSITIONS, resources=[crew], **more)
    future = FutureUse(Population(model, 5), Stub(choices=choices))
    counts, moment = np.einsum("as,ast->t", DONE, TRANSITIONS), Moment(step, signal)
    later = np.array([to_go(step + 1, z, extreme) for z in range(2)])
    unavoidable, in_all, budgets = later[:, 0] @ counts, later[:, 1] @ counts, later[:, 2, 0]
    share, use = np.array([0.25]), 0.75 * unavoidable + 0.25 * in_all
    credited = use - budgets + budgets.mean()
    found = [future.of_counts(Moment(step + 1, z), counts, share)[0] for z in range(2)]
    assert found == pytest.approx(credited)
    assert future.after(moment, DONE, share) == pytest.approx([CHAIN[signal] @ credited])
    balance = np.array([CHAIN[signal] @ (use - budgets)])
    assert future.affordable_share(moment, DONE, balance) == pytest.approx(share)


@pytest.mark.parametrize("long_run", [False, True])
@pytest.mark.parametrize("on_average", [False, True])
def test_only_an_average_with_a_deadline_or_a_discount_holds_in_expectation(long_run, on_average):
    population = Stub(average=long_run, on_average=np.array([False, on_average]))
    expected = (long_run, on_average) == (False, True)
    assert holds_in_expectation(population) is expected
    assert needs_unbiased_rounding(population, None) is expected
    unsolved = Stub(solution=Stub(occupancy=np.zeros(0)))
    assert needs_unbiased_rounding(population, unsolved) is expected


@pytest.mark.parametrize(
    ("slack", "price", "expected"),
    [(0, 0, True), (1.9e-5, 0, True), (2.1e-5, 0, False), (-3, 0, False), (3, -2, True)],
)
def test_a_budget_may_bind_if_it_has_a_price_or_no_slack(slack, price, expected):
    """Four steps each overspend by 2, so an opening of 8 is used up. The tolerance is 4 x 5e-6.

    The second budget is tight and has a price, but is not an average.
    """
    population = Stub(
        average=False,
        on_average=np.array([True, False]),
        opening=np.array([8 + slack, 8]),
        layout=Stub(use_units=np.full(2, 5.0)),
    )
    optimum = Stub(
        solution=Stub(occupancy=np.ones(3)),
        problem=Stub(budgets=np.full((4, 2), 3.0), use=lambda _: np.full((4, 2), 5.0)),
        stages=Stub(weights=np.ones(4)),
        mean_prices=np.array([price, 7]),
    )
    assert needs_unbiased_rounding(population, optimum) is expected


# A machine that is down is worth 8 of future use, and a repair 12. A balance of 20 affords it all.
FUTURE = Stub(
    of_counts=lambda moment, counts, share: 8 * share * counts[1],
    after=lambda moment, allocation, share: 12 * share * allocation[1].sum(),
    affordable_share=lambda moment, allocation, balance: balance / 20,
)


@pytest.fixture(scope="module")
def population():
    resources = [Resource("crew", [0, 2], total=3, hold="average"), Resource("van", [0, 1], 1)]
    return Population(machines(resources=resources, objective=Deadline(4), initial="up"), 5)


def step_at(population, step, balance):
    return StepProblem(population, Moment(step, 0, np.array([balance, 0.0])), np.array([[1, 4]]))


def seen(martingale, population, step):
    return martingale.for_transitions(step_at(population, step, 10)).moment.balance.tolist()


def observed(population, future=FUTURE, step=1):
    """Two repairs, at a balance of 4 that is seen as 6. The plan sees 5 left: a share of 1/4."""
    martingale = Martingale(population, future, 1)
    true, corrected = step_at(population, step, 4), step_at(population, step, 6)
    martingale.observe(true.moment, corrected, DONE[None])
    return martingale


def test_the_next_step_is_credited_with_the_past_noise_and_the_unexpected_future_use(population):
    """The past noise is 2. The future use is 8 x 4 / 4 = 8, and 12 x 2 / 4 = 6 was expected."""
    assert seen(observed(population), population, 2) == [10 + 2 + 8 - 6, 0]
    assert seen(observed(population, None), population, 2) == [10 + 2, 0]


@pytest.mark.parametrize("step", [0, 1, 3])
def test_any_other_step_starts_a_new_run(population, step):
    assert seen(observed(population), population, step) == [10, 0]


def test_no_future_use_is_expected_after_the_last_step(population):
    assert np.isnan(observed(population, step=3).snapshot()["expected"]).all()


@pytest.mark.parametrize(
    ("future", "step", "tracks_noise", "credit"),
    [(FUTURE, 1, True, 1 + 3), (FUTURE, 3, True, 1), (None, 1, True, 1), (FUTURE, 1, False, 0)],
)
def test_a_rounding_is_credited_with_the_use_that_it_adds(
    population, future, step, tracks_noise, credit
):
    """Half a repair more uses 1 now. The plan leaves 10, so it adds 12 x 1/2 x 1/2 = 3 later."""
    first = Stub(
        preferences=Stub(tracks_noise=tracks_noise),
        occupancy=np.array([[[1, 2.5], [0, 1.5]]]),
        sample=lambda rng: np.array([[[1, 2], [0, 2]]]),
    )
    martingale = Martingale(population, future, 1)
    corrected = martingale.for_rounding(step_at(population, step, 10), first, None)
    assert corrected.moment.balance.tolist() == [10 + credit, 0]


@pytest.mark.parametrize(
    ("changes", "credit"),
    [({}, 4), ({"types": np.array([6])}, 2), ({"arms": np.array([0, 0, -1, 0, 0])}, 2)],
)
def test_the_expected_use_is_restored_only_for_the_same_arms(population, changes, credit):
    martingale = Martingale(population, FUTURE, 1)
    martingale.restore(observed(population).snapshot() | changes)
    assert seen(martingale, population, 2) == [10 + credit, 0]


def test_a_snapshot_lists_the_arms_up_to_a_limit(population, monkeypatch):
    monkeypatch.setattr(_martingale, "_MOST_LISTED", 5)
    assert observed(population).snapshot()["arms"].tolist() == [0] * 5
    monkeypatch.setattr(_martingale, "_MOST_LISTED", 4)
    assert "arms" not in observed(population).snapshot()
