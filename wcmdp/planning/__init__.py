"""The relaxation and the plans, each solved by the route that suits it."""

from wcmdp.planning._fluid_optimum import FluidOptimum, start_weights
from wcmdp.planning._outlook import Outlook
from wcmdp.planning._plan import (
    DEFAULT_HORIZON,
    Plan,
    Terminal,
    balance_of,
    plan,
    shares_of,
    signal_index,
    terminal_values,
)
from wcmdp.planning._public_arrays import by_step, labelled_records
from wcmdp.planning._pyomo_models import finite_horizon, steady_state
from wcmdp.planning._relax import Relaxation, check_theory_applies, relax
from wcmdp.planning._replanning import Lookahead
from wcmdp.planning._route import Method, checked_method, exact_method
from wcmdp.planning._solve import solve
from wcmdp.planning._storage import USED, ZERO
from wcmdp.planning._stuck import stuck_arms
from wcmdp.planning._traps import steps_to_trap
from wcmdp.planning._whole_bound import whole_bound, whole_optimum

__all__ = [
    "DEFAULT_HORIZON",
    "USED",
    "ZERO",
    "FluidOptimum",
    "Lookahead",
    "Method",
    "Outlook",
    "Plan",
    "Relaxation",
    "Terminal",
    "balance_of",
    "by_step",
    "check_theory_applies",
    "checked_method",
    "exact_method",
    "finite_horizon",
    "labelled_records",
    "plan",
    "relax",
    "shares_of",
    "signal_index",
    "solve",
    "start_weights",
    "steady_state",
    "steps_to_trap",
    "stuck_arms",
    "terminal_values",
    "whole_bound",
    "whole_optimum",
]
