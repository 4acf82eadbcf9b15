"""Progress bars on standard error, drawn only on a terminal."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

# Bars nest (a long solve inside a comparison), and a terminal takes one live display.
_displays: list["Progress"] = []


def _has_terminal() -> bool:
    in_front = threading.current_thread() is threading.main_thread()
    in_front = in_front and multiprocessing.parent_process() is None
    return in_front and sys.stderr is not None and sys.stderr.isatty()


def _open_display() -> "Progress":
    from rich import console, progress

    display = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    display.start()
    return display


@contextmanager
def progress_bar(
    total: float | None, *, show: bool = True, after: float = 0.0
) -> Iterator[Callable[[str, float], None]]:
    """Yield ``update(text, advance)``; the bar appears once ``after`` seconds have passed."""
    show = show and _has_terminal()
    due = time.monotonic() + after
    task, done = None, 0.0

    def update(text: str, advance: float) -> None:
        nonlocal task, done
        done += advance
        if not show or time.monotonic() < due:
            return
        if task is None:
            _displays.append(_displays[0] if _displays else _open_display())
            task = _displays[0].add_task(text, total=total)
        _displays[0].update(task, description=text, completed=done)

    try:
        yield update
    finally:
        if task is not None:
            display = _displays.pop()
            display.remove_task(task)
            if not _displays:
                display.stop()
