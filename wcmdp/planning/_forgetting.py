"""How many steps of a plan can matter to its first, where arms soon forget what was done to them.

A plan that ends on the storage takes the relaxation's prices for all later steps. Planning one of
those steps only changes its prices, and that changes a first action only through the use that the
action still causes then.
"""

import numpy as np

from wcmdp._arrays import Floats, best_rows, evenly_spread
from wcmdp.layout import Moment
from wcmdp.planning._fluid_optimum import FluidOptimum

_PRICE_CHANGE = 0.3  # In reward units per typical use: several times what chance causes.
_TYPES = 2000  # A sample that is plenty.
_SHORTEST = 2


def useful_horizon(optimum: FluidOptimum, horizon: int, tolerance: float) -> int:
    """The fewest steps for which the first is expected to lose less than ``tolerance`` a step."""
    layout, unit, storage = optimum.layout, optimum.solution.scale.unit, optimum.storage(Moment())
    mass = optimum.mean.sum(axis=0) if optimum.solution.occupancy.size else np.zeros(layout.cells)
    if layout.types > _TYPES:
        types = np.unique((evenly_spread(_TYPES) * layout.types).astype(int))
        storage, mass = (layout.by_type(own)[types].reshape(-1) for own in (storage, mass))
        layout = layout.of_types(types)
    # Arms count where the relaxation has them, and as much wherever else they may be.
    mass = mass / (mass.sum() or 1) + layout.present / layout.present.sum()
    worth = layout.priced(optimum.prices(Moment())) + optimum.fluid.discount * layout.expect(
        storage
    )
    policy, best = best_rows(worth)
    cells, margins = np.arange(layout.cells), (np.where(layout.present, best, 0) - worth) / unit

    later_use: Floats = layout.use[:, policy, cells] / layout.use_units[:, None]
    effects = []
    for _ in range(1, horizon):
        by_action = np.reshape([layout.expect(own) for own in later_use], layout.use.shape)
        later_use = by_action[:, policy, cells]
        effects.append(((by_action - later_use[:, None]) ** 2).sum(axis=0))
    for steps in range(_SHORTEST, horizon):
        errors = _PRICE_CHANGE * np.sqrt(np.add.reduce(effects[steps - 1 :]))
        if mass @ (errors - margins).max(axis=0).clip(0) / mass.sum() <= tolerance:
            return steps
    return horizon
