"""Keeping standard output for results alone."""

import gc
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress


def _flush() -> None:
    if sys.stdout is not None:
        sys.stdout.flush()
    with suppress(OSError, TypeError, AttributeError):  # What compiled solvers have buffered.
        import ctypes

        ctypes.CDLL(None).fflush(None)


@contextmanager
def chatter_to_stderr() -> Iterator[None]:
    """Send whatever solvers, workers and the user's own code print meanwhile to standard error."""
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
    """Solvers that are freed at the end of the process must not print after the results."""
    with suppress(OSError):
        _flush()
        os.dup2(2, 1)


def print_json(document: object) -> None:
    """Print strict JSON, in which a figure that is not finite is null."""

    def plain(value: object) -> object:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, dict):
            return {key: plain(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(plain(document), indent=2, default=str))
