"""What the pipeline builds, solves and saves, seen through a stub planner and allocator."""

from types import SimpleNamespace as Stub
from unittest.mock import Mock

import numpy as np
import pytest

from tests.cases import machines
from wcmdp.control.allocation import Preferences
from wcmdp.control.pipeline import BalanceCorrection, Pipeline
from wcmdp.layout import Moment, Population

POPULATION = Population(machines(1), 4)


def pipeline_of(is_slow=False, is_random=False, improvers=(), warm_starts=None):
    """Its allocator repairs the machines that are down, or all of them under a restriction."""

    def allocate(step, first, rng):
        assert first.step.counts is step.counts
        repairs = step.counts * [step.restricted is not None, 1]
        return np.stack([step.counts - repairs, repairs], axis=1)

    preferences = Preferences(np.zeros((2, 2)))
    allocator = Stub(
        name="stub", is_slow=is_slow, is_random=is_random, allocate=Mock(wraps=allocate)
    )
    planner = Stub(
        population=POPULATION,
        route=None,
        horizon=None,
        warm_starts=warm_starts,
        plan=Mock(wraps=lambda step: Stub(step=step, preferences=preferences)),
        improvers=lambda step: improvers,
        correction=lambda replications: BalanceCorrection(),
    )
    build = Mock(return_value=allocator)
    pipeline = Pipeline(planner, np.random.default_rng(0), 1, [build])
    return pipeline, Stub(plan=planner.plan, build=build, allocate=allocator.allocate)


def improver(accepts):
    return Stub(accepts=lambda *_: accepts, improve=lambda *arguments: arguments[-1])


@pytest.mark.parametrize(
    ("options", "calls"),
    [
        ({}, 2),
        ({"is_slow": True}, 1),
        ({"improvers": [improver(True)]}, 1),
        ({"improvers": [improver(False)]}, 2),
        ({"is_slow": True, "is_random": True}, 2),
        ({"is_slow": True, "warm_starts": {}}, 2),
    ],
)
def test_only_slow_and_repeatable_decisions_are_cached(options, calls):
    pipeline, spies = pipeline_of(**options)
    for _ in range(2):
        assert pipeline.allocate(np.array([[1, 3]]), Moment()).tolist() == [[[1, 0], [0, 3]]]
    assert spies.allocate.call_count == calls
    assert spies.build.call_count == 1
    assert spies.plan.call_count == 2


def test_only_new_counts_are_planned_again():
    pipeline, spies = pipeline_of(is_slow=True)
    pipeline.allocate(np.array([[1, 3]]), Moment())
    found = pipeline.allocate(np.array([[1, 3], [2, 2]]), Moment(rows=np.array([4, 7])))
    assert found.tolist() == [[[1, 0], [0, 3]], [[2, 0], [0, 2]]]
    (step,) = spies.plan.call_args.args
    assert (step.counts.tolist(), step.moment.rows) == ([[2, 2]], slice(None))


def test_a_changed_total_chooses_its_allocator_anew():
    pipeline, spies = pipeline_of()
    for totals in (None, np.array([3.0]), None):
        pipeline.allocate(np.array([[1, 3]]), Moment(totals=totals))
    assert spies.build.call_count == 2


@pytest.mark.parametrize(
    ("closed", "actions", "calls"),
    [(None, [0, 0, 1, 1], 1), ((1, 0), [0, 0, 1, 1], 1), ((0, 0), [1, 1, 1, 1], 2)],
)
def test_a_restriction_joins_the_problem_only_if_it_is_broken(closed, actions, calls):
    (pipeline, spies), is_open = pipeline_of(), None
    if closed:
        is_open = np.ones((2, 4), dtype=bool)
        is_open[closed] = False
    assert pipeline.propose(np.array([0, 0, 1, 1]), is_open, Moment()).actions.tolist() == actions
    assert spies.allocate.call_count == calls


@pytest.mark.parametrize("forced", range(4))
def test_a_forced_action_goes_to_its_arm_without_a_second_allocation(forced):
    (pipeline, spies), is_open = pipeline_of(), np.ones((2, 4), dtype=bool)
    spies.allocate.return_value = np.array([[[0, 3], [0, 1]]])
    is_open[0, forced] = False
    actions = pipeline.propose(np.ones(4, dtype=int), is_open, Moment()).actions
    assert np.flatnonzero(actions).tolist() == [forced]
    assert spies.allocate.call_count == 1


@pytest.mark.parametrize(
    ("changes", "expected"),
    [({}, {0: {"prices": [2]}}), ({"resources": ["van"]}, {}), ({"plan": {}}, {})],
)
def test_a_warm_start_is_restored_for_the_same_resources(changes, expected):
    saved = pipeline_of(warm_starts={0: {"prices": [2]}})[0].snapshot()
    assert saved == {"resources": ["crew"], "plan": {"prices": [2]}}
    warm_starts = {0: {"prices": [5]}, 1: {"prices": [7]}}
    pipeline_of(warm_starts=warm_starts)[0].restore(saved | changes)
    assert warm_starts == expected
