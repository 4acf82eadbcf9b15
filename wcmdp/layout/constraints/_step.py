"""The Pyomo block that the user's constraints function is given."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import product, starmap
from typing import TypeAlias

import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue

from wcmdp._util.errors import ModelError
from wcmdp.model import Axis, Labels

Selected: TypeAlias = NumericValue | list[NumericValue]


class ArmNumbers(Mapping[tuple[Hashable, ...], Selected]):
    """Pyomo variables for the numbers of arms, by ``[(type,) action, state]``.

    A slice gives a list. Leaving out the type gives the sum over all types.
    """

    def __init__(self, labels: Labels) -> None:
        self._labels, self._axes = labels, labels.pair_axes()
        self._holder = pyo.ConcreteModel()
        # By pair, which is ``action * cells + cell``. Only those that are asked for are made.
        self.by_pair = self._holder.arms = pyo.Var(pyo.Any, dense=False)

    def _variable(self, arm_type: int, action: int, state: int) -> VarData:
        types, _, states = self._labels.shape
        return self.by_pair[(action * types + arm_type) * states + state]

    def __getitem__(self, key: object) -> Selected:
        parts = list(key) if isinstance(key, tuple) else [key]
        if Ellipsis in parts:
            at = parts.index(Ellipsis)
            parts[at : at + 1] = [slice(None)] * (len(self._axes) + 1 - len(parts))
        if len(parts) not in (2, len(self._axes)):
            raise ModelError(f"arms takes [{', '.join(self._axes)}], and not {list(parts)}")
        places: list[Sequence[int]] = []
        for (role, axis), part in zip(list(self._axes.items())[-len(parts) :], parts, strict=True):
            if isinstance(part, slice) and part != slice(None):
                raise ModelError(f"arms takes one {role} or a bare ':', and no range")
            places.append(
                range(len(axis)) if isinstance(part, slice) else [axis.position(part, role)]
            )
        if len(parts) == 3:
            found = list(starmap(self._variable, product(*places)))
        else:
            types = range(self._labels.shape[0])
            each = [
                [self._variable(arm_type, *pair) for arm_type in types] for pair in product(*places)
            ]
            found = [pyo.quicksum(terms) if len(terms) > 1 else terms[0] for terms in each]
        return found if any(isinstance(part, slice) for part in parts) else found[0]

    def __contains__(self, key: object) -> bool:
        axes = self._axes.values()
        return (
            isinstance(key, tuple)
            and len(key) == len(axes)
            and all(map(Axis.__contains__, axes, key))
        )

    def __iter__(self) -> Iterator[tuple[Hashable, ...]]:
        return product(*self._axes.values())

    def __len__(self) -> int:
        return math.prod(self._labels.shape)


class Step(pyo.ConcreteModel):  # type: ignore[misc]
    """A Pyomo block with ``arms``, the number of the ``step``, and the ``signal``'s value."""

    def __init__(self, labels: Labels, step: int | None, signal: Hashable | None) -> None:
        super().__init__("step")
        self.arms, self._time = ArmNumbers(labels), (step, signal)
        self.asked_for: set[str] = set()

    @property
    def step(self) -> int:
        """The number of the step, from 0."""
        self.asked_for.add("step")
        if self._time[0] is None:
            raise ModelError(
                "steps have numbers only under a Deadline; for a rule that repeats, give the model "
                "a Signal.cycle and read step.signal"
            )
        return self._time[0]

    @property
    def signal(self) -> Hashable | None:
        """The signal's value; None for a model without a signal."""
        self.asked_for.add("signal")
        return self._time[1]

    def add_component(self, name: str, component: object) -> None:
        """As in Pyomo, but an error gets a note of the component that was being built."""
        try:
            super().add_component(name, component)
        except Exception as error:
            error.add_note(f"while building {name!r}")
            raise
