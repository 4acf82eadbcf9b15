"""Caching slow, deterministic allocations by the counts that they were made for."""

from collections.abc import Callable
from typing import TypeAlias

from numpy.random import Generator

from wcmdp._util.arrays import Counts
from wcmdp.control.allocation import Allocator, FirstStage, Preferences
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import AnswerCache

# Computes a step's allocations. It is passed the first stage if that is already known.
Decide: TypeAlias = Callable[[StepProblem, FirstStage | None], Counts]


class CachedAllocator(Allocator):
    """Replaces an allocator and its improvers, and runs them only for counts not seen before."""

    def __init__(self, name: str, decide: Decide, cache: AnswerCache) -> None:
        self.name, self._decide, self._cache = name, decide, cache

    @staticmethod
    def accepts(step: StepProblem, preferences: Preferences) -> bool:
        return not step.has_facts

    def allocate(self, step: StepProblem, first: FirstStage, rng: Generator) -> Counts:
        def for_new_rows(counts: Counts) -> Counts:
            if counts is step.counts:
                return self._decide(step, first)
            moment = step.moment._replace(rows=slice(None))
            return self._decide(step._replace(counts=counts, moment=moment), None)

        return self._cache.answers(step.counts, step.moment, for_new_rows)
