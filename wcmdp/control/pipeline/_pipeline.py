"""The engine of every built-in policy that plans or ranks. With LP-update, it is Algorithm 1."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp.control._engine import Snapshot, allocations_of, assigned_actions
from wcmdp.control._proposals import Outcome, Proposal, ProposingEngine
from wcmdp.control.allocation import (
    ALLOCATORS,
    Allocator,
    AllocatorType,
    FirstStage,
    Preferences,
    choose_allocator,
)
from wcmdp.control.improvement import Improver
from wcmdp.control.one_step import Classes, StepProblem
from wcmdp.control.pipeline._cached import CachedAllocator
from wcmdp.control.pipeline._martingale import MartingaleState
from wcmdp.control.pipeline._planner import Planner
from wcmdp.layout import AnswerCache, Moment
from wcmdp.planning.replanning import WarmStart


class _Parts(NamedTuple):
    """The allocator, which rounds a first stage to whole arms, and the improvers that follow it."""

    allocator: Allocator
    improvers: Sequence[Improver]


class _Snapshot(MartingaleState, total=False):
    """The pipeline's saved state. Its keys are fixed by the state file's format."""

    resources: list[str]  # The names that go with the arrays.
    plan: WarmStart


class Pipeline(ProposingEngine):
    """Plans, allocates, improves and observes, for all replications at once.

    The planner solves a linear program, whose *first stage* is the fractional allocation for this
    step. An allocator rounds that to whole arms. Improvers may then change a few arms, by looking
    at the next step. The correction does nothing unless a budget is to hold in expectation.
    """

    def __init__(
        self,
        planner: Planner,
        rng: Generator,
        replications: int,
        table: Sequence[AllocatorType] = ALLOCATORS,
    ) -> None:
        super().__init__(planner.population, rng)
        self._planner, self._table = planner, table
        self.route, self.horizon = planner.route, planner.horizon
        # Adjusts the balance that the plan sees. For most models it does nothing.
        self._correction = planner.correction(replications)
        self._usual_parts = WeakKeyDictionary[Preferences, _Parts]()
        self._cache, self._methods = AnswerCache(self.population), set[str]()

    # region algorithm-1
    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        """Algorithm 1 of Gast and Narasimha (2025): one step, from the observed counts."""
        outcome = self._decide(StepProblem(self.population, moment, counts))
        self._correction.observe(moment, outcome.step, outcome.allocations)
        return outcome.allocations

    def _decide(self, step: StepProblem) -> Outcome:
        """Solve the finite-horizon problem from the counts, and carry out its first stage."""
        step = self._correction.for_transitions(step)
        first = self._planner.plan(step)
        step = self._correction.for_rounding(step, first, self.rng)
        return self._whole_arms(step, first, self._choose_parts(step, first))

    def _whole_arms(self, step: StepProblem, first: FirstStage, parts: _Parts) -> Outcome:
        """Round the first stage, and let each improver look at where that leads."""
        allocations = parts.allocator.allocate(step, first, self.rng)
        for improver in parts.improvers:
            for row, start in enumerate(allocations):
                allocations[row] = improver.improve(step, first, parts.allocator, row, start)
        return Outcome(step, first, allocations, parts.allocator.name)

    # endregion

    def _choose_parts(self, step: StepProblem, first: FirstStage) -> _Parts:
        """Choose the allocator and the improvers.

        The choice is reused for all steps with the same preferences, unless the user has changed a
        total or restricted an action.
        """
        if step.has_facts:
            return self._new_parts(step, first)
        parts = self._usual_parts.get(first.preferences)
        if parts is None:
            parts = self._usual_parts[first.preferences] = self._cached(
                self._new_parts(step, first)
            )
        return parts

    def _new_parts(self, step: StepProblem, first: FirstStage) -> _Parts:
        allocator = choose_allocator(step, first.preferences, self._table)
        self._methods.add(allocator.name)
        offered = self._planner.improvers(first.step)
        return _Parts(allocator, [each for each in offered if each.accepts(step, allocator)])

    def _cached(self, parts: _Parts) -> _Parts:
        """Slow parts whose result depends on the step alone are wrapped in a cache."""
        varies = parts.allocator.is_random or self._planner.warm_starts is not None
        if varies or not (parts.allocator.is_slow or parts.improvers):
            return parts

        def decide(step: StepProblem, first: FirstStage | None) -> Counts:
            return self._whole_arms(step, first or self._planner.plan(step), parts).allocations

        return _Parts(CachedAllocator(parts.allocator.name, decide, self._cache), ())

    @property
    def methods(self) -> set[str]:
        return self._methods

    def propose(self, cells: Counts, is_open: Flags | None, moment: Moment) -> Proposal:
        """`_decide` for one replication, whose actions are then assigned to the arms at random."""
        counts = np.bincount(cells, minlength=self.layout.cells)[None]
        outcome = self._decide(StepProblem(self.population, moment, counts))
        shuffled = self.rng.permutation(len(cells))
        actions = assigned_actions(outcome.allocations[0], cells, shuffled)
        if is_open is not None and not is_open[actions, np.arange(len(cells))].all():
            classes, class_of_arm = Classes.of_arms(self.layout, cells, is_open)
            outcome, taken = self._split_among(classes, outcome)
            actions = assigned_actions(taken, class_of_arm, shuffled)
        return Proposal(actions, outcome.method, outcome)

    def _split_among(self, classes: Classes, outcome: Outcome) -> tuple[Outcome, Counts]:
        """An outcome that respects forced and forbidden actions, and its ``[action, class]``.

        These restrictions are lazy constraints: they join the step's problem only if the
        unrestricted allocation cannot be split among the classes.
        """
        taken = classes.split(outcome.allocations[0])
        if taken is None:
            step, first = outcome.step._replace(restricted=classes), outcome.first
            outcome = self._whole_arms(step, first, self._choose_parts(step, first))
            taken = classes.split(outcome.allocations[0])
        assert taken is not None
        return outcome, taken

    def observe(self, moment: Moment, proposal: Proposal, cells: Counts, done: Counts) -> None:
        assert proposal.outcome is not None
        self._correction.observe(
            moment, proposal.outcome.step, allocations_of(self.layout, cells[None], done[None])
        )

    def law(self, counts: Counts, moment: Moment) -> tuple[Floats, Counts]:
        """The distribution of the allocator's result, with each allocation then improved."""
        step = StepProblem(self.population, moment, counts[None])
        first = self._planner.plan(step)
        allocator, improvers = self._choose_parts(step, first)
        probabilities, allocations = allocator.law(step, first, self.rng)
        for improver, at in product(improvers, range(len(allocations))):
            allocations[at] = improver.improve(step, first, allocator, 0, allocations[at])
        return probabilities, allocations

    def snapshot(self) -> Snapshot:
        snapshot = _Snapshot(resources=[entry.name for entry in self.layout.resources])
        if self._planner.warm_starts:
            snapshot["plan"] = self._planner.warm_starts[0].copy()
        return {**snapshot, **self._correction.snapshot()}

    def restore(self, snapshot: Snapshot) -> None:
        saved, warm_starts = cast(_Snapshot, snapshot), self._planner.warm_starts
        if saved.get("resources") != [entry.name for entry in self.layout.resources]:
            saved = _Snapshot()  # A group has come or gone, so the arrays no longer fit.
        if warm_starts is not None:
            warm_starts.clear()
            warm_starts.update({0: saved["plan"]} if saved.get("plan") else {})
        self._correction.restore(saved)
