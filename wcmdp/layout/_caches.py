"""Caches that last from one decision to the next."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from wcmdp._util.arrays import Array
from wcmdp.layout._population import Moment, Population

_Built = TypeVar("_Built")
# The memory for one cache of answers, traded against computing them again. Set by judgement: each
# block of replications has separate caches, so one must stay small.
_CACHE_BYTES = 2**24
_ENTRY_BYTES = 300  # Python's approximate overhead for one entry, beside its arrays.


class ByMoment(Generic[_Built]):
    """Caches an object for each signal value. Under a deadline, each step builds them anew."""

    def __init__(self, population: Population, build: Callable[[Moment], _Built]) -> None:
        self._timed, self._build = population.deadline is not None, build
        self._step = 0
        self._built: dict[int, _Built] = {}

    def at(self, moment: Moment) -> _Built:
        """The object for ``moment``, built on first use."""
        if self._timed and moment.step != self._step:
            self._step, self._built = moment.step, {}
        if moment.signal not in self._built:
            self._built[moment.signal] = self._build(moment)
        return self._built[moment.signal]


class AnswerCache:
    """Memoises a deterministic function of the counts of arms.

    A full cache is emptied. If it had too few hits by then, it is switched off for good.
    """

    def __init__(self, population: Population) -> None:
        self._timed, layout = population.deadline is not None, population.layout
        self._capacity = _CACHE_BYTES // (8 * layout.allowed.size + 8 * layout.cells + _ENTRY_BYTES)
        self._answers: dict[tuple[object, ...], Array] = {}
        self._hits = 0

    def answers(self, counts: Array, moment: Moment, rule: Callable[[Array], Array]) -> Array:
        """The answer for each row of ``counts``; ``rule`` is called on the uncached rows only."""
        answers = self._answers
        if len(answers) + len(counts) > self._capacity:
            if self._hits <= len(answers) // 2:
                self._capacity = 0
            self._hits = 0
            answers.clear()
        if not self._capacity or moment.totals is not None:
            return rule(counts)
        balance = None if moment.balance is None else moment.balance.tobytes()
        when = moment.step if self._timed else 0, moment.signal, balance
        keys = [(when, row.tobytes()) for row in counts]
        new = {key: row for row, key in enumerate(keys) if key not in answers}
        self._hits += len(keys) - len(new)
        if new:
            rows = counts if len(new) == len(keys) else counts[list(new.values())]
            answers.update(zip(new, rule(rows), strict=True))
        return np.array([answers[key] for key in keys])
