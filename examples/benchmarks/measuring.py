"""What the benchmarks share."""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

import wcmdp

QUICK = "--quick" in sys.argv  # Tiny sizes, which show only that the benchmark runs.

Result = TypeVar("Result")


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The least time that ``work`` takes."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def _with_peak(work: Callable[..., Result], *arguments: object) -> tuple[Result, float]:
    wcmdp.simulate(wcmdp.problem("rmab/yan"), wcmdp.LPUpdate(), 5, 5)  # Loads the library.
    result, status = work(*arguments), Path("/proc/self/status")
    # On Linux, getrusage would report the parent's peak if that is higher.
    if status.exists():
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_new_process(work: Callable[..., Result], *arguments: object) -> tuple[Result, float]:
    """Return the result, and the peak memory of the whole process in MB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def header(title: str, *cells: str) -> None:
    """Start a Markdown table."""
    print(f"\n{title}\n")
    row(*cells)
    row("---", *["--:"] * (len(cells) - 1))


def row(*cells: str | float) -> None:
    """Print a row of a Markdown table, with figures to about three digits."""

    def shown(cell: str | float) -> str:
        if isinstance(cell, str):
            return cell
        return f"{cell:,.0f}" if cell >= 100 else f"{cell:.3g}"

    print("| " + " | ".join(map(shown, cells)) + " |", flush=True)
