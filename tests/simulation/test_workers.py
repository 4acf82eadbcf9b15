"""A run that fails on a worker costs only itself, and shows its real cause."""

import os
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest
from distributed import Client

import wcmdp
from tests.cases import machines


class StubbornError(Exception):
    def __init__(self, part, why):
        super().__init__(f"{part} {why}")


class Raising(wcmdp.Policy):
    def decide(self, counts, controller):
        raise StubbornError("the valve", "is stuck")


class Locked(wcmdp.Policy):
    def __init__(self):
        self.lock = threading.Lock()


class Dying(wcmdp.Policy):
    def decide(self, counts, controller):
        os._exit(3)


def assert_only_the_faulty_are_lost(**where):
    policies = [Raising(), Locked(), Dying(), wcmdp.LPUpdate()]
    with pytest.warns(wcmdp.WcmdpWarning, match="failed"):
        results = wcmdp.compare(machines(), policies, 10, steps=20, progress=False, **where)
    here = wcmdp.simulate(machines(), wcmdp.LPUpdate(), 10, 20)
    assert [run.gain.mean for run in results] == [here.gain.mean]
    for cause in ("the valve is stuck", "lock", "died"):
        assert cause in str(results)


def test_on_local_workers():
    assert_only_the_faulty_are_lost(jobs=2)


@pytest.mark.filterwarnings("ignore")
def test_on_dask():
    options = {"allowed_failures": 0, "dashboard": False}
    with Client(
        n_workers=1, threads_per_worker=1, dashboard_address=None, scheduler_kwargs=options
    ) as client:
        assert_only_the_faulty_are_lost(executor=client)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_worker_runs_after_the_parent_has_solved():
    model = wcmdp.problem("random", states=4, types=3000)
    here = wcmdp.simulate(model, wcmdp.LPUpdate(), 3000, 3, replications=2)
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        there = wcmdp.simulate(model, wcmdp.LPUpdate(), 3000, 3, replications=2, executor=pool)
    assert there.gain.mean == here.gain.mean


def test_one_run_is_spread_over_workers_with_the_same_numbers():
    model = wcmdp.problem("random", states=4, types=100)
    one, two = (
        wcmdp.simulate(model, wcmdp.LPUpdate(), 100, 5, replications=16, jobs=jobs)
        for jobs in (1, 2)
    )
    assert one.gain.samples.tolist() == two.gain.samples.tolist()
