"""A run that fails on a worker costs only itself, and shows its real cause."""

import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Client
from threadpoolctl import threadpool_info, threadpool_limits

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


class Elsewhere(wcmdp.Policy):
    """Repairs only outside the process that made it."""

    def __init__(self):
        self.home = os.getpid()

    def decide(self, counts, controller):
        repairs = np.array([int(os.getpid() != self.home), 0])
        return [counts - repairs, repairs]


def crew_used(jobs):
    run = wcmdp.simulate(machines(0.25), Elsewhere(), 4, 1, 0, 65, "up", jobs=jobs)
    return run.use[0]


def test_jobs_run_in_other_processes():
    assert [crew_used(1), crew_used(2)] == [0, 0.25]


def test_a_daemon_runs_its_jobs_itself(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    with pytest.warns(wcmdp.WcmdpWarning, match="jobs=2 runs in this one"):
        assert crew_used(2) == 0


def test_overlapping_simulations_give_blas_its_threads_back():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    inside, second_is_in, first_is_out = threading.Event(), threading.Event(), threading.Event()

    def simulate(entered, go_on):
        def controller(model, arms, seed):
            entered.set()
            assert go_on.wait(30)
            return wcmdp.Myopic().controller(model, arms, seed)

        wcmdp.simulate(machines(), SimpleNamespace(controller=controller), 4, 5, replications=1)

    with ThreadPoolExecutor(1) as passing:  # A living thread would keep others from setting limits.
        passing.submit(threadpool_limits, 2)
    with ThreadPoolExecutor(2) as pool:
        before, first = threads(), pool.submit(simulate, inside, second_is_in)
        inside.wait(30)
        second = pool.submit(simulate, second_is_in, first_is_out)
        first.result()
        during = threads()
        first_is_out.set()
        second.result()
        assert (1 in during, threads()) == (True, before)


FORKED = """
import os, signal, wcmdp
def bound(threads):
    solver = wcmdp.Solver("highs", {"threads": threads} if threads else {})
    model = wcmdp.problem("maintenance")
    return wcmdp.relax(model, solver).gain, wcmdp.whole_bound(model, 7)
def threads():
    return len(os.listdir("/proc/self/task"))
bound(8)
before, child = threads(), os.fork()
if not child:
    signal.alarm(30)
    bound(0)
    os._exit(0)
print(os.waitpid(child, 0)[1], before - threads())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_highs_threads_end_before_a_fork_so_that_the_child_can_solve():
    done = subprocess.run([sys.executable, "-c", FORKED], capture_output=True, text=True)
    status, ended = map(int, done.stdout.split())
    assert (status, ended >= 7) == (0, True)
