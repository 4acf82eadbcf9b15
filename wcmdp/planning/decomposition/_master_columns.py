"""The arrays of the master program."""

from typing import NamedTuple

from wcmdp._util.arrays import Array, Counts, Floats


class MasterColumns(NamedTuple):
    """A CSC matrix with room for more columns. Rows are the budgets, then one for each group."""

    starts: Counts  # [column + 1]: where its entries are in the next two
    rows: Array  # [entry]; a proposal's last entry is in its group's convexity row
    entries: Floats  # [entry]
    cost: Floats  # [column]
    added_in: Counts  # [column]: the round of its proposal
    needed: Counts  # [column]: the last round in which it had weight
    weights: Floats  # [column]: the solution
    duals: Floats  # [row]
