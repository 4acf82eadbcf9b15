"""Valid inequalities that tighten the linear relaxation of big-M user constraints."""

import attrs
import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Counts
from wcmdp.layout.constraints._rows import UserRows


def tightened(user_rows: UserRows, types: Counts, sizes: Counts) -> UserRows:
    """Disaggregate each big-M row ``some arms <= M * integer`` into one row for each type.

    A type's row has its number of arms as M. ``types[pair]`` is each pair's type. Without these
    rows, the relaxation pays a small fraction of a fixed cost, such as a visit to a site, where
    an integer solution pays all of it.
    """
    program, flipped = user_rows.program, sparse.diags_array(1.0 * user_rows.program.signs)
    arms = sparse.csr_array(flipped @ user_rows.on_arms)
    columns = sparse.csr_array(flipped @ program.matrix)
    is_link = (np.diff(columns.indptr) == 1) & (columns @ user_rows.whole < 0)
    is_link &= (program.signs * program.rhs <= 0) & ((arms < 0).sum(axis=1) == 0)
    entries = sparse.coo_array(arms[np.flatnonzero(is_link)])
    switches = columns.indices[columns.indptr[:-1][is_link]]
    keys, rows = np.unique(entries.row * len(sizes) + types[entries.col], return_inverse=True)
    links, linked_types = np.divmod(keys, len(sizes))
    on_arms = sparse.csr_array((np.ones(len(rows)), (rows, entries.col)), (len(keys), len(types)))
    places, shape = (np.arange(len(keys)), switches[links]), (len(keys), len(program.cost))
    on_columns = sparse.csr_array((-1.0 * sizes[linked_types], places), shape)
    # A row that covers one type, with an M no greater than its number of arms, is tight already.
    most = abs(columns[np.flatnonzero(is_link)]).sum(axis=1)
    kept = np.flatnonzero((np.bincount(links)[links] > 1) | (most[links] > sizes[linked_types]))
    return attrs.evolve(
        user_rows,
        on_arms=sparse.vstack([user_rows.on_arms, on_arms[kept]], format="csr"),
        program=program.extended(
            np.zeros(0), on_columns[kept], (len(kept), 0), 0.0 * kept, np.ones(len(kept), int)
        ),
        names=user_rows.names + ("",) * len(kept),
    )
