"""The linear programs as plain Pyomo models, to print, export or extend."""

from importlib import import_module
from typing import TYPE_CHECKING

from wcmdp.lp._finite_horizon import write_horizon
from wcmdp.lp._steady_state import write_steady
from wcmdp.lp._terms import MAX_NONZEROS, flat_size

__all__ = [
    "MAX_NONZEROS",
    "finite_horizon",
    "flat_size",
    "steady_state",
    "write_horizon",
    "write_steady",
]

if TYPE_CHECKING:
    from wcmdp.planning import finite_horizon, steady_state
else:

    def __getattr__(name: str) -> object:
        # These two read a user's arguments, which may take a solve, so they live a layer above.
        if name in ("finite_horizon", "steady_state"):
            return getattr(import_module("wcmdp.planning"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
