"""Judging a policy by sampling."""

from wcmdp.simulation._compare import compare
from wcmdp.simulation._comparison import Comparison, Skipped
from wcmdp.simulation._horizon import HorizonChoice, choose_horizon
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
    "simulate",
]
