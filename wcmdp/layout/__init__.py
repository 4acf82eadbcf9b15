"""A model as arrays by cell (a type and a state) and by stage, which all algorithms share."""

from wcmdp.layout._building import laid_out, layout_of
from wcmdp.layout._caches import AnswerCache, ByMoment
from wcmdp.layout._cells import Layout, compact, to_cells, use_range
from wcmdp.layout._fluid import MAX_PLAN, Fluid
from wcmdp.layout._population import (
    TOLERANCE_FRACTION,
    Moment,
    Population,
    arms_of,
    fluid_of,
    population_of,
)
from wcmdp.layout._problems import FluidProblem, Start, UnmetBudgets
from wcmdp.layout._stages import SignalChain, Stages

__all__ = [
    "MAX_PLAN",
    "TOLERANCE_FRACTION",
    "AnswerCache",
    "ByMoment",
    "Fluid",
    "FluidProblem",
    "Layout",
    "Moment",
    "Population",
    "SignalChain",
    "Stages",
    "Start",
    "UnmetBudgets",
    "arms_of",
    "compact",
    "fluid_of",
    "laid_out",
    "layout_of",
    "population_of",
    "to_cells",
    "use_range",
]
