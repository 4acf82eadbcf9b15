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
    program as it is) or ``"auto"``. A small master program mixes the arms' answers. A
    built-in simplex method solves it, and any solver but the default makes the final mixture.

    Attributes
    ----------
    tolerance
        The duality gap to stop at, per step, as a share of a typical difference of rewards.
    max_rounds
        The most price updates. A bound is a true one wherever it stops.
    """

    tolerance: float = attrs.field(default=1e-6, converter=_tolerance)
    max_rounds: int = attrs.field(default=2000, converter=_rounds)
