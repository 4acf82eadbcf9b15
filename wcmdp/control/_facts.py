"""Reading a step's *facts*: changed budget totals, and forced or forbidden actions."""

import math
import numbers
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np

from wcmdp._util.arrays import Counts, Flags
from wcmdp._util.errors import DEAD_END, InfeasibleError, ModelError, listed, suggestion
from wcmdp.control._checked import are_whole
from wcmdp.control.one_step import Classes
from wcmdp.layout import Layout, Moment, Population
from wcmdp.model import arm_ids, group_name, ordered
from wcmdp.tables import is_series


def read_totals(population: Population, given: object) -> dict[int, float]:
    """Read ``totals=`` as a mapping from the index of a resource to its total.

    A resource with groups takes one total that applies to each group, or a mapping by group.
    """
    if given is None:
        return {}
    if not hasattr(given, "items"):
        raise ModelError(f"totals must be a mapping by the resources' names, not {given!r}")
    resources, found = population.layout.resources, dict[int, float]()
    indices = {entry.name: [at] for at, entry in enumerate(resources)}
    for at, entry in enumerate(resources):
        if not entry.is_shared:
            indices.setdefault(entry.stated.name, []).append(at)
    # Names that cover many groups come first, so that a single group's total overrides them.
    for name, total in sorted(given.items(), key=lambda item: -len(indices.get(item[0], ()))):
        if name not in indices:
            raise ModelError(f"totals: unknown resource {name!r}; {suggestion(name, indices)}")
        if hasattr(total, "items"):
            groups = {f"{name}[{group_name(group)}]": amount for group, amount in total.items()}
            found |= read_totals(population, groups)
        elif isinstance(total, numbers.Real) and math.isfinite(total):
            found |= dict.fromkeys(indices[name], float(total))
        else:
            raise ModelError(f"today's total of {name!r} must be a finite number, not {total!r}")
    return found


