"""Running a policy on real arms, one decision at a time.

`Controller.propose` reads the arms' states and the *facts* of the step, which are any changed
budget totals and any forced or forbidden actions. It passes them to the policy's engine, which for
LP-update is `Pipeline`, and then rolls the engine back. `Controller.commit` adopts the state that
the engine had reached, and advances the step.
"""

import copy
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple, Protocol, cast

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats, read_only, whole_number
from wcmdp._util.errors import InfeasibleError, ModelError, PolicyError, listed
from wcmdp._util.files import PathLike
from wcmdp.control._checked import checked_engine, require_snapshots
from wcmdp.control._decision import Decision
from wcmdp.control._engine import Engine, Snapshot, allocations_of
from wcmdp.control._facts import ArmsToday, read_counts, read_totals, shaped_like
from wcmdp.control._overdrafts import balance_after, without_deep_overdrafts
from wcmdp.control._progress import Progress, SavedState, Time, resumed, saved
from wcmdp.control._proposals import Proposal, ProposingEngine
from wcmdp.control._roster import Roster
from wcmdp.control._snapshots import for_types_of, reindexed
from wcmdp.control._state_file import read_state, type_names, write_state
from wcmdp.layout import Moment, Population
from wcmdp.model import Model, arm_ids, by_index_or_label, by_label
from wcmdp.planning import balance_of, signal_index


class _Policy(Protocol):
    """What a controller needs of a `Policy`."""

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine: ...


class SupportsItems(Protocol):
    """A mapping, or anything else with ``items()``, such as a pandas series."""

    def items(self) -> Iterable[tuple[Hashable, object]]:
        """The keys with their values."""


class _Checkpoint(NamedTuple):
    """The arms, the engine's state and the random state: all that a decision changes but time."""

    roster: Roster
    engine: ProposingEngine
    snapshot: Snapshot
    random_state: Mapping[str, object]


class _PendingCommit(NamedTuple):
    """What a `Decision` carries so that `Controller.commit` can apply it."""

    version: object  # The controller's `_version` when it proposed.
    after: _Checkpoint  # The state to adopt.
    order: Counts | slice  # [slot of the roster]: the arm's position in the given states
    proposal: Proposal


