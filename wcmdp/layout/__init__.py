"""The numbers by cell that all algorithms share."""

from wcmdp.layout._cells import Layout, layout_of
from wcmdp.layout._population import Fluid, Population, fluid_of, population_of
from wcmdp.layout._problems import MAX_NONZEROS, Horizon, Steady, check_size, nonzeros, unmet

__all__ = [
    "MAX_NONZEROS",
    "Fluid",
    "Horizon",
    "Layout",
    "Population",
    "Steady",
    "check_size",
    "fluid_of",
    "layout_of",
    "nonzeros",
    "population_of",
    "unmet",
]
