"""What an allocator is."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import NotApplicableError
from wcmdp.control.allocation._first_stage import FirstStage, Preferences
from wcmdp.control.one_step import StepProblem


class Allocator(ABC):
    """Gives whole arms within the hard budgets. To add one, subclass this and add it to the table.

    It is built for one step, and serves all later ones that have the same `Preferences`.
    """

    name: str  # What `Decision.method` says.
    is_random = False
    is_slow = False  # Whether it is slow enough that its answers should be cached.
    is_searched = True  # Whether the cut search may look for a better allocation.
    is_optimal = False  # Whether it is exactly optimal, dead ends included, so needs no guard.

    def __init__(self, step: StepProblem, preferences: Preferences) -> None:
        self._population = step.population

    @staticmethod
    @abstractmethod
    def accepts(step: StepProblem, preferences: Preferences) -> bool:
        """Whether it suits the step. The answer must not depend on the counts or the balance."""

    @abstractmethod
    def allocate(self, step: StepProblem, first: FirstStage, rng: Generator) -> Counts:
        """``[row, action, cell]``: whole arms."""

    def law(self, step: StepProblem, first: FirstStage, rng: Generator) -> tuple[Floats, Counts]:
        """The probabilities of the allocations that `allocate` can give for a single row."""
        if self.is_random:
            raise NotApplicableError("its random draws have no known law; simulate it instead")
        return np.ones(1), self.allocate(step, first, rng)
