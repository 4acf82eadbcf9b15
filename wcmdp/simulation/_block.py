"""Running a block of replications together, as arrays."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from wcmdp._arrays import Array
from wcmdp._errors import PolicyError, TooLargeError
from wcmdp._sampling import Draws, spreading
from wcmdp.planning import relaxed, start_counts
from wcmdp.policies import Engine, engine_of
from wcmdp.rounding import tally
from wcmdp.simulation._study import Study

MAX_TRACKED = 50_000_000


@attrs.frozen(eq=False)
class Outcome:
    """Sums per replication and arm, weighted by the objective."""

    raw: Array  # [replication]
    reduced: Array  # [replication]
    use: Array  # [replication, resource]
    bound: float
    allocations: Array | None  # [replication, step, action, cell]
    end: Array  # [replication, cell]


class _OnCounts:
    """Arms known only by how many are in each cell."""

    def __init__(self, engine: Engine, counts: Array, rng: np.random.Generator) -> None:
        self._engine, self._rng, self.counts = engine, rng, counts
        self._spread = spreading(engine.layout.kernel, engine.population.arms, len(counts))

    def decide(self, step: int) -> Array:
        return self._engine.allocate(self.counts, step)

    def move(self, allocations: Array) -> None:
        self.counts = self._spread(allocations, self._rng)


class _OneByOne:
    """Arms followed individually, in the order of their types."""

    def __init__(self, engine: Engine, counts: Array, rng: np.random.Generator) -> None:
        self._engine, self._rng, self._draw = engine, rng, Draws(engine.layout.kernel)
        self.counts, layout = counts, engine.layout
        cells = np.repeat(np.arange(layout.cells), counts[0])
        # Shuffled within each type: an arm's place must say nothing of its state.
        lots = cells // layout.states + rng.random((len(counts), len(cells))) / 2
        self._cells = cells[np.argsort(lots, axis=1)]

    def decide(self, step: int) -> Array:
        layout = self._engine.layout
        self._pairs = self._engine.act(self._cells, step) * layout.cells + self._cells
        return tally(self._pairs, layout.allowed.size).reshape(-1, *layout.allowed.shape)

    def move(self, _: Array) -> None:
        self._cells = self._draw(self._pairs, self._rng)
        self.counts = tally(self._cells, self._engine.layout.cells)


def run_block(
    study: Study, policy: Any, block: int, report: Callable[[float], None] | None = None
) -> Outcome:
    """Simulate one block; ``report`` hears of each part of it that is done."""
    population, rows = study.population, study.blocks()[block]
    layout, solved = population.layout, relaxed(population)
    world, own = study.generators(block)
    engine = engine_of(policy, population, own, rows)
    if engine.by_arm and rows * population.arms > MAX_TRACKED:
        raise TooLargeError(
            f"this policy follows each arm, and {rows} replications of {population.arms:,} pass "
            f"the limit of {MAX_TRACKED:,}; use fewer, or a policy that works on counts"
        )
    start = np.tile(start_counts(population), (rows, 1))
    arms = (_OneByOne if engine.by_arm else _OnCounts)(engine, start, world)

    # Steps are checked and summed in chunks, which costs far less than one by one.
    chunk = (
        1 if population.deadline else int(np.clip(100_000 // (rows * layout.allowed.size), 1, 50))
    )
    taken = np.empty((chunk, rows, *layout.allowed.shape), dtype=np.int64)
    seen = np.empty((chunk + 1, rows, layout.cells), dtype=np.int64)
    raw, noise, use = np.zeros(rows), np.zeros(rows), np.zeros((rows, len(layout.resources)))
    kept = np.empty((rows, study.steps * study.record, *layout.allowed.shape), dtype=np.int64)
    seen[0], total_weight = start, 0.0
    for first in range(0, study.steps, chunk):
        count = min(chunk, study.steps - first)
        for at in range(count):
            taken[at] = arms.decide(first + at)
            if engine.by_arm:
                _check(study, taken[at : at + 1], seen[at : at + 1], first + at)
            arms.move(taken[at])
            seen[at + 1] = arms.counts
        _check(study, taken[:count], seen[:count], first)
        weights, storage = study.weights(first, count), solved.storage(first)
        occupancy = np.tensordot(weights, taken[:count], axes=1)
        raw += np.tensordot(occupancy, layout.rewards, axes=2)
        use += population.used(occupancy)
        # The storage that arms reach, less what they were expected to reach, has mean 0.
        noise += np.tensordot(weights, seen[1 : count + 1], axes=1) @ storage
        noise -= np.tensordot(occupancy, layout.expect(storage), axes=2)
        if study.record:
            kept[:, first : first + count] = taken[:count].swapaxes(0, 1)
        seen[0], total_weight = seen[count], total_weight + weights.sum()
        if report is not None:
            report(count / study.steps)
    raw += arms.counts @ population.terminal
    return Outcome(
        raw / population.arms,
        (raw - population.discount * noise) / population.arms,
        use / (population.arms * total_weight),
        solved.path.bound,
        kept if study.record else None,
        arms.counts,
    )


def _check(study: Study, taken: Array, seen: Array, first: int) -> None:
    rows = taken.shape[1]
    allocations, counts = taken.reshape(-1, *taken.shape[2:]), seen.reshape(-1, seen.shape[2])
    fault = study.population.fault(allocations, counts, first)
    if fault is not None:
        raise PolicyError(f"at step {first + fault[0] // rows} the policy {fault[1]}")
