"""The linear programs in Pyomo, written to be read beside the paper."""

from wcmdp.planning.formulations._finite_horizon import write_horizon
from wcmdp.planning.formulations._steady_state import write_steady
from wcmdp.planning.formulations._terms import MAX_NONZEROS, flat_size

__all__ = ["MAX_NONZEROS", "flat_size", "write_horizon", "write_steady"]
