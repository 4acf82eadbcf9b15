"""Sparse transitions as a list of their entries."""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import floats, whole_number
from wcmdp._util.errors import ModelError, TooLargeError
from wcmdp.model import Matrices, as_rows

# An empty row takes memory too, so a small file could otherwise claim a shape that fills it. These
# limits are set by judgement, to lie above any real model: rows in all, and rows for each entry.
_MAX_ROWS = 50_000_000
_ROWS_PER_ENTRY = 1000


def to_entries(matrices: Matrices, shape: tuple[int, ...]) -> dict[str, object]:
    """``shape`` is that of the rewards."""
    rows = sparse.coo_array(as_rows(matrices))
    places = np.unravel_index(rows.row, shape)
    return {
        "shape": [*shape, shape[-1]],
        "entries": np.column_stack([*places, rows.col, rows.data]),
    }


def from_entries(
    shape: object, entries: object, pairs: int
) -> list[csr_array] | list[list[csr_array]]:
    """The inverse of `to_entries`. The rest of the file allows at most ``pairs`` pairs.

    A shape is only a claim, so it is checked against what the file holds before memory is taken.
    """
    if not isinstance(shape, list) or len(shape) not in (3, 4) or shape[-1] != shape[-2]:
        raise ModelError(
            f"the shape of 'transitions' must be [actions, states, states], not {shape}"
        )
    *lead, size = (whole_number(length, "each length in 'shape'") for length in shape)
    table = floats(entries, "the entries of 'transitions'")
    if table.ndim != 2 or table.shape[1] != len(shape) + 1:
        raise ModelError(
            f"each entry of 'transitions' must be {len(shape)} indices and a probability"
        )
    types = lead[0] if len(lead) == 3 else 1
    if max(types, size) > len(table) or lead[-2] * size > pairs:
        raise ModelError(
            f"the shape {shape} of 'transitions' has more types, actions or states than its "
            f"{len(table):,} entries and the rest of the file"
        )
    if np.prod(lead, dtype=float) > min(_MAX_ROWS, _ROWS_PER_ENTRY * len(table)):
        raise TooLargeError(f"the shape {shape} is far too large for {len(table):,} entries")
    places = table[:, :-1]
    valid = ((places >= 0) & (places < shape) & (places == np.floor(places))).all(axis=1)
    if not valid.all():
        raise ModelError(
            f"the entry {table[valid.argmin()].tolist()} of 'transitions' lies outside the shape "
            f"{shape}; indices count from 0"
        )
    *where, columns = places.astype(np.int64).T
    count = int(np.prod(lead))
    rows = sparse.csr_array(
        (table[:, -1], (np.ravel_multi_index(where, lead), columns)), (count, size)
    )
    matrices = [rows[first : first + size] for first in range(0, count, size)]
    if len(shape) == 3:
        return matrices
    return [matrices[first : first + lead[1]] for first in range(0, len(matrices), lead[1])]
