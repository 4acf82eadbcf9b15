"""The relaxation (5) and the finite-horizon problem (8) of Gast and Narasimha (2025).

A bound is computed in four steps, starting from `relax`:

1. `_fluid_optimum` states the linear program for the model's objective.
2. `_route` chooses how to solve it: `flat` gives the whole program to a solver, and
   `decomposition` relaxes the budgets with Lagrange multipliers and solves each arm alone.
3. Either route yields an occupancy measure and *prices*, the multipliers of the budgets.
4. `single_arm` solves one arm's Bellman equation at those prices. By weak duality that gives an
   upper bound whatever the solver's accuracy, and its gap to the occupancy's value is the
   certificate of optimality.

A *cell* is an arm's type and state, a *pair* is an action and a cell, and a *stage* is a step and a
value of the signal that all arms share. The *storage* is the paper's lambda, the relative value of
a cell. *Reward units* are multiples of `Scale.unit`, a typical difference between rewards.
"""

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
from wcmdp.planning._route import Method, checked_method, decomposition_for, exact_method, solve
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
    "decomposition_for",
    "exact_method",
    "labelled_records",
    "plan",
    "problem_and_start",
    "relax",
    "shares_of",
    "signal_index",
    "solve",
    "start_weights",
    "stuck_arms",
    "terminal_values",
    "whole_bound",
]
