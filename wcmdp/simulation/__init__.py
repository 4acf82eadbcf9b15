"""Judging a policy by sampling."""

from wcmdp.simulation._choose_horizon import HorizonChoice, choose_horizon
from wcmdp.simulation._compare import compare, several
from wcmdp.simulation._results_table import Comparison, Skipped, render, tighter_bound, whole_bounds
from wcmdp.simulation._run import Estimate, Run, Trace
from wcmdp.simulation._simulate import simulate

__all__ = [
    "Comparison",
    "Estimate",
    "HorizonChoice",
    "Run",
    "Skipped",
    "Trace",
    "choose_horizon",
    "compare",
    "render",
    "several",
    "simulate",
    "tighter_bound",
    "whole_bounds",
]
