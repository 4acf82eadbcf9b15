"""The compiled pass over the arms: backward induction, and then the forward equations."""

import numpy as np

from wcmdp._util.arrays import Array, Counts, Flags, Floats
from wcmdp._util.compiled import compiled_loop
from wcmdp.planning.decomposition._pass_arrays import ArmArrays, PassResults, StageArrays

_HUGE = 1e300  # Stands for infinity where arms cannot be, since 0 times this is still 0.


@compiled_loop
def mark_reach(
    arms: ArmArrays, time: StageArrays, start: Floats, reach: Flags, first: int, last: int
) -> None:
    """Set ``reach[stage, cell]`` where any actions can take the arms of cells ``first:last``."""
    cells, seen = len(start), np.full(arms.shared_count, -1)
    for stage in range(len(reach)):
        kernel = time.versions[stage, 0]
        starts = arms.starts[kernel]
        if time.entering[stage] > 0:
            for cell in range(first, last):
                reach[stage, cell] = start[cell] > 0
        for edge in range(time.starts[stage], time.starts[stage + 1]):
            later = reach[time.successors[edge]]
            for cell in range(first, last):
                if not reach[stage, cell]:
                    continue
                for pair in range(cell, len(arms.allowed), cells):
                    if arms.shared_count and arms.shared[kernel, pair] >= 0:
                        if seen[arms.shared[kernel, pair]] == edge:
                            continue
                        seen[arms.shared[kernel, pair]] = edge
                    for entry in range(starts[pair], starts[pair + 1]):
                        later[arms.targets[entry]] = True


@compiled_loop
def _mean_values(
    arms: ArmArrays,
    kernel: int,
    first: int,
    base: int,
    reached: Flags,
    later: Floats,
    means: Floats,
    pooled: Floats,
) -> None:
    """Set ``means`` to the mean of ``later`` after one action, whose pairs count from ``base``.

    ``pooled`` keeps the means of shared rows, and is NaN for those not computed yet.
    """
    starts, targets, probabilities = (
        arms.starts[kernel, base + first :],
        arms.targets,
        arms.probabilities,
    )
    offset, shares_rows = np.uint32(first), arms.shared_count > 0
    for at in range(len(reached)):
        if not reached[at]:
            continue
        slot = arms.shared[kernel, base + first + at] if shares_rows else -1
        if slot >= 0 and not np.isnan(pooled[slot]):
            means[at] = pooled[slot]
            continue
        mean = 0.0
        for entry in range(starts[at], starts[at + 1]):
            mean += probabilities[entry] * later[targets[entry] - offset]
        means[at] = mean
        if slot >= 0:
            pooled[slot] = mean


