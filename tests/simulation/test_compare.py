import io
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import wcmdp
from tests.cases import machines, still
from wcmdp_plugins.rmab import Whittle

TIED = still(3, [wcmdp.Resource("a", [0, 1, 1], 0.3), wcmdp.Resource("b", [0, 1, 1], 0.3)], 3)
TIED = TIED.replace(transitions=np.full((3, 3, 3), 1 / 3), rewards=[[0] * 3, [1] * 3, [1] * 3])


def sweep(**options):
    found = wcmdp.compare(
        [TIED, wcmdp.problem("rmab/hong")],
        [wcmdp.LPUpdate(), wcmdp.FTVA()],
        10,
        steps=30,
        replications=70,
        record=True,
        **options,
    )
    return [(run.trace.allocations.tobytes(), run.gain) for run in found]


class Fragile(wcmdp.Policy):
    def decide(self, counts, controller):
        if controller.arms > 10:
            raise KeyError("too many")
        return [counts, 0 * counts]


def test_a_seed_gives_the_same_numbers_on_any_workers_and_after_any_history():
    alone = sweep()
    assert sweep(seed=1) != alone
    assert sweep() == alone
    assert sweep(jobs=2) == alone
    with ThreadPoolExecutor(3) as threads:
        assert sweep(executor=threads) == alone


def test_a_dask_cluster_gives_the_same_numbers(cli):
    command = "compare", "rmab/yan", "--steps", 30, "--json"
    with LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None) as cluster:
        with Client(cluster) as client:
            assert sweep(executor=client) == sweep()
        assert cli(*command, "--scheduler", cluster.scheduler_address)[:2] == cli(*command)[:2]


def test_a_run_in_a_comparison_is_the_run_alone():
    *_, last = wcmdp.compare(machines(), arms=[10, 20], steps=50, seed=3)
    assert last.gain == wcmdp.simulate(machines(), wcmdp.IDPolicy(), 20, 50, seed=3).gain


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_failed_task_is_named_and_the_rest_are_kept(jobs):
    class Local(Fragile):  # A class that workers cannot import.
        decide, __init__ = Fragile.decide, object.__init__

    with pytest.warns(wcmdp.WcmdpWarning, match="Local at 20 arms on model failed: KeyError"):
        found = wcmdp.compare(machines(), [Local(), wcmdp.Myopic()], [10, 20], jobs=jobs, steps=9)
    assert [(run.name, run.arms) for run in found] == [
        ("Local", 10),
        ("myopic", 10),
        ("myopic", 20),
    ]


def test_a_policy_that_does_not_apply_is_noted():
    found = wcmdp.compare(wcmdp.problem("maintenance"), [Whittle(), wcmdp.LPUpdate()], 10, steps=9)
    assert [run.name for run in found] == ["LP-update"]
    assert "Whittle at 10 arms on maintenance was skipped: the Whittle index needs two" in str(
        found
    )


def test_pandas_reads_the_records_and_the_csv(tmp_path):
    found = wcmdp.compare(machines(), arms=[10, 20], steps=20)
    text = found.to_csv(tmp_path / "runs.csv")
    frame = pd.read_csv(tmp_path / "runs.csv")
    pd.testing.assert_frame_equal(frame, pd.DataFrame(found.records()))
    pd.testing.assert_frame_equal(frame, pd.read_csv(io.StringIO(text)))
    assert frame.gain.tolist() == pytest.approx([run.gain.mean for run in found])


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_leaves_no_workers():
    command = "-m", "wcmdp", "compare", "rmab/yan", "--steps", "100000000", "--jobs", "2"
    parent = subprocess.Popen(
        [sys.executable, *command],
        start_new_session=True,
        # A shell's background jobs ignore Ctrl-C, and pass that on.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        busy, limit = [], time.monotonic() + 90
        while len(busy) < 2 and time.monotonic() < limit:
            time.sleep(0.2)
            family = psutil.Process(parent.pid).children(recursive=True)
            busy = [child for child in family if child.cpu_times().user > 2]
        assert len(busy) == 2
        os.killpg(parent.pid, signal.SIGINT)
        assert parent.wait(60) != 0
        _, left = psutil.wait_procs(family, 10)
        assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)
    finally:
        parent.kill()
