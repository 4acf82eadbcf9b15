"""A budget that the arms share."""

import datetime
import numbers
from collections.abc import Hashable, Iterable, Mapping
from functools import partial
from operator import itemgetter
from typing import Any, Protocol, TypeAlias, TypeGuard, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wcmdp._util.arrays import Floats, floats
from wcmdp._util.errors import ModelError, listed
from wcmdp._util.value import Value
from wcmdp.model._signal import BySignal, each_variant, variants
from wcmdp.model._transitions import ByNextState
from wcmdp.model.labels import Table, arm_ids, axis_of, kept, per_arm_entries, table_of
from wcmdp.tables import column_of, is_frame, is_missing, is_series

SIGNS = {"<=": 1, "==": 0, ">=": -1}
WORDS = {"<=": "at most", "==": "exactly", ">=": "at least"}
HOLDS = ("step", "cumulative", "average")

_Amount = TypeVar("_Amount")


class Keyed(Protocol):
    """A mapping, a series or a data frame."""

    def items(self) -> Iterable[tuple[Hashable, object]]: ...


GroupAmount: TypeAlias = float | tuple[float, ...] | BySignal  # The tuple is by step.
Amount: TypeAlias = GroupAmount | dict[str, GroupAmount]  # The dict is by group.
GivenAmount: TypeAlias = ArrayLike | Keyed | BySignal | None
Opening: TypeAlias = float | dict[str, float] | None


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
    """Sort amounts whose keys are numbers or dates. Other keys give no order of the steps."""
    keys = list(table.keys[0] or ())
    if all(isinstance(key, numbers.Real | datetime.date) for key in keys):
        return table.values[np.argsort(np.array(keys, dtype=object))]
    if is_mapping:
        raise ModelError(
            f"{what} has the keys {listed(keys, 4)}, which are no steps; for a budget that "
            "depends on a signal, use wcmdp.BySignal, and for one by group, give per="
        )
    return table.values


def group_name(label: object) -> str:
    """A group's name, which is its label as text. The labels 3.0 and 3 name the same group."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _is_keyed(given: object) -> TypeGuard[Keyed]:
    return isinstance(given, Mapping) or is_series(given) or is_frame(given)


def _by_group(given: Any, what: str, is_grouped: bool) -> Any:
    """Read one amount for all groups, or a mapping, series or frame with one for each."""
    if is_grouped and isinstance(given, BySignal) and any(map(_is_keyed, variants(given))):
        tables = each_variant(given, partial(_by_group, what=what, is_grouped=True))
        if len({isinstance(table, dict) and frozenset(table) for table in variants(tables)}) > 1:
            raise ModelError(f"{what} must name the same groups under each value of the signal")
        return {group: each_variant(tables, itemgetter(group)) for group in variants(tables)[0]}
    if not (is_grouped and _is_keyed(given)):
        return each_variant(given, partial(_amount, what=what))
    if is_frame(given):
        given = given.iloc[:, 0] if given.shape[1] == 1 else given.T
    groups, entries = [], []
    for group, entry in given.items():
        groups.append(group_name(group))
        if entry is None:
            raise ModelError(f"{what} for group {groups[-1]!r} is missing")
        entries.append(_by_group(entry, f"{what} for group {groups[-1]!r}", is_grouped=False))
    if not groups:
        raise ModelError(f"{what} names no group")
    return dict(zip(axis_of(groups, None, "group"), entries, strict=True))


def _per(given: object, where: str) -> str | tuple[str, ...] | dict[Hashable, str] | None:
    if given is None or isinstance(given, str):
        return given
    groups = column_of(per_arm_entries(given, "group"), f"per= of {where}")
    for code, group in enumerate(groups.distinct):
        if is_missing(group) and not (isinstance(group, str) and group.strip()):
            raise ModelError(f"per= of {where} has no group at place {groups.first_row(code)}")
    names = np.array(list(map(group_name, groups.distinct)), dtype=object)[groups.codes].tolist()
    types = arm_ids(given)
    if types is None or (is_series(given) and types == list(range(len(types)))):
        return tuple(names)
    return dict(zip(types, names, strict=True))


def _opening(given: object, where: str, hold: str, sense: str, is_grouped: bool) -> Opening:
    opening = _by_group(given, f"the opening balance of {where}", is_grouped)
    if opening is not None and hold == "step":
        raise ModelError(f"{where} has an opening balance, which needs hold='cumulative'")
    for entry in () if opening is None else by_group(opening):
        if not isinstance(entry, float):
            raise ModelError(f"the opening balance of {where} must be one number, not {entry}")
        if hold == "cumulative" and SIGNS[sense] * entry < 0:
            raise ModelError(f"{where} is never overdrawn, but its opening balance is {entry:g}")
    return opening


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
        Makes the budget soft: it may be broken, at this cost per unit.
    per
        Gives each group of types a separate budget: the group of each type, or the name of a
        column for `Model.for_arms`. The amount is then one for each group, or a mapping by group,
        and ``budget`` is per arm of the group. Results name them as in ``"crew[north]"``.
    times
        Multiplies the consumption: a size for each type, or the name of a column. A model
        holds the product.
    opening
        The balance at the first step, in the unit of ``budget`` or ``total``.
    """

    name: str
    consumption: Any
    budget: Amount | None
    total: Amount | None
    sense: str
    hold: str
    penalty: float | None
    per: Any
    times: str | Floats | Table | None
    opening: Opening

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
        per: object = None,
        times: object = None,
        opening: GivenAmount = None,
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
            _by_group(budget, f"the budget of {where}", per is not None),
            _by_group(total, f"the total of {where}", per is not None),
            sense,
            hold,
            _penalty(penalty, hold, where),
            _per(per, where),
            times if isinstance(times, str | None) else kept(times, f"times= of {where}"),
            _opening(opening, where, hold, sense, per is not None),
        )


def amount_of(resource: Resource) -> Amount:
    """The budget or the total, whichever was given."""
    amount = resource.budget if resource.total is None else resource.total
    assert amount is not None
    return amount


def holds_at_every_step(resource: Resource) -> bool:
    """Whether the budget is hard at every step: it does not carry over, and has no penalty."""
    return resource.hold == "step" and resource.penalty is None


def by_group(amount: dict[str, _Amount] | _Amount) -> list[_Amount]:
    """Each group's amount, or else the one for all."""
    return list(amount.values()) if isinstance(amount, dict) else [amount]


def amounts(resource: Resource) -> Floats:
    """``[step, signal, group]``: the amount, with length 1 on any axis that it is constant on."""
    try:
        tables = [
            np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, variants(amount))))
            for amount in by_group(amount_of(resource))
        ]
        return np.stack(np.broadcast_arrays(*tables), axis=-1)
    except ValueError:
        raise ModelError(f"resource {resource.name!r} has budgets of unequal lengths") from None


def columns_named(resources: Iterable[Resource]) -> list[str]:
    """The columns of a register that these resources name in ``per=`` or ``times=``."""
    given = (column for entry in resources for column in (entry.per, entry.times))
    return list(dict.fromkeys(column for column in given if isinstance(column, str)))
