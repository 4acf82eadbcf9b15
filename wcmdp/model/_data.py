"""The validated data of a model, for the code that `Model`'s methods are built on."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import attrs
import numpy as np

from wcmdp._util.arrays import Flags, Floats
from wcmdp._util.value import Value
from wcmdp.model._objective import Objective
from wcmdp.model._resource import Resource
from wcmdp.model._signal import Signal
from wcmdp.model.labels import Axis

# Its argument is a Pyomo block, on which the user sets attributes of any name.
ConstraintsFunction: TypeAlias = Callable[[Any], object]


@attrs.frozen(eq=False, init=False, repr=False, slots=False)
class ModelData(Value):
    """The fields of `Model`, which describes them, validates them and adds the methods."""

    transitions: Any
    rewards: Any
    resources: tuple[Resource, ...]
    states: Axis
    actions: Axis
    allowed: Flags
    types: Axis | None
    shares: Floats | None
    objective: Objective
    initial: Floats | None
    name: str | None
    signal: Signal | None
    arms: int | None
    constraints: ConstraintsFunction | None
    warnings: tuple[str, ...]


class CheckedResources(tuple[Resource, ...]):
    """Resources taken from a validated model. Copies of it do not repeat their warnings."""


def already_checked(resources: Iterable[Resource]) -> tuple[Resource, ...]:
    """Mark resources as those of a validated model, so that their warnings are not repeated."""
    return CheckedResources(resources)


def shares_by_type(model: ModelData) -> Floats:
    """``[type]``, also where the arms are all alike."""
    return np.ones(1) if model.shares is None else model.shares
