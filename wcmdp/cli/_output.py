"""Keeping standard output for results alone."""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

from wcmdp._util.files import json_text


def _flush() -> None:
    if sys.stdout is not None:
        sys.stdout.flush()
    with suppress(OSError, TypeError, AttributeError):  # What compiled solvers have buffered.
        import ctypes

        ctypes.CDLL(None).fflush(None)


@contextmanager
def chatter_to_stderr() -> Iterator[None]:
    """Send whatever solvers, workers and the user's code print meanwhile to standard error."""
    _flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
            gc.collect()  # Some solvers print when they are freed.
    finally:
        _flush()
        os.dup2(saved, 1)
        os.close(saved)


def close_results() -> None:
    """Send all later output to standard error, since solvers may print as the process ends."""
    with suppress(OSError):
        _flush()
        os.dup2(2, 1)


def print_json(document: object) -> None:
    """Print strict JSON, in which a figure that is not finite is null."""
    print(json_text(document, indent=2))
