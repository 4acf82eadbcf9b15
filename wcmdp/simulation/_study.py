"""The settings of a simulation, checked, and its split into blocks of replications."""

import math
from collections.abc import Callable

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats, whole_number
from wcmdp._util.errors import ModelError, TooLargeError, warn
from wcmdp.layout import Population, population_of
from wcmdp.model import Model, checked_model, on_axes_of

# The sizes below are set by judgement.
MAX_RECORDED = 100_000_000  # Numbers that one run may record: 800 MB.
MAX_REPLICATIONS = 10_000_000  # Refuses a mistyped number before it fills the memory.
# Steps for a long-run average. It must far exceed the mixing time; `summarise` warns of drift.
_DEFAULT_STEPS = 1000
# The default burn-in is the steps over this. A longer one trades samples for less initial bias.
_BURN_IN_DIVISOR = 5
# A discounted run stops at this weight by default, where the rest is under the digits printed.
_NEGLIGIBLE_WEIGHT = 1e-7
# A run that stops at a greater weight than this is visibly biased, and gets a warning.
_WARNING_WEIGHT = 1e-3
# Replications times pairs in a block: more share the cost of each call, but take more memory.
# Blocks are seeded separately, so this constant and the next three change seeded results.
_BLOCK_ENTRIES = 200_000
# Replications in a block, at most, so that a long run has several blocks for the workers.
_LARGEST_BLOCK = 64
# From this many cells, decisions are so slow that batching saves little, and blocks are smaller.
_SLOW_CELLS = 100
# Such a run is split into about this many blocks, enough for the cores of one machine.
_SLOW_BLOCKS = 8


@attrs.frozen(eq=False)
class Study:
    """One population, and how long and how often to run a policy on it."""

    model: Model  # As the user gave it.
    population: Population
    believed: Population  # What the policy plans on; it differs only with ``planned_on``.
    steps: int
    burn_in: int
    replications: int
    record: bool
    seed: np.random.SeedSequence
    # The remaining fields are for a forecast. This one keeps each step's totals as `Trajectories`.
    keeps_trajectories: bool = False
    # ``[action, cell]``: the allocation of step 0, if a controller has already decided it.
    first_allocation: Counts | None = None
    # Draws the model that one replication follows, such as from a fit's posterior.
    draw_true_model: Callable[[Generator], Model] | None = None

    @staticmethod
    def of(
        model: Model,
        arms: int | None,
        steps: int | None,
        burn_in: int | None,
        replications: int,
        initial: object,
        seed: np.random.SeedSequence,
        record: bool,
        planned_on: Model | None = None,
    ) -> "Study":
        """Check the arguments of `simulate`, and fill in their defaults."""
        population = population_of(model, arms, initial)
        steps = _steps(population, steps)
        if burn_in is None:
            burn_in = steps // _BURN_IN_DIVISOR if population.average else 0
        burn_in = whole_number(burn_in, "burn_in", least=0)
        if burn_in and not population.average:
            raise ModelError(f"the {model.objective} counts from the first step; leave out burn_in")
        if burn_in >= steps:
            raise ModelError(f"burn_in={burn_in} leaves none of the {steps} steps to measure")
        replications = whole_number(replications, "replications")
        if replications > MAX_REPLICATIONS:
            raise TooLargeError(
                f"{replications:,} replications pass the limit of {MAX_REPLICATIONS:,}"
            )
        if record and replications * steps * population.layout.allowed.size > MAX_RECORDED:
            raise TooLargeError(
                f"recording would pass the limit of {MAX_RECORDED:,} numbers; "
                "record fewer steps or replications"
            )
        believed = population
        if planned_on is not None:
            aligned = on_axes_of(population.model, checked_model(planned_on), "planned_on")
            believed = Population(aligned, population.arms, population.sizes)
        return Study(model, population, believed, steps, burn_in, replications, bool(record), seed)

    def blocks(self) -> list[int]:
        """The number of replications in each block, which never depends on the workers."""
        layout = self.population.layout
        size = min(max(_BLOCK_ENTRIES // layout.allowed.size, 1), _LARGEST_BLOCK)
        size = size if self.draw_true_model is None else 1
        if layout.cells >= _SLOW_CELLS and (
            self.population.deadline is None or self.keeps_trajectories
        ):
            size = min(size, max(math.ceil(self.replications / _SLOW_BLOCKS), 2))
        return [min(size, self.replications - first) for first in range(0, self.replications, size)]

    def generators(self, block: int) -> list[np.random.Generator]:
        """A block's random generators: for the transitions, policy, start, signal and true model.

        All policies get the same ones, so they are compared on common random numbers.
        """
        keys = [(*self.seed.spawn_key, block, part) for part in range(5)]
        return [
            np.random.default_rng(np.random.SeedSequence(self.seed.entropy, spawn_key=key))
            for key in keys
        ]

    def weights(self, first: int, count: int) -> Floats:
        """``[count]``: the objective's weight on the reward of each step from ``first`` on."""
        steps = np.arange(first, first + count)
        if self.population.average:
            return (steps >= self.burn_in) / (self.steps - self.burn_in)
        return self.population.discount**steps


def _steps(population: Population, steps: int | None) -> int:
    """Check the number of steps against the objective, or choose it."""
    factor, deadline = population.discount, population.deadline
    if steps is None:
        return deadline or (
            _DEFAULT_STEPS
            if population.average
            else math.ceil(math.log(_NEGLIGIBLE_WEIGHT, factor))
        )
    steps = whole_number(steps, "steps")
    if deadline not in (None, steps):
        raise ModelError(f"steps={steps} differs from the deadline of {deadline}; leave it out")
    if _WARNING_WEIGHT < factor**steps < 1:
        warn(
            f"{steps} steps leave out {factor**steps:.1%} of the discounted future; "
            "leave out steps to cover all of it"
        )
    return steps
