"""One observed chain that all arms share, and data that depend on it."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

import attrs
import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Floats, read_only, whole_number
from wcmdp._util.chains import long_run
from wcmdp._util.errors import ModelError, TooLargeError, listed
from wcmdp._util.value import Value
from wcmdp.model._probabilities import Rows, check_and_rescale, summing_to_one
from wcmdp.model._transitions import GivenTransitions
from wcmdp.model.labels import Axis, Labels, axis_of, ordered, places_of
from wcmdp.tables import is_frame, is_series

_MAX_PERIOD = 100_000  # The most steps that a plan may have, so a longer cycle is of no use.

_Entry = TypeVar("_Entry")
_Changed = TypeVar("_Changed")


@attrs.frozen(eq=False, init=False, slots=False, repr=False)
class Signal(Value):
    """An exogenous Markov chain that all arms share, such as weather, demand or the hour.

    Its value is observed before acting, and actions do not affect it.

    Attributes
    ----------
    transitions
        ``[value, next value]``, dense or sparse.
    values
        Labels, by default 0, 1, and so on.
    initial
        The first value, or a distribution over them. By default, the long-run one.

    Examples
    --------
    >>> import wcmdp
    >>> wcmdp.Signal([[0.9, 0.1], [0.3, 0.7]], values=["low", "high"]).initial.round(2).tolist()
    [0.75, 0.25]
    """

    transitions: Rows
    values: Axis
    initial: Floats

    def __init__(
        self, transitions: object, values: Iterable[Hashable] | None = None, initial: object = None
    ) -> None:
        what = "the signal's transitions"
        axis = None if values is None else axis_of(values, None, "signal value", as_text=False)
        try:
            given = GivenTransitions([transitions], what, [None, None, axis])
        except ModelError as error:
            raise ModelError(f"{what} must be one square matrix: {error}") from None
        if axis is None:
            keys = given.keys[-2] if isinstance(given.keys[-2], tuple) else range(given.shape[-1])
            axis = axis_of(keys, None, "signal value", as_text=False)
        labels = axis_of(axis, given.shape[-1], "signal value")
        rows = given.rows(Labels(None, axis_of(None, 1, "action"), labels))
        check_and_rescale(
            rows, np.ones(len(labels), bool), lambda at: f"{what} from {labels[at]!r}", labels
        )
        if initial is None:
            start = long_run(sparse.csr_array(rows), np.full(len(labels), 1 / len(labels)))
        else:
            start = _distribution(initial, labels)
        frozen_rows = read_only(rows) if isinstance(rows, np.ndarray) else rows
        self.__attrs_init__(frozen_rows, labels, read_only(start))

    @staticmethod
    def cycle(period: int | Iterable[Hashable], initial: Hashable | None = None) -> "Signal":
        """A clock that runs through ``period`` values, or through these labels, from the first.

        Under a `Deadline` of as many steps, it gives each step its own data.
        """
        labels = period if isinstance(period, Iterable) else range(whole_number(period, "period"))
        if isinstance(labels, range) and len(labels) > _MAX_PERIOD:
            raise TooLargeError(f"a clock of {len(labels):,} passes the limit of {_MAX_PERIOD:,}")
        values = axis_of(labels, None, "signal value", as_text=False)
        now = np.arange(whole_number(len(values), "period"))
        transitions = sparse.csr_array((np.ones(len(now)), (now, (now + 1) % len(now))))
        return Signal(transitions, values, values[0] if initial is None else initial)

    def __repr__(self) -> str:
        return f"<Signal of {len(self.values)} values: {listed(self.values, 6)}>"


def _distribution(given: object, values: Axis) -> Floats:
    what = "the signal's initial"
    if given in values or isinstance(given, str) or not isinstance(given, Iterable):
        return np.where(np.arange(len(values)) == values.position(given, "signal value"), 1.0, 0.0)
    shares = ordered(given, {"signal value": values}, what, missing=0)
    if shares.shape != (len(values),) or not np.isfinite(shares).all():
        raise ModelError(f"{what} must be one of its values or {len(values)} shares, not {given!r}")
    return summing_to_one(shares, what)


@attrs.frozen(eq=False, init=False)
class BySignal(Value):
    """Transitions, rewards, a consumption or a budget, one for each value of the model's `Signal`.

    Attributes
    ----------
    values
        A list in the signal's order, or a mapping from its values.
    """

    values: Any

    def __init__(self, values: Iterable[object] | Mapping[Hashable, object]) -> None:
        if isinstance(values, Mapping) or is_series(values):
            self.__attrs_init__(dict(values.items()))
        elif isinstance(values, Iterable) and not (isinstance(values, str) or is_frame(values)):
            self.__attrs_init__(tuple(values))
        else:
            raise ModelError(
                f"BySignal takes a list or a mapping with one entry per value, not {values!r}"
            )


def variants(given: object) -> list[Any]:
    """Each entry of a `BySignal`, or else just ``given``."""
    if not isinstance(given, BySignal):
        return [given]
    return list(given.values.values() if isinstance(given.values, dict) else given.values)


def each_variant(
    given: _Entry | BySignal, change: Callable[[_Entry], _Changed]
) -> _Changed | BySignal:
    """Apply ``change`` to each entry of a `BySignal`, or else to ``given``."""
    if not isinstance(given, BySignal):
        return change(given)
    changed = list(map(change, variants(given)))
    is_keyed = isinstance(given.values, dict)
    return BySignal(dict(zip(given.values, changed, strict=True)) if is_keyed else changed)


def in_signal_order(given: _Entry, signal: Signal | None, what: str) -> _Entry | BySignal:
    """Check a `BySignal` against the signal, and list it in that order. Pass anything else on."""
    if not isinstance(given, BySignal):
        return given
    if signal is None:
        raise ModelError(f"{what} is given BySignal, but the model has no signal=")
    entries, values = variants(given), signal.values
    if len(entries) != len(values):
        raise ModelError(f"{what} has {len(entries)} entries for {len(values)} signal values")
    if not isinstance(given.values, dict):
        return given
    places = places_of(tuple(given.values), values, "signal value", what)
    return BySignal([entries[at] for at in np.argsort(places or range(len(entries)))])


def under(given: _Entry | BySignal, signal: int) -> _Entry:
    """The entry for one signal value of something that may depend on it."""
    return given.values[signal] if isinstance(given, BySignal) else given
