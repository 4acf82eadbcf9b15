"""The compiled loop that fills gaps with single steps, by the forward-backward algorithm.

A row of ``gaps`` is a type, a first action, a first state, a last state, a length and a row of
``works``. Later actions are ``between``, apart from those. Transitions are by
``[type, action, state, next state]``.
"""

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.compiled import compiled_loop

_NEVER = 1e-300  # A likelihood so small that dividing by it may overflow.
_MOST_PATHS = 20  # A gap that a type has more often gets its expectation: near, and quicker.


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
    reaching = np.zeros((longest, size))  # The chance of the last state, by the steps left.
    here, there, actions = np.zeros(size), np.zeros(size), np.zeros(longest, dtype=np.int64)
    for gap in range(len(gaps)):
        arm_type, action, first = gaps[gap, 0], gaps[gap, 1], gaps[gap, 2]
        last, length, schedule = gaps[gap, 3], gaps[gap, 4], gaps[gap, 5]
        for left in range(length):
            actions[left] = gap_action  # By the steps left after it.
        for work in range(works.shape[1]):
            if works[schedule, work, 0]:
                actions[length - 1 - works[schedule, work, 0]] = works[schedule, work, 1]
        actions[length - 1] = action
        for state in range(size):
            reaching[0, state] = state == last
        for left in range(1, length):
            for state in range(size):
                total = 0.0
                for target in range(size):
                    chance = transitions[arm_type, actions[left - 1], state, target]
                    total += chance * reaching[left - 1, target]
                reaching[left, state] = total
        total = 0.0
        for target in range(size):
            total += transitions[arm_type, action, first, target] * reaching[length - 1, target]
        chances[gap] = total
        if total < _NEVER:
            continue
        if rng is not None and weights[gap] <= _MOST_PATHS:
            for _ in range(int(weights[gap])):
                state, slot = first, slots[gap]
                for left in range(length - 1, -1, -1):
                    action, chosen = actions[left], last
                    if left:
                        rest = rng.random() * (
                            total if left == length - 1 else reaching[left + 1, state]
                        )
                        for target in range(size):
                            chance = transitions[arm_type, action, state, target]
                            if chance * reaching[left, target] > 0:
                                chosen, rest = target, rest - chance * reaching[left, target]
                                if rest < 0:
                                    break
                    steps[slot, action, state, chosen] += 1
                    state, slot = chosen, slot + stride
            continue
        for state in range(size):
            here[state] = weights[gap] / total if state == first else 0.0
        slot = slots[gap]
        for left in range(length - 1, -1, -1):
            action = actions[left]
            for state in range(size):
                there[state] = 0
            for state in range(size):
                if here[state] > 0:
                    for target in range(size):
                        flow = here[state] * transitions[arm_type, action, state, target]
                        there[target] += flow
                        steps[slot, action, state, target] += flow * reaching[left, target]
            for state in range(size):
                here[state] = there[state]
            slot += stride
