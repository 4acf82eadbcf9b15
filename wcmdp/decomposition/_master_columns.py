"""The arrays of the master program."""

from typing import NamedTuple

from wcmdp._arrays import Counts, Floats


class MasterColumns(NamedTuple):
    """The master's arrays, with room for more columns than are in use."""

    cost: Floats  # [column]
    use: Floats  # [column, budget row]
    group: Counts  # [column]: -1 for buying and selling
    born: Counts  # [column]: the round of its answer
    needed: Counts  # [column]: the last round in which it was as good as any
    weights: Floats  # [column]: the solution
    duals: Floats  # [budget row, then group]
