"""A solved problem."""

import attrs

from wcmdp._util.arrays import Floats
from wcmdp.planning.single_arm._scale import Scale


@attrs.frozen(eq=False)
class Solution:
    """A primal and dual solution with its certificate, in the user's units."""

    occupancy: Floats  # [stage, action, cell], given that the stage is reached
    prices: Floats  # [stage, resource]: the budgets' multipliers, not weighted by the stage
    values: Floats  # [stage, cell]: one arm's value to go net of the prices, or its storage
    value: float  # What the occupancy earns.
    # The Lagrangian bound at the prices: the optimum is from `value` to this. Once the two agree
    # within the solver's tolerance, it is set to `value`.
    bound: float
    gap: float  # Their difference; infinite if the occupancy does not meet the budgets.
    route: str
    scale: Scale
    charges: Floats | None = None  # The user constraints' Lagrangian term: `FluidProblem.charged`.
