"""A problem as the plain arrays that the compiled pass takes."""

import weakref
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Array, Counts, Flags, Floats, unsigned
from wcmdp.layout import Layout, Stages

# Equal rows of a transition matrix are computed once, if they have at least this many entries.
# Shorter rows cost no more to compute again than to look up.
_LONG_ROW = 8
_MOST_LONG_ROWS = 20_000  # Finding equal rows is a Python loop, so it is skipped for more.


class ArmArrays(NamedTuple):
    """Transitions, rewards and use. Each first axis runs over their distinct versions by signal."""

    starts: Array  # [kernel, pair + 1]: where each pair's transitions are in the next two
    targets: Array
    probabilities: Floats
    shared: Array  # [kernel, pair]: a number for long rows that are equal, else -1; or empty
    shared_count: int
    rewards: Floats  # [rewards, pair]
    use: Floats  # [use, resource, pair]
    allowed: Flags  # [pair]


class StageArrays(NamedTuple):
    """The stages of a plan, apart from a tail."""

    versions: Counts  # [stage, 3]: its kernel, rewards and use
    starts: Counts  # [stage + 1]: where each stage's successors are in the next two
    successors: Counts
    probabilities: Floats
    entering: Floats  # [stage]: the weight of the start there
    ending_of: Counts  # [stage]: its row of the final values, or -1 if it has successors
    discount: float


class PassResults(NamedTuple):
    """What a pass fills in."""

    values: Floats  # [group], net of the prices
    use: Floats  # [group, stage, resource], weighted
    first_actions: Array  # [cell]
    occupancy: Floats  # [last stages, pair], weighted and added to; or empty


_Part = TypeVar("_Part")


def _distinct(parts: Sequence[_Part]) -> tuple[list[_Part], list[int]]:
    """The different objects, and which of them each part is."""
    by_id = {id(part): part for part in parts}
    numbers = {key: at for at, key in enumerate(by_id)}
    return list(by_id.values()), [numbers[id(part)] for part in parts]


def _stacked(parts: Sequence[Array]) -> Array:
    return np.ascontiguousarray(parts[0][None] if len(parts) == 1 else np.stack(parts))


def _shared_rows(kernels: Sequence[csr_array]) -> tuple[Array, int]:
    """Number the long rows that recur in a kernel, as when all arrivals are alike."""
    long = [np.flatnonzero(np.diff(kernel.indptr) >= _LONG_ROW) for kernel in kernels]
    if not 0 < sum(map(len, long)) <= _MOST_LONG_ROWS:
        return np.zeros((len(kernels), 0), dtype=np.int32), 0
    shared = np.full((len(kernels), kernels[0].shape[0]), -1, dtype=np.int32)
    for numbers, kernel, pairs in zip(shared, kernels, long, strict=True):
        equal = defaultdict(list)
        for pair in pairs.tolist():
            entries = slice(kernel.indptr[pair], kernel.indptr[pair + 1])
            equal[kernel.indices[entries].tobytes(), kernel.data[entries].tobytes()].append(pair)
        for number, same in enumerate(rows for rows in equal.values() if len(rows) > 1):
            numbers[same] = number
    return shared, int(shared.max()) + 1


_BUILT: "weakref.WeakKeyDictionary[Layout, tuple[ArmArrays, Counts]]" = weakref.WeakKeyDictionary()


def arm_arrays(layouts: Sequence[Layout]) -> tuple[ArmArrays, Counts]:
    """The arrays, and ``[signal value, 3]``: the kernel, rewards and use of each value."""
    if layouts[0] not in _BUILT:
        kernels, kernel_of = _distinct([layout.kernel for layout in layouts])
        rewards, rewards_of = _distinct([layout.rewards for layout in layouts])
        use, use_of = _distinct([layout.use for layout in layouts])
        stacked = kernels[0] if len(kernels) == 1 else sparse.vstack(kernels, format="csr")
        starts, pairs = unsigned(stacked.indptr), layouts[0].allowed.size
        arrays = ArmArrays(
            _stacked([starts[at * pairs : (at + 1) * pairs + 1] for at in range(len(kernels))]),
            unsigned(stacked.indices),
            stacked.data,
            *_shared_rows(kernels),
            _stacked([table.reshape(pairs) for table in rewards]),
            _stacked([table.reshape(len(table), pairs) for table in use]),
            layouts[0].allowed.reshape(pairs),
        )
        _BUILT[layouts[0]] = arrays, np.column_stack([kernel_of, rewards_of, use_of])
    return _BUILT[layouts[0]]


def stage_arrays(stages: Stages, versions: Counts, ending_of: Counts) -> StageArrays:
    """The stages before the tail; ``ending_of`` marks those that lead to it or to the end."""
    count = stages.first_looping
    onward = stages.onward[:count, :count] if count < len(stages) else stages.onward
    return StageArrays(
        versions[stages.signals[:count]],
        onward.indptr.astype(np.int64),
        onward.indices.astype(np.int64),
        onward.data.astype(float),
        np.where(stages.steps == 0, stages.weights, 0)[:count],
        ending_of,
        float(stages.discount),
    )
