"""What engines keep from one decision to the next."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from wcmdp._arrays import Counts
from wcmdp.layout import Moment, Population

_Built = TypeVar("_Built")
_BYTES = 2**24
_ENTRY_BYTES = 300  # What Python takes for one answer, apart from its numbers.


class ByMoment(Generic[_Built]):
    """Something built once for each signal value, and anew at each step before a deadline."""

    def __init__(self, population: Population, build: Callable[[Moment], _Built]) -> None:
        self._timed, self._build = population.deadline is not None, build
        self._step = 0
        self._built: dict[int, _Built] = {}

    def at(self, moment: Moment) -> _Built:
        """The one for ``moment``."""
        if self._timed and moment.step != self._step:
            self._step, self._built = moment.step, {}
        if moment.signal not in self._built:
            self._built[moment.signal] = self._build(moment)
        return self._built[moment.signal]


class Remembered:
    """Keeps a deterministic rule's answers by counts, while counts repeat often enough."""

    def __init__(self, rule: Callable[[Counts, Moment], Counts], population: Population) -> None:
        self._rule, self._timed, layout = rule, population.deadline is not None, population.layout
        self._room = _BYTES // (8 * layout.allowed.size + 8 * layout.cells + _ENTRY_BYTES)
        self._enabled = not population.has_balance
        self._answers: dict[tuple[int, int, bytes], Counts] = {}
        self._hits = 0

    def __call__(self, counts: Counts, moment: Moment) -> Counts:
        answers = self._answers
        if self._enabled and len(answers) + len(counts) > self._room:
            if self._hits <= len(answers) // 2:
                self._enabled = False
            self._hits = 0
            answers.clear()
        if not self._enabled:
            return self._rule(counts, moment)
        step = moment.step if self._timed else 0
        keys = [(step, moment.signal, row.tobytes()) for row in counts]
        new = {key: row for row, key in enumerate(keys) if key not in answers}
        self._hits += len(keys) - len(new)
        if new:
            rows = counts if len(new) == len(keys) else counts[list(new.values())]
            answers.update(zip(new, self._rule(rows, moment), strict=True))
        return np.array([answers[key] for key in keys])