class ArmsToday:
    """The arms of one decision, in the order in which the user gave them."""

    def __init__(self, layout: Layout, ids: Sequence[Hashable], cells: Counts) -> None:
        self.layout, self.ids, self.cells = layout, ids, cells

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {str(name): at for at, name in enumerate(self.ids)}

    def _entries(self, given: object, what: str) -> Iterator[tuple[int, object]]:
        """Each arm's position and value in a mapping by id. Errors name the argument ``what``."""
        if given is None:
            return
        if not hasattr(given, "items"):
            raise ModelError(f"{what} must be a mapping from ids to actions, not {given!r}")
        for name, entry in given.items():
            if str(name) not in self._positions:
                near = suggestion(name, self._positions)
                raise ModelError(f"{what}: arm {name!r} is not among today's; {near}")
            yield self._positions[str(name)], entry

    def _action(self, arm: int, label: object, what: str) -> int:
        actions = self.layout.labels.actions
        if (found := actions.find(label)) is None:
            near = suggestion(label, actions.names)
            raise ModelError(f"{what}: unknown action {label!r} for arm {self.ids[arm]!r}; {near}")
        return found

    def one_action_each(self, given: object, what: str) -> dict[int, int]:
        """Read a mapping from ids to allowed actions."""
        found = {arm: self._action(arm, label, what) for arm, label in self._entries(given, what)}
        for arm, action in found.items():
            if not self.layout.allowed[action, self.cells[arm]]:
                state = self.layout.labels.cell(self.cells[arm])
                name = self.layout.labels.actions[action]
                raise ModelError(
                    f"{what}: arm {self.ids[arm]!r} is in {state}, where {name!r} is not allowed"
                )
        return found

    def open_actions(self, force: object, forbid: object) -> Flags:
        """``[action, arm]``: the *open* actions, which each arm may take at this step."""
        found, actions = self.layout.allowed[:, self.cells], self.layout.labels.actions
        for arm, labels in self._entries(forbid, "forbid"):
            is_one = labels in actions or isinstance(labels, str)
            for label in labels if isinstance(labels, Iterable) and not is_one else [labels]:
                found[self._action(arm, label, "forbid"), arm] = False
            if not found[:, arm].any():
                raise ModelError(f"forbid leaves arm {self.ids[arm]!r} no action")
        for arm, action in self.one_action_each(force, "force").items():
            if not found[action, arm]:
                raise ModelError(
                    f"arm {self.ids[arm]!r} has {actions[action]!r} both forced and forbidden"
                )
            found[:, arm] = np.arange(len(actions)) == action
        return found

    def classes(self, is_open: Flags) -> Classes:
        """Group the arms that share a cell and the same open actions."""
        return Classes.of_arms(self.layout, self.cells, is_open)[0]

    def restricted_arms(self, is_open: Flags) -> Counts:
        """The arms for which ``force`` or ``forbid`` rules out an action that the model allows."""
        return np.flatnonzero((is_open != self.layout.allowed[:, self.cells]).any(axis=0))

    def explained_error(
        self, error: InfeasibleError, is_open: Flags, population: Population, moment: Moment
    ) -> InfeasibleError:
        """The error, extended to name the changed totals and restricted arms that help cause it."""
        layout, restricted = self.layout, self.restricted_arms(is_open)
        if moment.totals is not None:
            changed = np.flatnonzero(
                moment.totals != population.totals(moment._replace(totals=None))
            )
            given = ", ".join(
                f"{layout.resources[k].name}={moment.totals[k]:.12g}" for k in changed[:4]
            )
            error = InfeasibleError(
                f"with today's totals {given}, {error}".replace(f". {DEAD_END}", "")
            )
        if not len(restricted):
            return error
        lowest, highest = self.classes(is_open).use_range(layout)
        least, most = population.limits(moment)
        cells, reason = self.cells[restricted], str(error).replace(f". {DEAD_END}", "")
        # If one budget is out of reach on its own, name only the arms whose restrictions push its
        # use the wrong way.
        for k in np.flatnonzero((lowest > most) | (highest < least))[:1].tolist():
            sign = 1 if lowest[k] > most[k] else -1
            use = sign * layout.charge(np.eye(1, len(most), k)[0])[:, cells]
            usual = use.min(axis=0, where=layout.allowed[:, cells], initial=np.inf)
            restricted = restricted[
                use.min(axis=0, where=is_open[:, restricted], initial=np.inf) > usual
            ]
            amount = f"at least {lowest[k]:.12g}" if sign > 0 else f"at most {highest[k]:.12g}"
            reason = f"the arms use {amount} of {population.demand(k, moment)}"
        if not len(restricted):
            return error
        names = listed(self.ids[arm] for arm in restricted.tolist())
        return InfeasibleError(f"with what is forced or forbidden for arms {names}, {reason}")


def shaped_like(states: object) -> Callable[[list[Hashable]], object]:
    """A function that puts one label per arm in a dict, a series or a list, to match ``states``."""
    if is_series(states):
        series: Callable[..., object] = type(states)
        return partial(series, index=states.index, name="action")
    ids = arm_ids(states)
    return list if ids is None else lambda labels: dict(zip(ids, labels, strict=True))


def read_counts(layout: Layout, counts: object) -> Counts:
    """Read public arms per ``[(type,) state]`` as ``[1, cell]``."""
    if isinstance(counts, np.ndarray) and counts.dtype == np.int64:
        found = counts
    else:
        given = ordered(counts, layout.labels.state_axes(), "counts", missing=0)
        if not are_whole(given):
            raise ModelError(f"counts must be whole numbers of arms, not {counts!r}")
        found = given.astype(np.int64)
    shape = layout.pair_shape[:-2] + layout.pair_shape[-1:]
    if found.shape != shape:
        raise ModelError(f"counts: got shape {found.shape}, expected {shape}")
    row = found.reshape(1, -1)
    if row[0, row.argmin()] < 0 or (len(layout.absent) and row[0, layout.absent].any()):
        cell = int(((row < 0) | ((row > 0) & ~layout.present)).argmax())
        raise ModelError(f"counts: {layout.labels.cell(cell)} cannot hold {row[0, cell]} arms")
    return row
