"""A policy at work on one population."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcmdp._arrays import Array, floats, whole_number
from wcmdp._errors import ModelError, PolicyError
from wcmdp.layout import Population
from wcmdp.model import Model, indices
from wcmdp.policies._engine import Engine


class Controller:
    """Decides step by step for one population; get one from `Policy.controller`.

    Each call of `act` or `allocate` is one step. What they return keeps every budget.
    """

    def __init__(self, engine: Engine, kinds: Array | None = None) -> None:
        self._engine, self._population, self._layout = engine, engine.population, engine.layout
        self._kinds, self._step = kinds, 0
        self._shape = self._layout.pair_shape[:-2] + self._layout.pair_shape[-1:]
        self._last = np.zeros(self._layout.allowed.shape, dtype=np.int64)
        self._ones = np.ones(self._layout.states, dtype=np.int64)
        self._absent = np.flatnonzero(~self._layout.present)

    @property
    def model(self) -> Model:
        """The model under control."""
        return self._population.model

    @property
    def arms(self) -> int:
        """The number of arms."""
        return self._population.arms

    @property
    def rng(self) -> np.random.Generator:
        """The source of all of the policy's randomness."""
        return self._engine.rng

    @property
    def step(self) -> int:
        """The number of the next decision, from 0. Set it to resume before a deadline."""
        return self._step

    @step.setter
    def step(self, step: int) -> None:
        self._step = whole_number(step, "step", least=0)

    @property
    def budgets(self) -> Array:
        """``[resource]``: the budgets for all arms together, at this step."""
        return self._population.totals(self._step)

    @property
    def used(self) -> Array:
        """``[resource]``: what all arms together used in the last decision."""
        return self._population.used(self._last)

    def act(self, states: Any) -> Array:
        """Return one action index per arm, given one state (index or name) per arm."""
        self._check_time()
        cells = indices(states, self.model.states, "state")
        if len(cells) != self.arms:
            raise ModelError(f"got {len(cells)} states, but the controller has {self.arms} arms")
        if self._layout.types > 1:
            cells += self._layout.states * (
                self._population.arm_types if self._kinds is None else self._kinds
            )
        if not self._layout.present[cells].all():
            arm = int(self._layout.present[cells].argmin())
            where = self._layout.labels.cell(cells[arm])
            raise ModelError(f"arm {arm} is in {where}, a state which that type does not have")
        actions = self._engine.act(cells[None], self._step)[0]
        taken = np.bincount(actions * self._layout.cells + cells, minlength=self._last.size)
        self._last, self._step = taken.reshape(self._last.shape), self._step + 1
        return actions

    def allocate(self, counts: ArrayLike) -> Array:
        """Return whole arms per ``[action, state]``, given the arms per ``[state]``.

        With types, both have a leading type axis. Policies that follow individual arms raise
        `NotApplicableError`.
        """
        self._check_time()
        self._last = self._engine.allocate(self._read(counts), self._step)[0]
        self._step += 1
        return self._layout.public_pairs(self._last.copy())

    def _read(self, counts: ArrayLike) -> Array:
        found = counts if isinstance(counts, np.ndarray) and counts.dtype == np.int64 else None
        if found is None:
            given = floats(counts, "counts")
            if not (np.abs(given) < 2**62).all() or (given % 1).any():
                raise ModelError(f"counts must be whole numbers of arms, not {counts!r}")
            found = given.astype(np.int64)
        if found.shape != self._shape:
            raise ModelError(f"counts: got shape {found.shape}, expected {self._shape}")
        layout, sizes, row = self._layout, self._population.sizes, found.reshape(1, -1)
        if row[0, row.argmin()] < 0 or (len(self._absent) and row[0, self._absent].any()):
            cell = int(((row < 0) | (row * ~layout.present > 0)).argmax())
            raise ModelError(f"counts: {layout.labels.cell(cell)} cannot hold {row[0, cell]} arms")
        have = found.dot(self._ones)
        if (have != sizes).any() if layout.labels.types else have != self.arms:
            kind = int((have != sizes).argmax())
            which = f" of type {layout.labels.types[kind]!r}" if layout.labels.types else ""
            raise ModelError(
                f"counts sum to {np.ravel(have)[kind]} arms{which}, "
                f"but the controller has {sizes[kind]}"
            )
        return row

    def _check_time(self) -> None:
        deadline = self._population.deadline
        if deadline is not None and self._step >= deadline:
            raise PolicyError(
                f"step {self._step} is past the deadline: steps run from 0 to {deadline - 1}"
            )


def checked_allocation(population: Population, given: Any, counts: Array, step: int) -> Array:
    """Read what a user's policy returned as ``[action, cell]``; raise if it is no valid action."""
    layout = population.layout
    try:
        found = floats(given, "an allocation")
    except ModelError as error:
        raise PolicyError(f"at step {step}, {error}") from None
    if found.shape != layout.pair_shape:
        raise PolicyError(
            f"at step {step} the policy returned shape {found.shape}, "
            f"not arms per [action, state] = {layout.pair_shape}"
        )
    if not (np.abs(found) < 2**62).all() or (found % 1).any():
        raise PolicyError(f"at step {step} the policy returned numbers that are not whole arms")
    allocation = layout.private_pairs(found.astype(np.int64))
    check(population, allocation[None], counts[None], step)
    return allocation


def check(population: Population, allocations: Array, counts: Array, step: int) -> None:
    """Raise if any of ``[row, action, cell]`` breaks a budget or the mask, or loses an arm."""
    fault = population.fault(allocations, counts, step)
    if fault is not None:
        raise PolicyError(f"at step {step} the policy {fault[1]}")
