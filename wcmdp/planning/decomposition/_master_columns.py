"""The arrays of the master program."""

from typing import NamedTuple

from wcmdp._util.arrays import Array, Counts, Floats


class MasterColumns(NamedTuple):
    """With room for more columns than are in use. Rows are the budgets', and then the groups'."""

    starts: Counts  # [column + 1]: where its entries are in the next two
    rows: Array  # [entry]; the last of an answer is its group's
    entries: Floats  # [entry]
    cost: Floats  # [column]
    added_in: Counts  # [column]: the round of its answer
    needed: Counts  # [column]: the last round in which it had weight
    weights: Floats  # [column]: the solution
    duals: Floats  # [row]
