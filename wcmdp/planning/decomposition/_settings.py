"""The settings of the decomposition."""

import numbers

import attrs
import numpy as np

from wcmdp._util.arrays import whole_number
from wcmdp._util.errors import ModelError


def _tolerance(value: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 < value < np.inf:
        raise ModelError(f"tolerance must be a positive number, not {value!r}")
    return float(value)


def _rounds(value: int) -> int:
    return whole_number(value, "max_rounds")


@attrs.frozen
class Decomposition:
    """Solve by pricing the budgets, which suits many types or many states.

    Every ``method=`` argument takes one of these, ``"decomposition"``, ``"flat"`` (the Pyomo
    program as it is) or ``"auto"``. This is Dantzig-Wolfe decomposition: each arm is solved alone
    at given prices, and a small master program combines the solutions. A built-in simplex method
    solves the master, and any solver but the default computes the final combination.

    Attributes
    ----------
    tolerance
        The duality gap to stop at, per step, as a share of a typical difference of rewards.
    max_rounds
        The most price updates. The bound is valid wherever the search stops.
    """

    tolerance: float = attrs.field(default=1e-6, converter=_tolerance)
    max_rounds: int = attrs.field(default=2000, converter=_rounds)
