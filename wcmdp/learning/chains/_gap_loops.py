"""The compiled loop that fills gaps with single steps, by the forward-backward algorithm.

A row of ``gaps`` is a type, a first action, a first state, a last state, a length and a row of
``works``. Later actions are ``gap_action``, apart from those works. Transitions are by
``[type, action, state, next state]``.
"""

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.compiled import compiled_loop

_TINY_LIKELIHOOD = 1e-300  # A likelihood so small that dividing by it may overflow.
# A gap that a type has more often than this gets its expected steps, as the mean of many paths is
# near them and slower to draw. Set by judgement.
_MOST_PATHS = 20


@compiled_loop
def fill_gaps(
    transitions: Floats,
    gaps: Counts,
    weights: Floats,
    gap_action: int,
    works: Counts,
    slots: Counts,
    stride: int,
    rng: Generator | None,
    steps: Floats,
    chances: Floats,
) -> None:
    """Add the single steps of each gap to ``steps``, and put its likelihood in ``chances``.

    They are expected steps or, with ``rng``, those of ``weights[gap]`` random paths. The k-th step
    of a gap goes to ``steps[slots[gap] + k * stride]``.
    """
    size, longest = transitions.shape[3], 0
    for gap in range(len(gaps)):
        longest = max(longest, gaps[gap, 4])
    backward = np.zeros((longest, size))  # [steps left, state]: the chance of the last state
    forward, next_forward, actions = (
        np.zeros(size),
        np.zeros(size),
        np.zeros(longest, dtype=np.int64),
    )
    for gap in range(len(gaps)):
        arm_type, action, first = gaps[gap, 0], gaps[gap, 1], gaps[gap, 2]
        last, length, schedule = gaps[gap, 3], gaps[gap, 4], gaps[gap, 5]
        for left in range(length):
            actions[left] = gap_action  # Indexed by the steps left after it.
        for work in range(works.shape[1]):
            if works[schedule, work, 0]:
                actions[length - 1 - works[schedule, work, 0]] = works[schedule, work, 1]
        actions[length - 1] = action
        for state in range(size):
            backward[0, state] = state == last
        for left in range(1, length):
            for state in range(size):
                total = 0.0
                for target in range(size):
                    chance = transitions[arm_type, actions[left - 1], state, target]
                    total += chance * backward[left - 1, target]
                backward[left, state] = total
        total = 0.0
        for target in range(size):
            total += transitions[arm_type, action, first, target] * backward[length - 1, target]
        chances[gap] = total
        if total < _TINY_LIKELIHOOD:
            continue
        if rng is not None and weights[gap] <= _MOST_PATHS:
            # Draw each next state in proportion to its chance times the backward message.
            for _ in range(int(weights[gap])):
                state, slot = first, slots[gap]
                for left in range(length - 1, -1, -1):
                    action, chosen = actions[left], last
                    if left:
                        rest = rng.random() * (
                            total if left == length - 1 else backward[left + 1, state]
                        )
                        for target in range(size):
                            chance = transitions[arm_type, action, state, target]
                            if chance * backward[left, target] > 0:
                                chosen, rest = target, rest - chance * backward[left, target]
                                if rest < 0:
                                    break
                    steps[slot, action, state, chosen] += 1
                    state, slot = chosen, slot + stride
            continue
        for state in range(size):
            forward[state] = weights[gap] / total if state == first else 0.0
        slot = slots[gap]
        for left in range(length - 1, -1, -1):
            action = actions[left]
            for state in range(size):
                next_forward[state] = 0
            for state in range(size):
                if forward[state] > 0:
                    for target in range(size):
                        flow = forward[state] * transitions[arm_type, action, state, target]
                        next_forward[target] += flow
                        steps[slot, action, state, target] += flow * backward[left, target]
            for state in range(size):
                forward[state] = next_forward[state]
            slot += stride
