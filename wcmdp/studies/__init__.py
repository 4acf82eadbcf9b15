"""What will happen, and what it takes: forecasts, sweeps and targets."""

from wcmdp.studies._dial import Dial
from wcmdp.studies._forecast import Forecast, forecast, spread_of
from wcmdp.studies._least_total import LeastTotal, least_total
from wcmdp.studies._sweep import Sweep, sweep

__all__ = [
    "Dial",
    "Forecast",
    "LeastTotal",
    "Sweep",
    "forecast",
    "least_total",
    "spread_of",
    "sweep",
]
