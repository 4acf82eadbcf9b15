"""Estimating a policy's value by Monte Carlo simulation."""

from wcmdp.simulation._choose_horizon import HorizonChoice, choose_horizon
from wcmdp.simulation._compare import as_tuple, compare
from wcmdp.simulation._results_table import Comparison, Skipped, render, tighter_bound, whole_bounds
from wcmdp.simulation._run import Estimate, Run, Trace, run_warnings
from wcmdp.simulation._simulate import missed_budgets, simulate, summarise
from wcmdp.simulation._study import MAX_RECORDED, Study
from wcmdp.simulation._task import Task
from wcmdp.simulation._trajectories import Trajectories
from wcmdp.simulation._workers import run_tasks

__all__ = [
    "MAX_RECORDED",
    "Comparison",
    "Estimate",
    "HorizonChoice",
    "Run",
    "Skipped",
    "Study",
    "Task",
    "Trace",
    "Trajectories",
    "as_tuple",
    "choose_horizon",
    "compare",
    "missed_budgets",
    "render",
    "run_tasks",
    "run_warnings",
    "simulate",
    "summarise",
    "tighter_bound",
    "whole_bounds",
]
