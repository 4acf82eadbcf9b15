"""The linear programs as plain Pyomo models, to print, export or extend."""

from wcmdp.lp._public import finite_horizon, steady_state

__all__ = ["finite_horizon", "steady_state"]
