"""The compiled loops over arms."""

import numpy as np

from wcmdp._arrays import Array, Counts, Flags, Floats
from wcmdp._compiled import compiled_loop
from wcmdp.decomposition._pass_arrays import ArmArrays, PassResults, StageArrays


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
                    for move in range(starts[pair], starts[pair + 1]):
                        later[arms.targets[move]] = True


@compiled_loop
def priced_pass(
    arms: ArmArrays,
    time: StageArrays,
    endings: Floats,
    prices: Floats,
    start: Floats,
    reach: Flags,
    chunks: Counts,
    answers: PassResults,
) -> None:
    """Backward induction at ``prices[stage, resource]``, then the arms' course from ``start``.

    Each row of ``chunks`` is a first cell, a last one and a group: a few whole types, which stay
    in the processor's cache through both directions.
    """
    stages, cells, resources = len(reach), len(start), prices.shape[1]
    targets, chances, allowed = arms.targets, arms.chances, arms.allowed
    actions, unrecorded = len(allowed) // cells, stages - len(answers.occupancy)
    width = 0
    for chunk in range(len(chunks)):
        width = max(width, chunks[chunk, 1] - chunks[chunk, 0])
    values, mass = np.zeros((stages, width)), np.zeros((stages, width))
    choices, buffer = np.zeros((stages, width), np.int32), np.zeros(width)
    pooled, pooled_pair = np.zeros(arms.shared_count), np.full(arms.shared_count, -1)

    for chunk in range(len(chunks)):
        first, last, group = chunks[chunk, 0], chunks[chunk, 1], chunks[chunk, 2]
        size, offset = last - first, np.uint32(first)

        for stage in range(stages - 1, -1, -1):
            kernel = time.versions[stage, 0]
            starts, shared = arms.starts[kernel], arms.shared[kernel]
            rewards, use = arms.rewards[time.versions[stage, 1]], arms.use[time.versions[stage, 2]]
            buffer[:] = 0  # The value of each next state.
            if time.ending_of[stage] >= 0:
                for at in range(size):
                    buffer[at] = endings[time.ending_of[stage], first + at]
            for edge in range(time.starts[stage], time.starts[stage + 1]):
                chance, later = time.chances[edge], values[time.successors[edge]]
                for at in range(size):
                    buffer[at] += chance * later[at]
            pooled_pair[:] = -1
            reached = reach[stage, first:last]
            for at in range(size):
                if not reached[at]:
                    continue
                best, choice = -np.inf, 0
                for action in range(actions):
                    pair = np.uint32(action * cells + first + at)
                    if not allowed[pair]:
                        continue
                    slot = shared[pair] if arms.shared_count else -1
                    if slot >= 0 and pooled_pair[slot] >= 0:
                        ahead = pooled[slot]
                    else:
                        ahead = 0.0
                        for move in range(starts[pair], starts[pair + np.uint32(1)]):
                            ahead += chances[move] * buffer[targets[move] - offset]
                        if slot >= 0:
                            pooled[slot], pooled_pair[slot] = ahead, pair
                    worth = rewards[pair] + time.discount * ahead
                    for k in range(resources):
                        worth -= prices[stage, k] * use[k, pair]
                    if worth > best:
                        best, choice = worth, action
                values[stage, at], choices[stage, at] = best, choice

        mass[:] = 0
        for stage in range(stages):
            kernel = time.versions[stage, 0]
            starts, shared = arms.starts[kernel], arms.shared[kernel]
            use, here = arms.use[time.versions[stage, 2]], mass[stage]
            if time.entering[stage] > 0:
                for at in range(size):
                    if start[first + at] > 0:
                        here[at] = time.entering[stage] * start[first + at]
                        answers.values[group] += here[at] * values[stage, at]
                        answers.first_actions[first + at] = choices[stage, at]
            goes_on, used = time.ending_of[stage] < 0, answers.use[group, stage]
            buffer[:] = 0  # The arms that arrive in each next state.
            pooled[:] = 0
            for at in range(size):
                if here[at] == 0:
                    continue
                pair = np.uint32(choices[stage, at] * cells + first + at)
                for k in range(resources):
                    used[k] += here[at] * use[k, pair]
                if stage >= unrecorded:
                    answers.occupancy[stage - unrecorded, pair] += here[at]
                slot = shared[pair] if arms.shared_count else -1
                if goes_on and slot >= 0:
                    pooled[slot] += here[at]
                    pooled_pair[slot] = pair
                elif goes_on:
                    for move in range(starts[pair], starts[pair + np.uint32(1)]):
                        buffer[targets[move] - offset] += here[at] * chances[move]
            for slot in range(arms.shared_count):
                if pooled[slot] > 0:
                    for move in range(starts[pooled_pair[slot]], starts[pooled_pair[slot] + 1]):
                        buffer[targets[move] - offset] += pooled[slot] * chances[move]
            for edge in range(time.starts[stage], time.starts[stage + 1]):
                share, later = time.discount * time.chances[edge], mass[time.successors[edge]]
                for at in range(size):
                    later[at] += share * buffer[at]


@compiled_loop
def solve_types(
    starts: Array,
    targets: Array,
    chances: Floats,
    pairs: Counts,
    going: Floats,
    forward: bool,
    types: Counts,
    values: Floats,
) -> None:
    """Replace ``values[type, state]`` by the solution of ``(I - going P) v = values``.

    P has the rows ``pairs[cell]``, and is transposed if ``forward``. Such a system is diagonally
    dominant, so elimination needs no pivoting.
    """
    size = values.shape[1]
    system = np.empty((size, size))
    for arm_type in types:
        first, own = arm_type * size, values[arm_type]
        system[:] = 0
        for state in range(size):
            system[state, state] += 1
            pair = pairs[first + state]
            for move in range(starts[pair], starts[pair + 1]):
                target = targets[move] - first
                row, column = (target, state) if forward else (state, target)
                system[row, column] -= going[first + state] * chances[move]
        for pivot in range(size):
            for row in range(pivot + 1, size):
                factor = system[row, pivot] / system[pivot, pivot]
                if factor != 0:
                    for column in range(pivot + 1, size):
                        system[row, column] -= factor * system[pivot, column]
                    own[row] -= factor * own[pivot]
        for row in range(size - 1, -1, -1):
            for column in range(row + 1, size):
                own[row] -= system[row, column] * own[column]
            own[row] /= system[row, row]
