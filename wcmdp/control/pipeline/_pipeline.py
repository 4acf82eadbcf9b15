"""The engine of every built-in policy that plans or ranks. With LP-update, it is Algorithm 1."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast
from weakref import WeakKeyDictionary

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp.control._engine import allocations_of, dealt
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
from wcmdp.control.pipeline._martingale import MartingaleState
from wcmdp.control.pipeline._planner import Planner
from wcmdp.layout import Moment, Remembered
from wcmdp.planning.replanning import WarmStart


class _Parts(NamedTuple):
    """What turns a first stage into whole arms."""

    allocator: Allocator
    improvers: list[Improver]
    is_remembered: bool  # Whether the result is slow to work out, and depends on the step alone.


class _Snapshot(MartingaleState, total=False):
    """Its keys are those of the state file."""

    resources: list[str]  # The names that go with the arrays.
    plan: WarmStart


class Pipeline(ProposingEngine):
    """Plans, allocates, improves and observes, for all replications at once."""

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
        self._martingale = planner.martingale(replications)
        self._usual_parts = WeakKeyDictionary[Preferences, _Parts]()
        self._remembered, self._methods = Remembered(self.population), set[str]()

    # region algorithm-1
    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        """Algorithm 1 of Gast and Narasimha (2025): one step, from the observed counts."""
        step, first = self._plan(StepProblem(self.population, moment, counts))
        allocations = self._allocate(step, first, self._parts(step, first))
        self._martingale.observe(moment, step, allocations)
        return allocations

    def _plan(self, step: StepProblem) -> tuple[StepProblem, FirstStage]:
        """Solve the finite-horizon problem from the counts, and keep its first stage."""
        step = self._martingale.corrected_for_transitions(step)
        first = self._planner.plan(step)
        return self._martingale.corrected_for_rounding(step, first, self.rng), first

    def _whole_arms(self, step: StepProblem, first: FirstStage, parts: _Parts) -> Counts:
        """Round the first stage, and let each improver look at where that leads."""
        allocations = parts.allocator.allocate(step, first, self.rng)
        for improver in parts.improvers:
            for row, start in enumerate(allocations):
                allocations[row] = improver.improve(step, first, parts.allocator, row, start)
        return allocations

    # endregion

    def _allocate(self, step: StepProblem, first: FirstStage, parts: _Parts) -> Counts:
        """`_whole_arms`, looked up where the same counts have been seen before."""
        if not parts.is_remembered:
            return self._whole_arms(step, first, parts)

        def work_out(counts: Counts) -> Counts:
            if counts is step.counts:
                return self._whole_arms(step, first, parts)
            new = step._replace(counts=counts, moment=step.moment._replace(rows=slice(None)))
            return self._whole_arms(new, self._planner.plan(new), parts)

        return self._remembered.answers(step.counts, step.moment, work_out)

    def _parts(self, step: StepProblem, first: FirstStage) -> _Parts:
        """They are chosen once for all steps that have the same preferences and no facts."""
        parts = None if step.has_facts else self._usual_parts.get(first.preferences)
        if parts is None:
            allocator = choose_allocator(step, first.preferences, self._table)
            offered = self._planner.improvers(step)
            improvers = [improver for improver in offered if improver.accepts(step, allocator)]
            varies = allocator.is_random or self._planner.warm_starts is not None or step.has_facts
            parts = _Parts(
                allocator, improvers, bool(allocator.is_slow or improvers) and not varies
            )
            self._methods.add(allocator.name)
            if not step.has_facts:
                self._usual_parts[first.preferences] = parts
        return parts

    @property
    def methods(self) -> set[str]:
        return self._methods

    def propose(self, cells: Counts, is_open: Flags | None, moment: Moment) -> Proposal:
        """Forced and forbidden actions are lazy constraints: they enter only if they are broken."""
        counts = np.bincount(cells, minlength=self.layout.cells)[None]
        step, first = self._plan(StepProblem(self.population, moment, counts))
        parts = self._parts(step, first)
        allocations, shuffled = self._allocate(step, first, parts), self.rng.permutation(len(cells))
        actions = dealt(allocations[0], cells, shuffled)
        if is_open is not None and not is_open[actions, np.arange(len(cells))].all():
            classes, class_of_arm = Classes.of_arms(self.layout, cells, is_open)
            taken = classes.split(allocations[0])
            if taken is None:
                step = step._replace(restricted=classes)
                parts = self._parts(step, first)
                taken = classes.split(self._allocate(step, first, parts)[0])
            assert taken is not None
            actions = dealt(taken, class_of_arm, shuffled)
        return Proposal(actions, parts.allocator.name, Outcome(step, first))

    def observe(self, moment: Moment, proposal: Proposal, cells: Counts, done: Counts) -> None:
        assert proposal.outcome is not None
        allocations = allocations_of(self.layout, cells[None], done[None])
        self._martingale.observe(moment, proposal.outcome.step, allocations)

    def law(self, counts: Counts, moment: Moment) -> tuple[Floats, Counts]:
        step, first = self._plan(StepProblem(self.population, moment, counts[None]))
        allocator, improvers, _ = self._parts(step, first)
        chances, allocations = allocator.law(step, first, self.rng)
        for improver in improvers:
            for at, start in enumerate(allocations):
                allocations[at] = improver.improve(step, first, allocator, 0, start)
        return chances, allocations

    def snapshot(self) -> dict[str, Any]:
        snapshot = _Snapshot(resources=[entry.name for entry in self.layout.resources])
        if self._planner.warm_starts:
            snapshot["plan"] = self._planner.warm_starts[0].copy()
        return {**snapshot, **self._martingale.snapshot()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        saved, warm_starts = cast(_Snapshot, snapshot), self._planner.warm_starts
        if saved.get("resources") != [entry.name for entry in self.layout.resources]:
            saved = _Snapshot()  # A group has come or gone, so the arrays no longer fit.
        if warm_starts is not None:
            warm_starts.clear()
            warm_starts.update({0: saved["plan"]} if saved.get("plan") else {})
        self._martingale.restore(saved)
