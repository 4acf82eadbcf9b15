"""Running many simulations: here, on local processes, or on any executor."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import attrs
import loky
from threadpoolctl import ThreadpoolController

from wcmdp._arrays import whole_number
from wcmdp._errors import ModelError
from wcmdp._progress import progress_bar
from wcmdp.simulation._block import Outcome, run_block
from wcmdp.simulation._study import Study


@attrs.frozen(eq=False)
class Task:
    """One policy in one study."""

    study: Study
    policy: Any
    name: str

    def __str__(self) -> str:
        return f"{self.name} at {self.study.population.arms:,} arms"


@cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def _work(task: Task, block: int, report: Callable[[float], None] | None = None) -> Outcome:
    # Threads would change the order of sums, and with it the numbers; they also slow small arrays.
    with _thread_pools().limit(limits=1):
        return run_block(task.study, task.policy, block, report)


def _watch_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end if the parent is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(jobs: int, executor: Any, blocks: int) -> Iterator[Any]:
    """Yield the executor to use, or None to work in this process."""
    jobs = loky.cpu_count() if jobs == -1 else whole_number(jobs, "jobs (or -1 for all cores)")
    if executor is not None:
        if jobs != 1:
            raise ModelError("give jobs= or executor=, not both")
        if not callable(getattr(executor, "submit", None)):
            raise ModelError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
        client = hasattr(executor, "get_executor")  # A Dask client.
        yield executor.get_executor(pure=False) if client else executor
    elif min(jobs, blocks) == 1:
        yield None
    else:
        # Unlike the standard pool, loky sends classes defined in a script or a notebook.
        pool = loky.ProcessPoolExecutor(
            min(jobs, blocks), initializer=_watch_parent, initargs=(os.getpid(),)
        )
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


def run_tasks(
    tasks: Sequence[Task], jobs: int, executor: Executor | None, progress: bool
) -> list[list[Outcome] | Exception]:
    """Return each task's blocks in order, or the error of its first failed block."""
    work = [
        (at, block) for at, task in enumerate(tasks) for block in range(len(task.study.blocks()))
    ]
    done: list[dict[int, Outcome]] = [{} for _ in tasks]
    failed: list[dict[int, Exception]] = [{} for _ in tasks]

    def collect(at: int, block: int, result: Callable[[], Outcome]) -> None:
        try:
            done[at][block] = result()
        except Exception as error:  # Whatever a user's policy raises, other results are kept.
            error.add_note(f"while simulating {tasks[at]}")
            failed[at][block] = error

    with (
        _pool(jobs, executor, len(work)) as pool,
        progress_bar(len(work), show=progress) as update,
        _thread_pools().limit(limits=1),
    ):
        if pool is None:
            for at, block in work:
                report = partial(update, str(tasks[at]))
                report(0)
                if not failed[at]:
                    collect(at, block, partial(_work, tasks[at], block, report))
        else:
            futures = {}
            try:
                update("starting", 0)
                for at, block in work:
                    futures[pool.submit(_work, tasks[at], block)] = at, block
                for future in as_completed(futures):
                    collect(*futures[future], future.result)
                    update(str(tasks[futures[future][0]]), 1)
            finally:
                for future in futures if executor is not None else ():
                    future.cancel()
    return [
        errors[min(errors)] if errors else [blocks[block] for block in sorted(blocks)]
        for blocks, errors in zip(done, failed, strict=True)
    ]