class Controller:
    """Decides step by step; get one from `Policy.controller`.

    Each call of `commit`, `assign`, `act` or `allocate` is one step. Its decisions keep every hard
    budget. With a `Signal`, each takes its present value as ``signal=``; a clock needs none.
    Controllers can be pickled and copied.
    """

    def __init__(
        self,
        policy: _Policy,
        roster: Roster,
        rng: Generator,
        engine: ProposingEngine | None = None,
    ) -> None:
        self._policy, self._roster, self._rng = policy, roster, rng
        # The model as it was given, which a state file must match. The roster's may gain a type.
        self._identity = roster.model
        self._population = roster.population() if engine is None else engine.population
        # The engine starts only once the arms are known. A restored snapshot is held until then.
        self._started_engine, self._waiting_snapshot = engine, Snapshot()
        # The engine that was built last, kept so that repeated proposals for a changed set of arms
        # do not build it again.
        self._cached_engine: ProposingEngine | None = None
        self._used: Floats = np.zeros(len(self._population.penalties))
        # `_version` is a token that is replaced at every change, to detect stale decisions.
        self._time, self._version, self._last_commit = Time(0, None, None), object(), object()
        self.step = 0
        if roster.fixed is not None:
            self._engine  # noqa: B018  Start it now, so that an unsuitable model fails early.

    @property
    def _engine(self) -> ProposingEngine:
        if self._started_engine is None:
            self._started_engine = self._engine_for(self._population)
            if self._waiting_snapshot:
                self._started_engine.restore(self._waiting_snapshot)
        return self._started_engine

    def _engine_for(self, population: Population) -> ProposingEngine:
        """An engine for this model and these numbers of arms, reused if one is at hand."""
        for engine in filter(None, (self._started_engine, self._cached_engine)):
            if engine.model is population.model and np.array_equal(
                engine.population.sizes, population.sizes
            ):
                return engine
        self._cached_engine = checked_engine(self._policy.start_engine(population, self._rng, 1))
        return self._cached_engine

    @property
    def model(self) -> Model:
        """The model under control."""
        return self._population.model

    @property
    def arms(self) -> int:
        """The number of arms; where that may change, as of the last decision, and at first 0."""
        return self._roster.count or 0

    @property
    def horizon(self) -> int | None:
        """The steps that the policy plans, as given or as chosen; None if it makes no plan."""
        return self._engine.horizon if self.arms else getattr(self._policy, "horizon", None)

    @property
    def rng(self) -> Generator:
        """The source of all of the policy's randomness."""
        return self._rng

    def _set_time(self, time: Time) -> None:
        self._time, self._version = time, object()

    @property
    def step(self) -> int:
        """The number of the next decision, from 0. Set it to resume a deadline or a clock."""
        return self._time.step

    @step.setter
    def step(self, step: int) -> None:
        step, chain = whole_number(step, "step", least=0), self._population.chain
        is_known = chain.is_clock and np.count_nonzero(chain.start) == 1
        signal = chain.clock_after(step) if is_known else None
        self._set_time(self._time._replace(step=step, signal=signal))

    @property
    def signal(self) -> Hashable | None:
        """The signal's value at the next decision; None if it is not known. It may be set."""
        if self.model.signal is None or self._time.signal is None:
            return None
        return self.model.signal.values.labels[self._time.signal]

    @signal.setter
    def signal(self, value: Hashable) -> None:
        self._set_time(self._time._replace(signal=signal_index(self.model, value)))

    @property
    def balance(self) -> Floats:
        """``[resource]``: budgets less use so far, for all arms, where a budget carries over.

        Set it to resume, with a list or by the resources' names.
        """
        balance = self._balance_for(self._population)
        return read_only(np.zeros(len(self._used)) if balance is None else balance)

    @balance.setter
    def balance(self, balance: object) -> None:
        values = balance_of(self._population, balance, self._population.opening_balance())
        self._set_time(
            self._time._replace(balance=values if self._population.has_balance else None)
        )

    def _balance_for(self, population: Population) -> Floats | None:
        return population.opening_balance() if self._time.balance is None else self._time.balance

    @property
    def budgets(self) -> Floats:
        """``[resource]``: the budgets for all arms together at this step, without any balance."""
        by_signal = self._population.budget_table.shape[1] > 1
        moment = Moment(self.step, self._signal_now(None) if by_signal else 0)
        return read_only(self._population.totals(moment))

    @property
    def used(self) -> Floats:
        """``[resource]``: what all arms together used in the last step."""
        return read_only(self._used)

    def propose(
        self,
        states: object,
        signal: Hashable | None = None,
        totals: Mapping[str, object] | None = None,
        force: SupportsItems | None = None,
        forbid: SupportsItems | None = None,
        types: object = None,
    ) -> Decision:
        """Decide on this step's actions without changing the controller; `commit` applies them.

        Parameters
        ----------
        states, signal
            As in `assign`. Arms in a list have their positions as ids.
        totals
            Today's budget for all arms, by resource. It lasts one step, as do the next two.
        force, forbid
            By id: the action that an arm must take, and the actions that it cannot.
        types
            By id: the types of new arms. They are remembered.

        Examples
        --------
        >>> import wcmdp
        >>> controller = wcmdp.LPUpdate().controller(wcmdp.problem("maintenance", parts=1, crew=1))
        >>> today = {"A7": "broken", "B2": "new"}
        >>> controller.propose(today, totals={"crew": 0}).records()[0]["blocked_by"]
        'crew'
        """
        state_indices = by_label(states, self.model.states, "state")
        return self._propose(states, state_indices, signal, totals, force, forbid, types)

    def commit(self, decision: Decision, done: SupportsItems | None = None) -> None:
        """Record that a decision was carried out, and go on to the next step.

        ``done`` gives, by id, the actions that differed from the decision. They are charged even if
        they exceed a budget; a cumulative one then allows nothing until it is repaid.
        """
        if not isinstance(decision, Decision):
            raise ModelError(f"commit takes what propose returns, not {type(decision).__name__}")
        pending, arms = cast(_PendingCommit, decision._pending), decision._arms
        if pending is self._last_commit:
            raise PolicyError(f"the decision of step {decision.step} is already committed")
        if pending.version is not self._version:
            raise PolicyError(
                f"the decision of step {decision.step} is stale: the controller has changed since, "
                "or is not the one that proposed it; propose again"
            )
        changed, actions = arms.one_action_each(done, "done"), decision._taken.copy()
        actions[list(changed)] = list(changed.values())
        self._adopt(pending.after)
        order, moment = pending.order, decision._moment
        self._engine.observe(moment, pending.proposal, arms.cells[order], actions[order])
        allocation = allocations_of(arms.layout, arms.cells[None], actions[None])[0]
        self._advance(allocation, moment)
        self._last_commit = pending

    def assign(self, states: object, signal: Hashable | None = None) -> Any:
        """Return each arm's action, given its state, both by label and never by index.

        A mapping from ids gives a dict, a series gives a series, and a list gives a list. It is
        `propose`, then `commit`.

        Examples
        --------
        >>> import wcmdp
        >>> model = wcmdp.problem("maintenance", parts=1, crew=1)
        >>> wcmdp.LPUpdate().controller(model).assign({"A7": "broken", "B2": "new"})
        {'A7': 'replace', 'B2': 'run'}
        """
        state_indices = by_label(states, self.model.states, "state")
        return self._propose_and_commit(states, state_indices, signal).actions

    def act(self, states: object, signal: Hashable | None = None) -> Counts:
        """Return one action index per arm, given one state (index or label) per arm."""
        state_indices = by_index_or_label(states, self.model.states, "state")
        return self._propose_and_commit(states, state_indices, signal)._taken

    def _propose_and_commit(
        self, given: object, states: Counts, signal: Hashable | None
    ) -> Decision:
        decision = self._propose(given, states, signal, commits_at_once=True)
        self.commit(decision)
        return decision

    def _snapshot(self) -> Snapshot:
        engine = self._started_engine
        return self._waiting_snapshot if engine is None else engine.snapshot()

    def _adopt(self, checkpoint: _Checkpoint) -> None:
        """Make the checkpoint the controller's present state."""
        self._roster, self._started_engine = checkpoint.roster, checkpoint.engine
        self._population = checkpoint.engine.population
        self._rng.bit_generator.state = checkpoint.random_state
        checkpoint.engine.restore(checkpoint.snapshot)

    @contextmanager
    def _rolled_back(self, engine: ProposingEngine, snapshot: Snapshot) -> Iterator[None]:
        """Run an engine from ``snapshot``, and then restore its state and the random state."""
        original, random_state = engine.snapshot(), self._rng.bit_generator.state
        try:
            engine.restore(snapshot or original)
            yield
        finally:
            engine.restore(original)
            self._rng.bit_generator.state = random_state

    def _propose(
        self,
        given: object,
        states: Counts,
        signal: Hashable | None,
        totals: object = None,
        force: object = None,
        forbid: object = None,
        types: object = None,
        commits_at_once: bool = False,
    ) -> Decision:
        """Turn the arms into cells, ask the engine for their actions, and roll the engine back.

        ``given`` is the user's argument, which holds any ids, and ``states`` its state indices.
        With ``commits_at_once``, the engine need not support snapshots.
        """
        signal_value, ids = self._signal_now(signal, is_deciding=True), arm_ids(given)
        roster, slots = self._roster.with_arms(ids, len(states), types)
        population, snapshot = self._population, self._snapshot()
        # If arms have joined or left, carry what the engine remembers over to the new roster.
        if roster is not self._roster:
            population = roster.population()
            snapshot = reindexed(snapshot, "arms", roster.previous_slots(self._roster))
            snapshot = for_types_of(roster.model, snapshot, type_names(self.model))
        # A cell is a type and a state. For identical arms it is just the state.
        layout, cells = population.layouts[signal_value], states
        if layout.types > 1:
            slot_types = population.arm_types if roster.types is None else roster.types
            cells = states + layout.states * (slot_types if slots is None else slot_types[slots])
        arms = ArmsToday(layout, range(len(states)) if ids is None else ids, cells)
        for arm in np.flatnonzero(~layout.present[cells])[:1]:
            where = layout.labels.cell(cells[arm])
            raise ModelError(
                f"arm {arms.ids[arm]!r} is in {where}, a state which that type does not have"
            )
        todays_totals, is_open = read_totals(population, totals), arms.open_actions(force, forbid)
        has_restrictions = force is not None or forbid is not None
        is_restricted = has_restrictions and len(arms.restricted_arms(is_open))
        engine = self._engine_for(population)
        moment = self._moment(engine.population, signal_value, todays_totals)
        # The engine sees the arms in the roster's order, which is stable from step to step.
        order = slice(None) if slots is None else np.argsort(slots)
        if not commits_at_once:
            require_snapshots(engine)
        with self._rolled_back(engine, snapshot):
            try:
                restricted = is_open[:, order] if is_restricted else None
                proposal = engine.propose(cells[order], restricted, moment)
            except InfeasibleError as error:
                raise arms.explained_error(error, is_open, engine.population, moment) from None
            after = _Checkpoint(roster, engine, engine.snapshot(), self._rng.bit_generator.state)
        actions = np.empty_like(cells)
        actions[order] = proposal.actions
        pending = _PendingCommit(self._version, after, order, proposal)
        return Decision(
            shaped_like(given), arms, actions, is_open, engine.population, moment, proposal, pending
        )

    def allocate(self, counts: object, signal: Hashable | None = None) -> Counts:
        """Return whole arms per ``[action, state]``, given the arms per ``[state]``.

        With types, both have a leading type axis. Policies that follow individual arms raise
        `NotApplicableError`.
        """
        signal_value = self._signal_now(signal, is_deciding=True)
        row = read_counts(self._population.layout, counts)
        sizes = np.add.reduce(row.reshape(len(self._population.sizes), -1), axis=1)
        if not self._roster.count or sizes.tolist() != self._population.sizes.tolist():
            roster, snapshot = self._roster.resized(sizes, self._population.sizes), self._snapshot()
            engine = self._engine_for(roster.population())
            self._adopt(_Checkpoint(roster, engine, snapshot, self._rng.bit_generator.state))
        moment = self._moment(self._population, signal_value, {})
        allocation = self._engine.allocate(row, moment)[0]
        self._advance(allocation, moment)
        return self._population.layout.public_pairs(allocation.copy())

    def _signal_now(self, signal: Hashable | None, is_deciding: bool = False) -> int:
        """The index of the signal's present value: the one given, or else the one predicted."""
        deadline = self._population.deadline
        if is_deciding and deadline is not None and self.step >= deadline:
            raise PolicyError(
                f"step {self.step} is past the deadline: steps run from 0 to {deadline - 1}"
            )
        value = self._time.signal if signal is None else signal_index(self.model, signal)
        if value is None:
            assert self.model.signal is not None  # No signal is a clock of one value.
            values = listed(self.model.signal.values)
            raise ModelError(f"give the signal's present value as signal=, one of {values}")
        return value

    def _moment(self, population: Population, signal: int, totals: dict[int, float]) -> Moment:
        """The step, signal, balance and totals that the engine decides under."""
        moment = Moment(self._time.step, signal, self._balance_for(population))
        if totals:
            moment = population.with_totals(moment, totals)
        return without_deep_overdrafts(population, moment)

    def _advance(self, allocation: Counts, moment: Moment) -> None:
        """Charge an allocation's use to the balance, and move to the next step."""
        population = self._population
        self._used = population.layouts[moment.signal].used(allocation)
        if (balance := self._balance_for(population)) is not None:
            balance = balance_after(population, moment, balance, self._used)
        next_signal: int | None = 0
        if len(population.layouts) > 1:  # Its next value is known only if certain, as a clock's is.
            successors = population.chain.successors(moment.signal)
            next_signal = successors[0][0] if len(successors) == 1 else None
        self._time = Time(moment.step + 1, next_signal, balance)
        self._version = object()

    def _progress(self) -> Progress:
        random_state = self._rng.bit_generator.state
        return Progress(self._roster, self._time, self._used, self._snapshot(), random_state)

    def _resume(self, progress: Progress) -> None:
        self._roster, self._population = progress.roster, progress.roster.population()
        self._cached_engine, self._started_engine, self._waiting_snapshot = (
            self._started_engine,
            None,
            progress.snapshot,
        )
        self._used, self._rng.bit_generator.state = progress.used, progress.random_state
        self._set_time(progress.time)

    def save(self, path: PathLike) -> None:
        """Write all that the controller remembers to a JSON file, which is replaced in one step."""
        write_state(path, saved_state_of(self))

    def restore(self, path: PathLike) -> None:
        """Resume from a file of `save`, exactly as the controller that wrote it would.

        A file that is damaged, or of another model or kind of policy, is refused.
        """
        resume_from(self, read_state(path), path)

    def __reduce__(self) -> tuple[object, ...]:
        parts = self._policy, self._identity, self._roster.fixed, copy.deepcopy(self._rng)
        return _copied, (*parts, saved_state_of(self))


def saved_state_of(controller: Controller) -> dict[str, object]:
    """All that a controller remembers, as plain values and arrays."""
    require_snapshots(controller._started_engine)
    return dict(saved(controller._progress(), controller._identity, controller._policy))


def resume_from(controller: Controller, state: Mapping[str, object], source: object) -> None:
    """Resume from a saved state. Nothing changes unless all of it matches the controller."""
    now, read = controller._progress(), cast(SavedState, state)
    controller._resume(resumed(read, now, controller._identity, controller._policy, source))


def _copied(
    policy: _Policy, model: Model, arms: int | None, rng: Generator, state: dict[str, object]
) -> Controller:
    controller = Controller(policy, Roster(model, None), rng)
    controller._roster = Roster(model, arms)
    resume_from(controller, state, "the copy")
    return controller
