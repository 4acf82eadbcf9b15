"""The settings of a simulation, checked, and its split into blocks of replications."""

import math
import warnings
from typing import Any

import attrs
import numpy as np

from wcmdp._arrays import Array, whole_number
from wcmdp._errors import ModelError, TooLargeError, WcmdpWarning
from wcmdp.layout import Population, population_of
from wcmdp.model import Model

MAX_RECORDED = 100_000_000


@attrs.frozen(eq=False)
class Study:
    """One population, and how long and how often to run a policy on it."""

    model: Model  # As the user gave it.
    population: Population
    steps: int
    burn_in: int
    replications: int
    record: bool
    seed: np.random.SeedSequence

    @staticmethod
    def of(
        model: Model,
        arms: int,
        steps: int | None,
        burn_in: int | None,
        replications: int,
        initial: Any,
        seed: np.random.SeedSequence,
        record: bool,
    ) -> "Study":
        """Check the arguments of `simulate`, and fill in their defaults."""
        population = population_of(model, arms, initial)
        steps = _steps(population, steps)
        if burn_in is None:
            burn_in = steps // 5 if population.average else 0
        burn_in = whole_number(burn_in, "burn_in", least=0)
        if burn_in and not population.average:
            raise ModelError(f"the {model.objective} counts from the first step; leave out burn_in")
        if burn_in >= steps:
            raise ModelError(f"burn_in={burn_in} leaves none of the {steps} steps to measure")
        replications = whole_number(replications, "replications")
        if record and replications * steps * population.layout.allowed.size > MAX_RECORDED:
            raise TooLargeError(
                f"recording would pass the limit of {MAX_RECORDED:,} numbers; "
                "record fewer steps or replications"
            )
        return Study(model, population, steps, burn_in, replications, bool(record), seed)

    def blocks(self) -> list[int]:
        """Replications per block. They depend on the model alone, never on the workers."""
        size = int(np.clip(200_000 // self.population.layout.allowed.size, 1, 64))
        return [min(size, self.replications - first) for first in range(0, self.replications, size)]

    def generators(self, block: int) -> list[np.random.Generator]:
        """The generators of the arms and of the policy. All policies get the same ones."""
        keys = [(*self.seed.spawn_key, block, part) for part in range(2)]
        return [
            np.random.default_rng(np.random.SeedSequence(self.seed.entropy, spawn_key=key))
            for key in keys
        ]

    def weights(self, first: int, count: int) -> Array:
        """``[count]``: what the rewards of steps from ``first`` on count for."""
        steps = np.arange(first, first + count)
        if self.population.average:
            return (steps >= self.burn_in) / (self.steps - self.burn_in)
        return self.population.discount**steps


def _steps(population: Population, steps: int | None) -> int:
    factor, deadline = population.discount, population.deadline
    if steps is None:
        return deadline or (1000 if population.average else math.ceil(math.log(1e-7, factor)))
    steps = whole_number(steps, "steps")
    if deadline not in (None, steps):
        raise ModelError(f"steps={steps} differs from the deadline of {deadline}; leave it out")
    if 1e-3 < factor**steps < 1:
        warnings.warn(
            f"{steps} steps leave out {factor**steps:.1%} of the discounted future; "
            "leave out steps to cover all of it",
            WcmdpWarning,
            stacklevel=4,
        )
    return steps
