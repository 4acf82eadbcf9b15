"""A budget that the arms share."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wcmdp._arrays import Array, floats, read_only
from wcmdp._errors import ModelError
from wcmdp.model._value import Value

SIGNS = {"<=": 1, "==": 0, ">=": -1}
WORDS = {"<=": "at most", "==": "exactly", ">=": "at least"}


def _amount(value: ArrayLike | None, what: str) -> float | tuple[float, ...] | None:
    if value is None:
        return None
    amount = floats(value, what)
    if amount.ndim > 1 or not amount.size:
        raise ModelError(f"{what} must be one number, or one per step, not shape {amount.shape}")
    if not np.isfinite(amount).all():
        raise ModelError(f"{what} is {value}; it must be finite (leave out an unlimited resource)")
    return tuple(amount.tolist()) if amount.ndim else float(amount)


@attrs.frozen(eq=False, init=False)
class Resource(Value):
    """A budget that all arms share at every step.

    Attributes
    ----------
    name
        Used in every message, table and file.
    consumption
        What one arm uses (D): ``[action]``, ``[action, state]`` or ``[type, action, state]``.
        A negative entry gives the resource back, which is how a ratio is written.
    budget
        The amount per arm and step (b). Under a `Deadline`, it may be one number per step.
    total
        The amount for all arms together. Give this or ``budget``.
    sense
        ``"<="``, ``"=="`` or ``">="``: how the consumption compares with the amount.
    """

    name: str
    consumption: Array
    budget: float | tuple[float, ...] | None
    total: float | tuple[float, ...] | None
    sense: str

    def __init__(
        self,
        name: str,
        consumption: ArrayLike,
        budget: float | Sequence[float] | Array | None = None,
        total: float | Sequence[float] | Array | None = None,
        sense: str = "<=",
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f"a resource's name must be some text, not {name!r}")
        where = f"resource {name!r}"
        if (budget is None) == (total is None):
            raise ModelError(
                f"{where} needs exactly one of budget= (per arm) and total= (for all arms)"
            )
        if not isinstance(sense, str) or sense not in SIGNS:
            raise ModelError(f"{where} has sense {sense!r}; use '<=', '==' or '>='")
        self.__attrs_init__(
            str(name),
            read_only(floats(consumption, f"consumption of {where}")),
            _amount(budget, f"the budget of {where}"),
            _amount(total, f"the total of {where}"),
            sense,
        )


def amounts(resource: Resource) -> Array:
    """The budget or total as given: one number, or one per step."""
    return np.asarray(resource.budget if resource.total is None else resource.total)
