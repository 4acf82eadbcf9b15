"""Learning the transitions while acting."""

import math
from typing import Any, TypedDict, cast

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp._util.errors import InfeasibleError, ModelError, NotApplicableError, TooLargeError
from wcmdp.control import Engine, Policy, PolicyLike, Proposal, ProposingEngine, engine_of, name_of
from wcmdp.layout import Moment, Population
from wcmdp.learning._fit import Fit
from wcmdp.learning.chains import MAX_ENTRIES, dirichlet, learned_prior, weak_prior
from wcmdp.model import BySignal, Labels, positions_in
from wcmdp.policies import LPUpdate, check_tracked

# These constants are set by judgement.
# A draw is kept for the steps so far divided by this. Drawing more often uses new data sooner, but
# each draw needs a new plan.
_STEPS_PER_REDRAW = 25
_POOLED_FROM = 30  # Types from which a prior is learned from them all; fewer say too little.
_REDRAWS = 5  # Tries before giving up, for a policy that does not apply to every draw.
# A row of a fit with fewer pseudo-counts gets a uniform one more, so that it is still explored.
_UNEXPLORED = 2


def _checked_policy(policy: PolicyLike) -> PolicyLike:
    if policy is None:
        return LPUpdate()
    name_of(policy)
    return policy


@attrs.frozen
class Learner(Policy):
    """Learns from successive `Controller.act` or `Controller.assign` calls, by posterior sampling.

    It draws transitions from what it has seen, acts on them for a while, and draws again. It takes
    all else from the model, but never its transitions. Arms of one type share what is learned, so
    give each arm a type where they differ.

    Attributes
    ----------
    policy
        What plans on each draw; LP-update by default.
    start
        A `Fit` to start from. Without one, all transitions are equally likely at first.
    """

    policy: PolicyLike = attrs.field(default=None, converter=_checked_policy)
    start: Fit | None = attrs.field(default=None)

    @start.validator
    def _is_a_fit(self, _: object, start: object) -> None:
        if not isinstance(start, Fit | None):
            raise ModelError(f"start must be what wcmdp.fit returns, not {type(start).__name__}")

    @property
    def name(self) -> str:
        """For example ``learning LP-update``."""
        return f"learning {name_of(self.policy)}"

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        check_tracked(population.arms, replications)
        return _Learning(self, population, rng, replications)


def _counts_from(fit: Fit, labels: Labels) -> Floats:
    """The fit's posterior as counts, on a model's axes. A type that it lacks gets the prior."""
    posterior, whose = fit._posterior, "the fit"
    counts = posterior.for_learning()
    counts += np.where(
        counts.sum(axis=3, keepdims=True) < _UNEXPLORED,
        posterior.possible / posterior.possible.shape[2],
        0,
    )
    types: Counts = np.zeros(labels.shape[0], dtype=np.int64)
    if fit.types and labels.types:
        types = positions_in(fit.types, labels.types, "type", whose)
    elif fit.types:
        counts = posterior.steps.sum(axis=0)[None] + weak_prior(posterior.possible).counts
    actions = positions_in(fit.actions, labels.actions, "action", whose)
    states = positions_in(fit.states, labels.states, "state", whose)
    return counts[np.ix_(types, actions, states, states)]


@attrs.define(eq=False)
class _Memory:
    """What one replication has seen, and is acting on."""

    steps: Floats  # [signal value or 1, type, action, state, next state]
    decisions: int = 0
    next_draw: int = 0
    draws: Floats | None = None  # Shaped as the steps.
    engine: ProposingEngine | None = None
    last: tuple[int, int] = (-2, 0)  # The step and the signal of the last decision.
    arms: Counts | None = None  # [arm, 2]: their states and actions then; -1 for a new arm.


class _Snapshot(TypedDict):
    """Its keys are those of the state file."""

    types: Floats  # [type, 2, signal value, ...]: the steps counted, and the draw or -1 for none
    arms: Counts | None  # As in `_Memory`.
    times: list[int]  # `_Memory.decisions`, `next_draw`, and the two numbers of `last`.
    policy: dict[str, object]  # The snapshot of the engine that plans on the draw.


