"""The compiled loop that shares gaps out among single steps."""

import numpy as np

from wcmdp._arrays import Counts, Floats
from wcmdp._compiled import compiled_loop


@compiled_loop
def expected_steps(
    transitions: Floats,
    gaps: Counts,
    weights: Floats,
    between: int,
    works: Counts,
    steps: Floats,
    chances: Floats,
) -> None:
    """Add the expected single steps of each gap to ``steps``, and its likelihood to ``chances``.

    A row of ``gaps`` is a type, a first action, a first state, a last state, a length and a row of
    ``works``. Later actions are ``between``, apart from those. Moves are by
    ``[type, action, state, next state]``.
    """
    size, longest = transitions.shape[3], 0
    for gap in range(len(gaps)):
        longest = max(longest, gaps[gap, 4])
    reaching = np.zeros((longest, size))  # The chance of the last state, by the steps left.
    here, there, actions = np.zeros(size), np.zeros(size), np.zeros(longest, dtype=np.int64)
    for gap in range(len(gaps)):
        arm_type, action, first, last, length, schedule = gaps[gap]
        actions[:length] = between  # By the steps left after it.
        for since, work in works[schedule]:
            if since:
                actions[length - 1 - since] = work
        actions[length - 1] = action
        moves = transitions[arm_type]
        reaching[0] = 0
        reaching[0, last] = 1
        for left in range(1, length):
            for state in range(size):
                total = 0.0
                for target in range(size):
                    total += moves[actions[left - 1], state, target] * reaching[left - 1, target]
                reaching[left, state] = total
        chances[gap] = 0
        for target in range(size):
            chances[gap] += moves[action, first, target] * reaching[length - 1, target]
        if chances[gap] == 0:
            continue
        here[:] = 0
        here[first] = weights[gap] / chances[gap]
        for left in range(length - 1, -1, -1):
            there[:], action = 0, actions[left]
            for state in range(size):
                if here[state] > 0:
                    for target in range(size):
                        flow = here[state] * moves[action, state, target]
                        there[target] += flow
                        steps[arm_type, action, state, target] += flow * reaching[left, target]
            here, there = there, here
