"""A solved problem."""

import attrs

from wcmdp._util.arrays import Floats
from wcmdp.planning.single_arm._scale import Scale


@attrs.frozen(eq=False)
class Solution:
    """In the user's units."""

    occupancy: Floats  # [stage, action, cell], given that the stage is reached
    prices: Floats  # [stage, resource], each at its own stage's value
    values: Floats  # [stage, cell]: one arm's value to go net of the prices, or its storage
    value: float
    bound: float
    gap: float
    route: str
    scale: Scale
    charges: Floats | None = None  # For `FluidProblem.charged`.