class _Learning(ProposingEngine):
    by_arm = True

    def __init__(
        self, policy: Learner, population: Population, rng: Generator, replications: int
    ) -> None:
        super().__init__(population, rng)
        self._policy, labels = policy.policy, self.layout.labels
        # Only whether the model's transitions depend on the signal is read, not their values.
        self._by_signal = isinstance(self.model.transitions, BySignal)
        shape = (
            len(population.layouts) if self._by_signal else 1,
            *labels.shape,
            len(labels.states),
        )
        if replications * math.prod(shape) > MAX_ENTRIES:
            raise TooLargeError(
                f"learning would pass the limit of {MAX_ENTRIES:,} probabilities, "
                "over all replications"
            )
        self._present = self.layout.by_type(self.layout.present)[:, None, None]
        self._prior = None if policy.start is None else _counts_from(policy.start, labels)
        # The engines of the last two draws, so that restoring a snapshot need not plan again.
        self._engines: dict[bytes, ProposingEngine] = {}
        self._methods = set[str]()
        self._memories = [_Memory(np.zeros(shape)) for _ in range(replications)]

    def _draw(self, steps: Floats) -> Floats:
        prior = self._prior
        if prior is None and len(steps) >= _POOLED_FROM and steps.any():
            prior = learned_prior(
                steps, np.ones(steps.shape[1:], dtype=bool), self.rng, most=1
            ).counts
        if prior is None:
            prior = np.full(steps.shape[1:], min(1, 2 / self.layout.states))
        return dirichlet((steps + prior) * self._present, self.rng)

    def _engine_on(self, draws: Floats) -> ProposingEngine:
        transitions = draws if self.model.types else draws[:, 0]
        model = self.model.replace(
            transitions=BySignal(transitions) if self._by_signal else transitions[0]
        )
        population = Population(model, self.arms, self.population.sizes)
        return engine_of(self._policy, population, self.rng, 1)

    def _plan_on_a_draw(self, memory: _Memory, tries: int = _REDRAWS) -> None:
        memory.draws = np.array(list(map(self._draw, memory.steps)))
        try:
            memory.engine = self._engine_on(memory.draws)
        except (NotApplicableError, InfeasibleError):
            if tries == 1:
                raise
            self._plan_on_a_draw(memory, tries - 1)

    @property
    def methods(self) -> set[str]:
        return self._methods

    def _memory_at(self, moment: Moment) -> _Memory:
        return self._memories[0 if isinstance(moment.rows, slice) else moment.rows[0]]

    def propose(self, cells: Counts, is_open: Flags | None, moment: Moment) -> Proposal:
        """Count the transitions that led to these cells, draw again if it is time, and decide."""
        memory, (types, states) = self._memory_at(moment), np.divmod(cells, self.layout.states)
        if memory.arms is not None and memory.last[0] + 1 == moment.step:
            transitions = (types, memory.arms[:, 1], memory.arms[:, 0], states)
            stayed = memory.arms[:, 0] >= 0
            counted = memory.steps[memory.last[1] if self._by_signal else 0]
            np.add.at(counted, tuple(part[stayed] for part in transitions), 1)
        if memory.engine is None or memory.decisions >= memory.next_draw:
            self._plan_on_a_draw(memory)
            memory.next_draw = memory.decisions + 1 + memory.decisions // _STEPS_PER_REDRAW
        assert memory.engine is not None
        return memory.engine.propose(cells, is_open, moment._replace(rows=slice(None)))

    def observe(self, moment: Moment, proposal: Proposal, cells: Counts, done: Counts) -> None:
        memory = self._memory_at(moment)
        if memory.engine is not None:
            memory.engine.observe(moment._replace(rows=slice(None)), proposal, cells, done)
        memory.last = moment.step, moment.signal
        memory.arms = np.column_stack([cells % self.layout.states, done])
        memory.decisions += 1
        self._methods.add(proposal.method)

    def act(self, cells: Counts, moment: Moment) -> Counts:
        actions = np.empty_like(cells)
        for at, row in enumerate(np.arange(len(self._memories))[moment.rows]):
            alone = moment._replace(rows=np.array([row]))
            proposal = self.propose(cells[at], None, alone)
            self.observe(alone, proposal, cells[at], proposal.actions)
            actions[at] = proposal.actions
        return actions

    def snapshot(self) -> dict[str, Any]:
        memory = self._memories[0]
        draws = np.full(memory.steps.shape, -1) if memory.draws is None else memory.draws
        if memory.engine is not None:
            self._engines = dict([*self._engines.items(), (draws.tobytes(), memory.engine)][-2:])
        snapshot = _Snapshot(
            types=np.moveaxis(np.stack([memory.steps, draws]), 2, 0),
            arms=memory.arms,
            times=[memory.decisions, memory.next_draw, *memory.last],
            policy={} if memory.engine is None else memory.engine.snapshot(),
        )
        return {**snapshot}

    def restore(self, snapshot: dict[str, Any]) -> None:
        if not snapshot:
            return
        saved = cast(_Snapshot, snapshot)
        steps, draws = np.moveaxis(saved["types"], 0, 2)
        decisions, next_draw, step, signal = saved["times"]
        memory = _Memory(
            steps.clip(0), decisions, next_draw, last=(step, signal), arms=saved["arms"]
        )
        if draws.min() >= 0:
            memory.draws = draws
            memory.engine = self._engines.get(draws.tobytes()) or self._engine_on(draws)
            memory.engine.restore(saved["policy"])
        self._memories[0] = memory