@compiled_loop
def _backward(
    arms: ArmArrays,
    time: StageArrays,
    endings: Floats,
    prices: Floats,
    reach: Flags,
    first: int,
    values: Floats,
    choices: Array,
) -> None:
    """Backward induction: fill ``values`` and ``choices[stage, cell - first]`` where reachable."""
    cells, size, discount = reach.shape[1], values.shape[1], time.discount
    later, q_values, pooled = np.empty(size), np.zeros(size), np.empty(arms.shared_count)
    for stage in range(len(reach) - 1, -1, -1):
        later[:] = 0
        if time.ending_of[stage] >= 0:
            ending = endings[time.ending_of[stage], first:]
            for at in range(size):
                later[at] = discount * ending[at]
        for edge in range(time.starts[stage], time.starts[stage + 1]):
            share, following = discount * time.probabilities[edge], values[time.successors[edge]]
            for at in range(size):
                later[at] += share * following[at]

        kernel, rewards_at, use_at = time.versions[stage]
        reached, best, choice = reach[stage, first : first + size], values[stage], choices[stage]
        best[:], pooled[:] = -_HUGE, np.nan
        for action in range(len(arms.allowed) // cells):
            base = action * cells
            _mean_values(arms, kernel, first, base, reached, later, q_values, pooled)
            rewards = arms.rewards[rewards_at, base + first :]
            allowed = arms.allowed[base + first :]
            for k in range(prices.shape[1]):
                price, use = prices[stage, k], arms.use[use_at, k, base + first :]
                for at in range(size):
                    q_values[at] -= price * use[at]
            for at in range(size):
                q_value = q_values[at] + rewards[at]
                is_better = allowed[at] & reached[at] & (q_value > best[at])
                best[at] = q_value if is_better else best[at]
                choice[at] = action if is_better else choice[at]


@compiled_loop
def _forward(
    arms: ArmArrays,
    time: StageArrays,
    groups: Array,
    first: int,
    choices: Array,
    mass: Floats,
    found: PassResults,
) -> None:
    """Carry the weighted ``mass[stage, cell - first]`` on, adding its use and occupancy."""
    (stages, size) = mass.shape
    targets = arms.targets
    probabilities = arms.probabilities
    offset = np.uint32(first)
    arriving, pairs, amounts = np.empty(size), np.empty(size, np.uint32), np.empty(size)
    pooled_at, owners = np.empty(arms.shared_count, np.int64), np.empty(size, np.uint8)
    cells, chunk_groups, occupancy = len(groups), groups[first:], found.occupancy
    for stage in range(stages):
        kernel, _, use_at = time.versions[stage]
        here, choice, count = mass[stage], choices[stage], 0
        for at in range(size):
            pairs[count], amounts[count] = choice[at] * cells + first + at, here[at]
            owners[count] = chunk_groups[at]
            count += here[at] > 0  # Without a branch, which would often be mispredicted.
        for k in range(found.use.shape[2]):
            use, used = arms.use[use_at, k], found.use[:, stage, k]
            for at in range(count):
                used[owners[at]] += amounts[at] * use[pairs[at]]
        if stage >= stages - len(occupancy):
            for at in range(count):
                occupancy[stage - stages, pairs[at]] += amounts[at]
        if time.ending_of[stage] >= 0:
            continue

        pooled_at[:] = -1
        for at in range(count if arms.shared_count else 0):  # Arms on equal rows move together.
            slot = arms.shared[kernel, pairs[at]]
            if slot >= 0 and pooled_at[slot] >= 0:
                amounts[pooled_at[slot]] += amounts[at]
                amounts[at] = 0
            elif slot >= 0:
                pooled_at[slot] = at
        arriving[:] = 0
        starts, ends = arms.starts[kernel], arms.starts[kernel, 1:]
        for at in range(count):
            amount = amounts[at]
            if amount > 0:
                for entry in range(starts[pairs[at]], ends[pairs[at]]):
                    arriving[targets[entry] - offset] += amount * probabilities[entry]
        for edge in range(time.starts[stage], time.starts[stage + 1]):
            share, following = time.discount * time.probabilities[edge], mass[time.successors[edge]]
            for at in range(size):
                following[at] += share * arriving[at]


@compiled_loop
def priced_pass(
    arms: ArmArrays,
    time: StageArrays,
    endings: Floats,
    prices: Floats,
    start: Floats,
    reach: Flags,
    groups: Array,
    chunks: Counts,
    found: PassResults,
) -> None:
    """Backward induction at ``prices[stage, resource]``, then the trajectory from ``start``.

    ``groups[cell]`` says where to add up. ``chunks`` are the edges of runs of whole types, each of
    which stays in the processor's cache through both directions.
    """
    for chunk in range(len(chunks) - 1):
        first, last = chunks[chunk], chunks[chunk + 1]
        shape = len(reach), last - first
        values, mass, choices = np.empty(shape), np.zeros(shape), np.zeros(shape, np.int64)
        _backward(arms, time, endings, prices, reach, first, values, choices)
        for stage in range(len(reach)):
            for at in range(last - first if time.entering[stage] > 0 else 0):
                mass[stage, at] = time.entering[stage] * start[first + at]
                found.values[groups[first + at]] += mass[stage, at] * values[stage, at]
                found.first_actions[first + at] = choices[stage, at]
        _forward(arms, time, groups, first, choices, mass, found)
