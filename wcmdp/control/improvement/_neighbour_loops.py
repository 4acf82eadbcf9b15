"""The compiled depth-first search among nearby allocations."""

import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.compiled import compiled_loop


@compiled_loop
def list_changes(
    available: Counts,
    sources: Counts,
    gains: Floats,
    use: Floats,
    least: Floats,
    most: Floats,
    needed: float,
    depth: int,
    effort: int,
    found: Floats,
) -> int:
    """Fill ``found[candidate, change]`` with sets of at most ``depth`` changes; return how many.

    Each set shifts the use by between ``least`` and ``most``, and gains more than ``needed``. A
    change takes an arm from ``stock[sources[change]]``, and the changes come in falling order of
    ``gains``. Returns -1 if that takes more than ``effort`` steps, or more room than there is.
    """
    changes, resources = use.shape
    chosen, gained = np.zeros(depth + 1, np.int64), np.zeros(depth + 1)
    used, available, count, level = np.zeros((depth + 1, resources)), available.copy(), 0, 0
    for _ in range(effort):
        change = chosen[level]
        is_pruned = change == changes or (
            gained[level] + max(gains[change], (depth - level) * gains[change]) <= needed
        )
        if level == depth or is_pruned:
            if level == 0:
                return count
            level -= 1
            available[sources[chosen[level]]] += 1
            chosen[level] += 1
            continue
        if available[sources[change]] == 0:
            chosen[level] += 1
            continue
        available[sources[change]] -= 1
        level += 1
        chosen[level], gained[level] = change, gained[level - 1] + gains[change]
        fits = gained[level] > needed
        for k in range(resources):
            used[level, k] = used[level - 1, k] + use[change, k]
            fits = fits and least[k] <= used[level, k] <= most[k]
        if fits:
            if count == len(found):
                break
            found[count] = 0
            for at in range(level):
                found[count, chosen[at]] += 1
            count += 1
    return -1
