"""The relaxation and the plans, each solved by the route that suits it."""

from wcmdp.planning._fluid_optimum import FluidOptimum, start_weights
from wcmdp.planning._plan import (
    DEFAULT_HORIZON,
    Plan,
    Terminal,
    balance_of,
    plan,
    problem_and_start,
    shares_of,
    signal_index,
    terminal_values,
)
from wcmdp.planning._public_arrays import by_step, labelled_records
from wcmdp.planning._relax import Relaxation, check_theory_applies, relax
from wcmdp.planning._route import Method, checked_method, exact_method, route, solve
from wcmdp.planning._stuck import stuck_arms
from wcmdp.planning._whole_bound import whole_bound

__all__ = [
    "DEFAULT_HORIZON",
    "FluidOptimum",
    "Method",
    "Plan",
    "Relaxation",
    "Terminal",
    "balance_of",
    "by_step",
    "check_theory_applies",
    "checked_method",
    "exact_method",
    "labelled_records",
    "plan",
    "problem_and_start",
    "relax",
    "route",
    "shares_of",
    "signal_index",
    "solve",
    "start_weights",
    "stuck_arms",
    "terminal_values",
    "whole_bound",
]
