"""Rows that whole numbers imply, and that a relaxation forgets."""

import attrs
import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Counts
from wcmdp.layout.constraints._rows import UserRows


def tightened(user_rows: UserRows, types: Counts, sizes: Counts) -> UserRows:
    """Where ``some arms <= M * integer``, the same holds for each type with its size as M.

    ``types[pair]`` is each pair's type. Without these rows, a plan pays for a fraction of a visit
    where it will pay for a whole one.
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
    # A link for one type, whose M is no greater than its size, is tight already.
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
