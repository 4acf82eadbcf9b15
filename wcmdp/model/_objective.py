"""What a model maximises."""

import numbers
from typing import TypeAlias

import attrs
import numpy as np

from wcmdp._util.arrays import Floats, floats, whole_number
from wcmdp._util.errors import ModelError
from wcmdp._util.value import Value
from wcmdp.model.labels import Table, kept


@attrs.frozen
class Average:
    """The long-run average reward per arm and step. This is the default objective."""

    def __str__(self) -> str:
        return "average reward per arm and step"


def _factor(value: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 < value < 1:
        raise ModelError(
            f"the discount factor must lie strictly between 0 and 1, not {value!r}; "
            "without discounting, use Average() or Deadline(steps)"
        )
    return float(floats(value, "the discount factor"))


@attrs.frozen
class Discounted:
    """The expected sum of ``factor**t`` times the reward at step t = 0, 1, ..., per arm."""

    factor: float = attrs.field(converter=_factor)

    def __str__(self) -> str:
        return f"reward per arm, discounted at {self.factor:g}"


def _steps(value: int) -> int:
    return whole_number(value, "the deadline's steps")


def _terminal(values: object) -> Floats | Table | None:
    if values is None:
        return None
    terminal = kept(values, "the terminal reward")
    if not isinstance(terminal, Table) and not np.isfinite(terminal).all():
        raise ModelError("the terminal reward must be finite, but holds NaN or infinity")
    return terminal


@attrs.frozen(eq=False)
class Deadline(Value):
    """The expected total reward per arm over a fixed number of steps.

    Attributes
    ----------
    steps
        The number of decisions. A resource may give one budget for each.
    terminal
        ``[state]`` or ``[type, state]``: paid for the state reached after the last step.
    """

    steps: int = attrs.field(converter=_steps)
    terminal: Floats | Table | None = attrs.field(default=None, converter=_terminal)

    def __str__(self) -> str:
        return f"total reward per arm over {self.steps} steps"


Objective: TypeAlias = Average | Discounted | Deadline
