"""A budget that the arms share."""

import datetime
import numbers
from collections.abc import Mapping
from functools import partial
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wcmdp._arrays import Floats, floats
from wcmdp._errors import ModelError, listed
from wcmdp._value import Value
from wcmdp.model._signal import BySignal, each_variant, variants
from wcmdp.model._transitions import ByNextState
from wcmdp.model.labels import Table, kept, table_of

SIGNS = {"<=": 1, "==": 0, ">=": -1}
WORDS = {"<=": "at most", "==": "exactly", ">=": "at least"}
HOLDS = ("step", "cumulative", "average")

Amount: TypeAlias = float | tuple[float, ...] | BySignal
GivenAmount: TypeAlias = ArrayLike | Mapping[int, float] | BySignal | None


def _amount(value: object, what: str) -> float | tuple[float, ...] | None:
    if value is None:
        return None
    table = table_of(value, what)
    amount = table.values
    if amount.ndim > 1 or not amount.size:
        raise ModelError(f"{what} must be one number, or one per step, not shape {amount.shape}")
    if not np.isfinite(amount).all():
        raise ModelError(f"{what} is {value}; it must be finite (leave out an unlimited resource)")
    if table.labelled:
        amount = _in_step_order(table, isinstance(value, Mapping), what)
    return tuple(amount.tolist()) if amount.ndim else float(amount)


def _in_step_order(table: Table, is_mapping: bool, what: str) -> Floats:
    """Numbers and dates say which step comes first; other labels cannot."""
    keys = list(table.keys[0] or ())
    if all(isinstance(key, numbers.Real | datetime.date) for key in keys):
        return table.values[np.argsort(np.array(keys, dtype=object))]
    if is_mapping:
        raise ModelError(
            f"{what} has the keys {listed(keys, 4)}, which are no steps; for a budget that "
            "depends on a signal, use wcmdp.BySignal"
        )
    return table.values


def _consumption(given: object, what: str) -> object:
    if callable(given) or isinstance(given, ByNextState):
        return given
    return kept(given, what, missing=0)


def _penalty(penalty: object, hold: str, where: str) -> float | None:
    if penalty is None:
        return None
    cost = floats(penalty, f"the penalty of {where}")
    if cost.ndim or not 0 <= cost < np.inf:
        raise ModelError(
            f"the penalty of {where} must be a finite cost of at least 0, not {penalty!r}"
        )
    if hold != "step":
        raise ModelError(f"{where} has a penalty, which is charged at each step; leave out hold=")
    return float(cost)


@attrs.frozen(eq=False, init=False)
class Resource(Value):
    """A budget that all arms share.

    Attributes
    ----------
    name
        Used in every message, table and file.
    consumption
        What one arm uses (D): ``[action]``, ``[action, state]``, ``[type, action, state]``, or a
        function of ``(state, action)``. A labelled table may leave out what uses nothing. A
        negative entry gives the resource back, which is how a ratio is written.
    budget
        The amount per arm and step (b). Under a `Deadline`, it may be one number per step. Like
        the consumption, it may be given `BySignal`.
    total
        The amount per step for all arms together. Give this or ``budget``.
    sense
        ``"<="``, ``"=="`` or ``">="``: how the consumption compares with the amount.
    hold
        ``"step"``: at every step. ``"cumulative"``: what is unspent carries over, and the
        balance is never overdrawn. ``"average"``: in the long run, or over the deadline.
    penalty
        Lets the budget be broken, at this cost per unit.
    """

    name: str
    consumption: Any
    budget: Amount | None
    total: Amount | None
    sense: str
    hold: str
    penalty: float | None

    def __init__(
        self,
        name: str,
        consumption: object,
        budget: GivenAmount = None,
        total: GivenAmount = None,
        sense: str = "<=",
        *,
        hold: str = "step",
        penalty: float | None = None,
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
        if not isinstance(hold, str) or hold not in HOLDS:
            raise ModelError(f"{where} has hold={hold!r}; use one of {listed(HOLDS)}")
        if hold == "cumulative" and sense == "==":
            raise ModelError(f"{where} is spent exactly, so nothing carries over; use '<=' or '>='")
        self.__attrs_init__(
            str(name),
            each_variant(consumption, partial(_consumption, what=f"consumption of {where}")),
            each_variant(budget, partial(_amount, what=f"the budget of {where}")),
            each_variant(total, partial(_amount, what=f"the total of {where}")),
            sense,
            hold,
            _penalty(penalty, hold, where),
        )


def amounts(resource: Resource) -> Floats:
    """``[step, signal]``: the budget or total as given. An axis that it ignores has length 1."""
    given = resource.budget if resource.total is None else resource.total
    try:
        return np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, variants(given))))
    except ValueError:
        raise ModelError(f"resource {resource.name!r} has budgets of unequal lengths") from None
