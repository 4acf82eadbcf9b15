"""The numbers by cell that all algorithms share."""

from wcmdp.layout._cells import Flat, flat_of
from wcmdp.layout._population import Fluid, Population, fluid_of, population_of
from wcmdp.layout._problems import MAX_NONZEROS, Horizon, Steady, check_size, nonzeros, unmet

__all__ = [
    "MAX_NONZEROS",
    "Flat",
    "Fluid",
    "Horizon",
    "Population",
    "Steady",
    "check_size",
    "flat_of",
    "fluid_of",
    "nonzeros",
    "population_of",
    "unmet",
]
