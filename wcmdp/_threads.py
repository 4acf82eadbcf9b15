"""Sharing a compiled loop out among the cores."""

import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import loky

_WORTH_A_THREAD = (
    1_000_000  # Operations: about a millisecond, or ten times the cost of starting one.
)


def _cores() -> int:
    if multiprocessing.parent_process() is not None:
        return 1  # The other workers have the other cores.
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(int(asked), 1) if asked.isdigit() else loky.cpu_count()


def in_parts(run: Callable[[int, int], object], count: int, operations: float) -> None:
    """Call ``run(first, last)`` on parts of ``range(count)``, which must not touch each other."""
    parts = min(count, int(operations // _WORTH_A_THREAD))
    if parts > 1:
        parts = min(parts, _cores())
    if parts <= 1:
        run(0, count)
        return
    edges = [count * part // parts for part in range(parts + 1)]
    with ThreadPoolExecutor(parts) as pool:
        list(pool.map(run, edges[:-1], edges[1:]))
