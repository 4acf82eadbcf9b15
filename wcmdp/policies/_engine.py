"""What a running policy is inside the library: it decides for many replications at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np

from wcmdp._arrays import Array, rank_within
from wcmdp._errors import NotApplicableError
from wcmdp.layout import Population

T = TypeVar("T")


class Engine(ABC):
    """Holds all that changes while a policy runs. Each row of its arrays is a replication."""

    by_arm = False  # Whether it needs to know which arm is which.

    def __init__(self, population: Population, rng: np.random.Generator) -> None:
        self.population, self.layout, self.rng = population, population.layout, rng

    @abstractmethod
    def allocate(self, counts: Array, step: int) -> Array:
        """``[row, cell]`` arms to ``[row, action, cell]`` arms."""

    def act(self, cells: Array, step: int) -> Array:
        """``[row, arm]`` cells to ``[row, arm]`` actions. Arms in one cell are drawn by lot."""
        actions, size = np.empty_like(cells), self.layout.cells
        counts = np.array([np.bincount(row, minlength=size) for row in cells])
        for row, allocation in enumerate(self.allocate(counts, step)):
            lots = self.rng.permutation(cells.shape[1])
            order = lots[np.argsort(cells[row, lots], kind="stable")]
            place = cells[row, order]
            actions[row, order] = (allocation.cumsum(axis=0)[:, place] <= rank_within(place)).sum(0)
        return actions

    def law(self, counts: Array, step: int) -> tuple[Array, Array]:
        """The probabilities and the allocations for one ``[cell]``; by default, a sure one."""
        before = self.rng.bit_generator.state
        allocation = self.allocate(counts[None], step)
        if self.rng.bit_generator.state != before:
            raise NotApplicableError("its random draws have no known law; simulate it instead")
        return np.ones(1), allocation


class ArmEngine(Engine):
    """An engine whose decisions depend on which arm is which."""

    by_arm = True

    def allocate(self, counts: Array, step: int) -> Array:
        raise NotApplicableError(
            "this policy follows individual arms, so counts are not enough; "
            "use act(states), or simulate it"
        )


class ByStage(Generic[T]):
    """Something built once, or anew at each step before a deadline."""

    def __init__(self, deadline: int | None, build: Callable[[int], T]) -> None:
        self._timed, self._build = deadline is not None, build
        self._step, self._built = 0, build(0)

    def at(self, step: int) -> T:
        """The one for ``step``."""
        if self._timed and step != self._step:
            self._step, self._built = step, self._build(step)
        return self._built


class Remembered:
    """Keeps a deterministic rule's answers by counts, while counts repeat often enough."""

    def __init__(self, rule: Callable[[Array, int], Array], population: Population) -> None:
        self._rule, self._timed = rule, population.deadline is not None
        self._room = 2**24 // (
            8 * population.layout.allowed.size + 8 * population.layout.cells + 300
        )
        self._answers: dict[tuple[int, bytes], Array] = {}
        self._hits = 0

    def __call__(self, counts: Array, step: int) -> Array:
        answers = self._answers
        if len(answers) + len(counts) > self._room:
            self._room *= self._hits > len(answers) // 2
            self._hits = 0
            answers.clear()
            return self._rule(counts, step)
        if len(counts) == 1:
            key = step * self._timed, counts.tobytes()
            if key in answers:
                self._hits += 1
            else:
                answers[key] = self._rule(counts, step)[0]
            return answers[key][None]
        keys = [(step * self._timed, row.tobytes()) for row in counts]
        new = {key: row for row, key in enumerate(keys) if key not in answers}
        self._hits += len(keys) - len(new)
        if new:
            answers.update(zip(new, self._rule(counts[list(new.values())], step), strict=True))
        return np.array([answers[key] for key in keys])
