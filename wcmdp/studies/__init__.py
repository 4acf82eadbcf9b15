"""What will happen, and what it takes: forecasts, sweeps and targets."""

from wcmdp.studies._forecast import Forecast, forecast, spread_of
from wcmdp.studies._least_total import LeastTotal, least_total
from wcmdp.studies._sweep import Sweep, sweep
from wcmdp.studies._varied_budget import VariedBudget

__all__ = [
    "Forecast",
    "LeastTotal",
    "Sweep",
    "VariedBudget",
    "forecast",
    "least_total",
    "spread_of",
    "sweep",
]
