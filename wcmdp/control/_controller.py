"""A policy at work on one population."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from wcmdp._arrays import Counts, Floats, read_only, whole_number
from wcmdp._errors import ModelError, PolicyError, listed
from wcmdp.control._checked import are_whole
from wcmdp.control._engine import Engine, allocations_of
from wcmdp.control._roster import Roster
from wcmdp.layout import Layout, Moment, Population
from wcmdp.model import Model, arm_ids, by_index_or_label, by_label, ordered
from wcmdp.planning import balance_of, signal_index
from wcmdp.tables import is_series


class Controller:
    """Decides step by step for one population; get one from `Policy.controller`.

    Each call of `assign`, `act` or `allocate` is one step. What they return keeps every hard
    budget. With a `Signal`, each takes its present value as ``signal=``; a clock needs none.
    """

    def __init__(
        self,
        engine: Engine,
        roster: Roster | None = None,
        restart: Callable[[Population], Engine] | None = None,
    ) -> None:
        """``restart`` gives an engine for another population."""
        self._engine, self._restart = engine, restart
        self._roster = roster or Roster(engine.model, engine.arms, None)
        self._step, self._balance = 0, engine.population.opening_balance()
        self._signal: int | None = None  # Of the next decision, where it is known.
        self._last: tuple[Counts, Layout] = (
            np.zeros(engine.layout.allowed.shape, dtype=np.int64),
            engine.layout,
        )
        self.step = 0

    @property
    def _population(self) -> Population:
        return self._engine.population

    @property
    def model(self) -> Model:
        """The model under control."""
        return self._engine.model

    @property
    def arms(self) -> int:
        """The number of arms."""
        return self._engine.arms

    @property
    def horizon(self) -> int | None:
        """The steps that the policy plans, as given or as chosen; None if it makes no plan."""
        return self._engine.horizon

    @property
    def rng(self) -> Generator:
        """The source of all of the policy's randomness."""
        return self._engine.rng

    @property
    def step(self) -> int:
        """The number of the next decision, from 0. Set it to resume a deadline or a clock."""
        return self._step

    @step.setter
    def step(self, step: int) -> None:
        self._step, chain = whole_number(step, "step", least=0), self._population.chain
        self._signal = None
        if chain.is_clock and np.count_nonzero(chain.start) == 1:
            self._signal = chain.clock_after(self._step)

    @property
    def signal(self) -> Hashable | None:
        """The signal's value at the next decision; None if it is not known. It may be set."""
        if self.model.signal is None or self._signal is None:
            return None
        return self.model.signal.values.labels[self._signal]

    @signal.setter
    def signal(self, value: Hashable) -> None:
        self._signal = signal_index(self.model, value)

    @property
    def balance(self) -> Floats:
        """``[resource]``: budgets less use so far, for all arms, where a budget carries over.

        Set it to resume, with a list or by the resources' names.
        """
        return read_only(
            np.zeros(len(self._population.penalties)) if self._balance is None else self._balance
        )

    @balance.setter
    def balance(self, balance: object) -> None:
        values = balance_of(self._population, balance)
        if self._balance is not None:
            self._balance = values

    @property
    def budgets(self) -> Floats:
        """``[resource]``: the budgets for all arms together at this step, without any balance."""
        by_signal = self._population.budget_table.shape[1] > 1
        moment = self._moment(None) if by_signal else Moment(self._step)
        return read_only(self._population.totals(moment))

    @property
    def used(self) -> Floats:
        """``[resource]``: what all arms together used in the last decision."""
        allocation, layout = self._last
        return read_only(layout.used(allocation))

    def assign(self, states: object, signal: Hashable | None = None) -> Any:
        """Return each arm's action, given its state, both by label and never by index.

        A mapping from ids gives a dict, a series gives a series, and a list gives a list.

        Examples
        --------
        >>> import wcmdp
        >>> model = wcmdp.problem("maintenance", parts=1, crew=1)
        >>> controller = wcmdp.LPUpdate().controller(model, arms=2)
        >>> controller.assign({"A7": "broken", "B2": "new"})
        {'A7': 'replace', 'B2': 'run'}
        """
        actions = self._act(by_label(states, self.model.states, "state"), arm_ids(states), signal)
        labels = [self.model.actions.labels[action] for action in actions.tolist()]
        if is_series(states):
            return type(states)(labels, index=states.index, name="action")
        return dict(zip(states, labels, strict=True)) if isinstance(states, Mapping) else labels

    def act(self, states: object, signal: Hashable | None = None) -> Counts:
        """Return one action index per arm, given one state (index or label) per arm."""
        return self._act(
            by_index_or_label(states, self.model.states, "state"), arm_ids(states), signal
        )

    def _act(self, states: Counts, ids: list[Hashable] | None, signal: Hashable | None) -> Counts:
        self._check_time()
        moment = self._moment(signal)
        if len(states) != self.arms:
            raise ModelError(f"got {len(states)} states, but the controller has {self.arms} arms")
        places = self._roster.places(ids)
        cells = states if places is None else states[np.argsort(places)]
        if self.model.types is not None:
            cells = cells + len(self.model.states) * self._types()
        layout = self._engine.layout
        if not layout.present[cells].all():
            arm = int(layout.present[cells if places is None else cells[places]].argmin())
            where = layout.labels.cell(cells[arm if places is None else places[arm]])
            name = arm if ids is None else repr(ids[arm])
            raise ModelError(f"arm {name} is in {where}, a state which that type does not have")
        actions = self._engine.act(cells[None], moment)
        self._advance(allocations_of(layout, cells[None], actions)[0], moment)
        return actions[0] if places is None else actions[0, places]

    def _types(self) -> Counts:
        """``[arm]``. Ids that name types may show that the population is not the default one."""
        types = self._roster.types
        if types is None:
            return self._population.arm_types
        sizes = np.bincount(types, minlength=len(self._roster.model.types or ()))
        if self._restart is not None and not np.array_equal(sizes, self._population.sizes):
            self._engine = self._restart(self._roster.population(self.arms))
        return types

    def allocate(self, counts: object, signal: Hashable | None = None) -> Counts:
        """Return whole arms per ``[action, state]``, given the arms per ``[state]``.

        With types, both have a leading type axis. Policies that follow individual arms raise
        `NotApplicableError`.
        """
        self._check_time()
        moment = self._moment(signal)
        allocation = self._engine.allocate(self._read(counts), moment)[0]
        self._advance(allocation, moment)
        return self._engine.layout.public_pairs(allocation.copy())

    def _read(self, counts: object) -> Counts:
        layout, sizes = self._engine.layout, self._population.sizes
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
        have = np.add.reduce(found.reshape(len(sizes), -1), axis=1)
        if have.tolist() != sizes.tolist():
            at = int((have != sizes).argmax())
            which = f" of type {layout.labels.types[at]!r}" if layout.labels.types else ""
            raise ModelError(
                f"counts sum to {have[at]} arms{which}, but the controller has {sizes[at]}"
            )
        return row

    def _moment(self, signal: Hashable | None) -> Moment:
        value = self._signal if signal is None else signal_index(self.model, signal)
        if value is None:
            assert self.model.signal is not None  # No signal is a clock of one value.
            values = listed(self.model.signal.values)
            raise ModelError(f"give the signal's present value as signal=, one of {values}")
        return Moment(self._step, value, self._balance)

    def _advance(self, allocation: Counts, moment: Moment) -> None:
        population = self._population
        self._last, self._step = (allocation, population.layouts[moment.signal]), self._step + 1
        if self._balance is not None:
            self._balance = population.next_balance(
                self._balance, population.totals(moment), self.used
            )
        if len(population.layouts) > 1:
            later = population.chain.successors(moment.signal)
            self._signal = later[0][0] if len(later) == 1 else None

    def _go_to(self, moment: Moment) -> None:
        self._step, self._signal, self._balance = moment.step, moment.signal, moment.balance

    def _check_time(self) -> None:
        deadline = self._population.deadline
        if deadline is not None and self._step >= deadline:
            raise PolicyError(
                f"step {self._step} is past the deadline: steps run from 0 to {deadline - 1}"
            )
