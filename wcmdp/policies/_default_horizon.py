"""Where the default plan is shorter, because its later steps would mislead the first."""

import numpy as np

from wcmdp._arrays import Floats
from wcmdp.layout import Moment, Population
from wcmdp.planning import FluidOptimum, whole_optimum

SHORT_HORIZON = 3
_APART = 0.05  # The share of arms that the signal must move elsewhere for pooling to matter.
_FEW_CELLS = 12  # With more, the search for those values seldom settles.
_FRACTIONS_GAIN = 0.03  # In reward units: what fractions must add to the bound to matter.


def pools_different_futures(optimum: FluidOptimum) -> bool:
    """Whether a random signal decides where the relaxation's arms go.

    A plan has one population for each step and signal value, so from its third step on it pools
    futures that differ. On the ``inventory`` problem, 3 steps earn 2% more than 10.
    """
    stages, occupancy = optimum.stages, optimum.solution.occupancy
    if optimum.fluid.chain.is_clock or not occupancy.size:
        return False
    last = np.flatnonzero(stages.steps == stages.steps[-1])
    arriving = np.array(
        [optimum.problem.layout_at(at).advance(occupancy[at]) for at in last.tolist()]
    )
    weights = stages.weights[last] / stages.weights[last].sum()
    return bool(weights @ np.abs(arriving - weights @ arriving).sum(axis=1) / 2 > _APART)


def whole_storage(population: Population, optimum: FluidOptimum) -> Floats | None:
    """``[signal value, cell]``: a terminal value, if whole arms fall well short of fractions.

    A plan's later steps and the storage count on fractions of arms. These values do not.
    """
    is_small = population.layout.cells <= _FEW_CELLS
    if not (is_small and population.average) or population.has_balance:
        return None
    whole, fluid = whole_optimum(population, optimum), optimum.solution
    if not _FRACTIONS_GAIN * fluid.scale.unit < fluid.bound - whole.bound < np.inf:
        return None
    signals = range(len(population.layouts))
    return np.array([optimum.storage(Moment(0, signal), whole.values) for signal in signals])
