"""Compiling hot loops with Numba, which is slow to import: import this only when a loop runs."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import numba
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., object])


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache on disk, where a file that cannot be read or written only means recompiling."""

    def load_overload(self, signature: object, context: object) -> object:
        try:
            return super().load_overload(signature, context)
        except Exception:  # Unpickling a damaged or outdated file can raise anything.
            with suppress(OSError):
                self.flush()  # An empty index, so that the next save can succeed.
            return None

    def save_overload(self, signature: object, compiled: object) -> None:
        with suppress(Exception):
            super().save_overload(signature, compiled)


def compiled_loop(function: _Function) -> _Function:
    """Compile on first use, keep the result on disk, and let other threads run meanwhile."""
    loop = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"})(function)
    with suppress(RuntimeError, OSError):  # No folder can be written to.
        loop._cache = _OptionalCache(function)
    return loop
