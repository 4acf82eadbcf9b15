"""Splitting a compiled loop among the cores, and limiting BLAS to one thread."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import TypeVar

import loky
from threadpoolctl import ThreadpoolController

# The least work that gets a thread. It takes about a millisecond, or ten times the cost of
# starting the thread.
_OPERATIONS_PER_THREAD = 1_000_000

_Result = TypeVar("_Result")


def _cores() -> int:
    if multiprocessing.parent_process() is not None:
        return 1  # The other workers have the other cores.
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(int(asked), 1) if asked.isdigit() else loky.cpu_count()


def in_parts(run: Callable[[int, int], object], count: int, operations: float) -> None:
    """Call ``run(first, last)`` on parts of ``range(count)`` in parallel; they must be independent.

    ``operations`` estimates the whole work, and so decides the number of threads.
    """
    parts = min(count, int(operations // _OPERATIONS_PER_THREAD))
    if parts > 1:
        parts = min(parts, _cores())
    if parts <= 1:
        run(0, count)
        return
    edges = [count * part // parts for part in range(parts + 1)]
    with ThreadPoolExecutor(parts) as pool:
        list(pool.map(run, edges[:-1], edges[1:]))


@lru_cache(maxsize=1)
def _pools(modules: int) -> ThreadpoolController:
    """The loaded libraries' thread pools, which are slow to find.

    Only an import can add one, so the number of imported ``modules`` is the cache's key.
    """
    return ThreadpoolController()


def _on_temporary_thread(call: Callable[[], _Result]) -> _Result:
    """Run ``call`` on a thread that ends at once.

    While the thread that set a limit lives, threadpoolctl may let no other thread change it.
    """
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(call).result()


class _OneThread:
    """A context manager that limits BLAS to one thread.

    The limit may apply to the whole process, so the first caller sets it and the last lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        limit = partial(_pools(len(sys.modules)).limit, limits=1)
        with self._lock:
            if not self._inside:
                self._lift = _on_temporary_thread(limit).restore_original_limits
            self._inside += 1
        try:
            with limit():  # For libraries that keep a separate limit for each thread.
                yield
        finally:
            with self._lock:
                self._inside -= 1
                if not self._inside:
                    _on_temporary_thread(self._lift)


one_blas_thread = _OneThread()
