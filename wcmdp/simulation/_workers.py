"""Running many simulations: in this process, on local processes, or on any executor."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager, nullcontext
from functools import cache, partial
from typing import TypeAlias, cast

import loky

from wcmdp._util.arrays import whole_number
from wcmdp._util.errors import ModelError, PolicyError, warn
from wcmdp._util.progress import progress_bar
from wcmdp.control import solver_of_policy
from wcmdp.planning import FluidOptimum
from wcmdp.simulation._block import Outcome
from wcmdp.simulation._task import Failure, Task, packed, run_here, run_packed
from wcmdp.simulation._trajectories import Trajectories

_Unit: TypeAlias = tuple[int, int]  # The index of a task, and that of one of its blocks.

# How often a worker looks for its parent. It bounds the life of an orphan, and costs little.
_WATCH_SECONDS = 0.5


def _watch_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end if the parent is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _local_pool(workers: int) -> Iterator[Executor]:
    pool = loky.ProcessPoolExecutor(workers, initializer=_watch_parent, initargs=(os.getpid(),))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _given_pool(executor: Executor) -> Executor:
    if not callable(getattr(executor, "submit", None)):
        raise ModelError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    if hasattr(executor, "get_executor"):  # A Dask client.
        return executor.get_executor(pure=False)
    return executor


def _killed_its_worker(error: Exception) -> bool:
    return isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker"


class _Batch:
    """Runs the blocks of some tasks, and collects each one's outcome or error."""

    def __init__(self, tasks: Sequence[Task], update: Callable[[str, float], None]) -> None:
        self._tasks, self._update = tasks, update
        self._done: list[dict[int, Outcome]] = [{} for _ in tasks]
        self._failed: list[dict[int, Exception]] = [{} for _ in tasks]
        self._packed = cache(self._pack)

    def _pack(self, at: int) -> bytes:
        task = self._tasks[at]
        if len(task.study.blocks()) > 1:
            # The relaxation is cached with the model, so solving it here spares every worker.
            FluidOptimum(task.study.population, solver_of_policy(task.policy))
        return packed(task)

    def _keep(self, unit: _Unit, outcome: Outcome) -> None:
        done = self._done[unit[0]]
        if done and outcome.trajectories is not None:
            cast(Trajectories, next(iter(done.values())).trajectories).absorb_action_counts(
                outcome.trajectories
            )
        done[unit[1]] = outcome

    def _fail(self, unit: _Unit, error: Exception) -> None:
        error.add_note(f"while simulating {self._tasks[unit[0]]}")
        self._failed[unit[0]][unit[1]] = error

    def run_here(self, units: list[_Unit]) -> None:
        for at, block in units:
            report = partial(self._update, str(self._tasks[at]))
            report(0)
            try:
                if not self._failed[at]:
                    self._keep((at, block), run_here(self._tasks[at], block, report))
            except Exception as error:  # Whatever a user's policy raises, other results are kept.
                self._fail((at, block), error)

    def run_on(self, pool: Executor, units: list[_Unit]) -> dict[_Unit, Exception]:
        """Run the units on a pool, and return those that were lost because a worker died.

        Another unit may have killed that worker, so they have not failed yet.
        """
        futures: dict[Future[Outcome | Failure], _Unit] = {}
        lost = {}

        def record_error(unit: _Unit, error: Exception) -> None:
            if _killed_its_worker(error):
                lost[unit] = error
            else:
                self._fail(unit, error)

        try:
            for at, block in units:
                try:
                    if isinstance(pool, ThreadPoolExecutor):
                        futures[pool.submit(run_here, self._tasks[at], block)] = at, block
                    else:
                        futures[pool.submit(run_packed, self._packed(at), block)] = at, block
                except Exception as error:
                    record_error((at, block), error)
            for future in as_completed(futures):
                at, block = futures[future]
                try:
                    found = future.result()
                    if isinstance(found, Failure):
                        raise found.error()
                    self._keep((at, block), found)
                except Exception as error:
                    record_error((at, block), error)
                self._update(str(self._tasks[at]), 1)
        finally:
            for future in () if isinstance(pool, loky.ProcessPoolExecutor) else futures:
                future.cancel()
        return lost

    def run_singly(self, units: list[_Unit], pool: Executor | None) -> None:
        """Rerun lost units one at a time, so that a worker's death is blamed on the right one.

        Without ``pool``, a local pool of one worker is started, and again after each death.
        """
        waiting = iter(units)
        while units:
            with nullcontext(pool) if pool is not None else _local_pool(1) as executor:
                for unit in waiting:
                    if self._failed[unit[0]]:
                        continue
                    lost = self.run_on(executor, [unit])
                    if lost:
                        why = " ".join(str(lost[unit]).split())
                        self._fail(unit, PolicyError(f"its worker process died: {why}"))
                        break
                else:
                    return

    def results(self) -> list[list[Outcome] | Exception]:
        return [
            errors[min(errors)] if errors else [blocks[block] for block in sorted(blocks)]
            for blocks, errors in zip(self._done, self._failed, strict=True)
        ]


def run_tasks(
    tasks: Sequence[Task], jobs: int, executor: Executor | None, progress: bool
) -> list[list[Outcome] | Exception]:
    """Return each task's blocks in order, or the error of its first failed block."""
    jobs = loky.cpu_count() if jobs == -1 else whole_number(jobs, "jobs (or -1 for all cores)")
    if executor is not None and jobs != 1:
        raise ModelError("give jobs= or executor=, not both")
    if jobs > 1 and multiprocessing.current_process().daemon:
        warn(f"a pool's worker cannot start processes, so jobs={jobs} runs in this one")
        jobs = 1
    units = [
        (at, block) for at, task in enumerate(tasks) for block in range(len(task.study.blocks()))
    ]
    with progress_bar(len(units), show=progress) as update:
        batch = _Batch(tasks, update)
        update("starting", 0)
        if executor is not None:
            pool = _given_pool(executor)
            lost = batch.run_on(pool, units)
            is_broken = any(isinstance(error, BrokenExecutor) for error in lost.values())
            batch.run_singly(sorted(lost), None if is_broken else pool)
        elif min(jobs, len(units)) == 1:
            batch.run_here(units)
        else:
            with _local_pool(min(jobs, len(units))) as pool:
                lost = batch.run_on(pool, units)
            batch.run_singly(sorted(lost), None)
    return batch.results()
