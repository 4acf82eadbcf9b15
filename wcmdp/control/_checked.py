"""Checking what a user's policy answers."""

from collections.abc import Callable
from functools import partial

import numpy as np

from wcmdp._util.arrays import Counts, Floats, floats, tally
from wcmdp._util.errors import ModelError, NotApplicableError, PolicyError, listed
from wcmdp.control._engine import Engine, Snapshot, allocations_of
from wcmdp.control._proposals import ProposingEngine
from wcmdp.layout import Layout, Moment, Population
from wcmdp.model import ordered

_LARGEST = 2**62  # Whole numbers under this convert safely to 64-bit integers.


def are_whole(values: Floats) -> bool:
    """Whether all are whole numbers that fit 64 bits."""
    return bool((np.abs(values) < _LARGEST).all() and not (values % 1).any())


def _whole_numbers(
    read: Callable[[], Floats], shape: tuple[int, ...], what: str, step: int
) -> Counts:
    try:
        found = read()
    except ModelError as error:
        raise PolicyError(f"at step {step}, {error}") from None
    if found.shape != shape:
        raise PolicyError(
            f"at step {step} the policy returned shape {found.shape}, not {what} = {shape}"
        )
    if not are_whole(found):
        raise PolicyError(f"at step {step} the policy returned numbers that are not whole arms")
    return found.astype(np.int64)


def read_allocation(layout: Layout, given: object, step: int) -> Counts:
    """Read a public ``[(type,) action, state]`` as ``[action, cell]``."""
    read = partial(ordered, given, layout.labels.pair_axes(), "an allocation", missing=0)
    found = _whole_numbers(read, layout.pair_shape, "arms per [action, state]", step)
    return layout.private_pairs(found)


def check_allocations(
    population: Population, allocations: Counts, counts: Counts, moment: Moment
) -> None:
    """Raise if any of ``[row, action, cell]`` breaks a budget or the mask, or loses an arm."""
    fault = population.fault(allocations, counts, moment)
    if fault is not None:
        raise PolicyError(f"at step {moment.step} the policy {fault[1]}")


class CheckedEngine(ProposingEngine):
    """Wraps a user's engine, and checks each answer against the budgets and the allowed actions."""

    def __init__(self, engine: Engine) -> None:
        super().__init__(engine.population, engine.rng)
        self._engine, self.by_arm = engine, engine.by_arm
        self.route, self.horizon, self.name = engine.route, engine.horizon, type(engine).__name__

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        read = partial(floats, self._engine.allocate(counts.copy(), moment), "an allocation")
        shape = (len(counts), *self.layout.allowed.shape)
        allocations = _whole_numbers(read, shape, "arms per [row, action, cell]", moment.step)
        check_allocations(self.population, allocations, counts, moment)
        return allocations

    def act(self, cells: Counts, moment: Moment) -> Counts:
        if not self.by_arm:
            return super().act(cells, moment)
        read = partial(floats, self._engine.act(cells.copy(), moment), "the actions")
        actions = _whole_numbers(read, cells.shape, "actions per [row, arm]", moment.step)
        if not 0 <= actions.min() <= actions.max() < self.layout.actions:
            raise PolicyError(
                f"at step {moment.step} the policy took an action that does not exist"
            )
        allocations = allocations_of(self.layout, cells, actions)
        check_allocations(self.population, allocations, tally(cells, self.layout.cells), moment)
        return actions

    def law(self, counts: Counts, moment: Moment) -> tuple[Floats, Counts]:
        return self._engine.law(counts, moment)

    def snapshot(self) -> Snapshot:
        return self._engine.snapshot() if self._has_snapshots else {}

    def restore(self, snapshot: Snapshot) -> None:
        if self._has_snapshots:
            self._engine.restore(snapshot)

    @property
    def _has_snapshots(self) -> bool:
        engine_class = type(self._engine)
        return (
            engine_class.snapshot is not Engine.snapshot
            and engine_class.restore is not Engine.restore
        )

    @property
    def unsaved_memory(self) -> list[str]:
        """The attributes in which the engine may remember something that no snapshot holds."""
        if self._has_snapshots or self._engine.trusted:
            return []
        return sorted(vars(self._engine).keys() - vars(Engine(self.population, self.rng)).keys())


def checked_engine(engine: object) -> ProposingEngine:
    """What `Policy.start_engine` returned, ready to run."""
    if not isinstance(engine, Engine):
        raise PolicyError(f"start_engine must return a wcmdp.Engine, not {engine!r}")
    return engine if isinstance(engine, ProposingEngine) else CheckedEngine(engine)


def require_snapshots(engine: Engine | None) -> None:
    """Raise for a user's engine that keeps state but cannot be rolled back to a snapshot."""
    if isinstance(engine, CheckedEngine) and (names := engine.unsaved_memory):
        raise NotApplicableError(
            f"{engine.name} has its own memory ({listed(names, 3)}); "
            "to propose, save or copy, define its snapshot() and restore(snapshot)"
        )
