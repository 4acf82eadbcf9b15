"""Checking rows of probabilities, dense or sparse, and rescaling those that are off by rounding."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.sparse import csr_array

from wcmdp._util.arrays import Flags, Floats
from wcmdp._util.errors import ModelError, warn
from wcmdp.model.labels import Axis

_EXACT = 1e-12  # A row this close to sum 1 is not rescaled, so a saved model loads bit for bit.
FLOAT_NOISE = 1e-6  # Absorbs floating-point error in probabilities, also in single precision.
_TYPED_ERROR = 0.005  # The most that rounding to two decimals changes one entry.
# The next two limit how far a row's sum may miss 1 and still be rescaled. They are set by
# judgement: wide enough for a table rounded by hand, and narrow enough to catch a wrong entry.
ANY_ROW_SLACK = 0.02  # For any row: four entries, all rounded the same way.
_TYPED_ROW_SLACK = 0.1  # For a row with two decimals: twenty entries, all rounded the same way.

Rows: TypeAlias = Floats | csr_array


def is_rounding(row: Floats) -> bool:
    """Whether rounding explains by how much a row misses 1."""
    slack = min(_TYPED_ERROR * len(row), ANY_ROW_SLACK)
    if np.abs(row - row.round(2)).max() < FLOAT_NOISE:
        # A zero may be a small entry rounded down. Count at most one such zero for each nonzero
        # entry, since most zeros of a sparse row are exact.
        rounded = min(len(row), 2 * int(np.count_nonzero(row)))
        slack = max(slack, min(_TYPED_ERROR * rounded, _TYPED_ROW_SLACK))
    return bool(abs(row.sum() - 1) <= slack + _EXACT)


def _dense(rows: Rows) -> Floats:
    return rows if isinstance(rows, np.ndarray) else rows.toarray()


def _entries(rows: Rows) -> Floats:
    return rows.reshape(-1) if isinstance(rows, np.ndarray) else rows.data


def _check_entries(rows: Rows, used: Flags, place: Callable[[int], str], columns: Axis) -> None:
    entries = _entries(rows)
    odd = np.flatnonzero(~((entries >= 0) & (entries < np.inf)))
    if isinstance(rows, np.ndarray):
        owners, targets = np.divmod(odd, rows.shape[1])
    else:
        owners, targets = np.searchsorted(rows.indptr, odd, side="right") - 1, rows.indices[odd]
    noise = (entries[odd] < 0) & (entries[odd] > -FLOAT_NOISE)  # 1 - p - q may round to under 0.
    wrong = used[owners] & ~noise
    if wrong.any():
        at = int(wrong.argmax())
        value = "NaN" if np.isnan(entries[odd[at]]) else f"{entries[odd[at]]:g}"
        raise ModelError(
            f"{place(owners[at])} give state {columns[targets[at]]!r} the probability {value}; "
            "probabilities must be finite and not negative"
        )
    entries[odd] = 0


def _transposed_hint(rows: Rows, row: int, slack: float) -> str:
    size = rows.shape[1]
    first = row - row % size
    if np.abs(rows[first : first + size].sum(axis=0) - 1).max() <= slack:
        return "; the columns sum to 1, so the matrix looks transposed (rows are the current state)"
    return ""


def check_and_rescale(rows: Rows, used: Flags, place: Callable[[int], str], columns: Axis) -> None:
    """Rescale in place the ``used`` rows that are off by rounding, and refuse worse ones.

    ``place(row)`` names a row in messages. In unused rows, invalid entries are set to 0.
    """
    _check_entries(rows, used, place, columns)
    with np.errstate(over="ignore"):
        sums = np.where(used, rows.sum(axis=1), 1.0)
    off = np.abs(sums - 1)
    slack = min(_TYPED_ERROR * rows.shape[1], ANY_ROW_SLACK) + _EXACT
    for row in np.flatnonzero(off > slack).tolist():
        if not is_rounding(_dense(rows[[row]])[0]):
            hint = _transposed_hint(rows, row, slack)
            if not hint and sums[row] == 0:
                hint = "; if the action does not exist there, say so with allowed="
            raise ModelError(f"{place(row)} sum to {sums[row]:.6g}, not 1{hint}")
    if off.max() > FLOAT_NOISE:
        row = int(off.argmax())
        warn(
            f"rescaled {(off > FLOAT_NOISE).sum()} rows of probabilities to sum to 1; "
            f"{place(row)} summed to {sums[row]:.6g}{_transposed_hint(rows, row, _EXACT)}"
        )
    sums[off <= _EXACT] = 1
    if isinstance(rows, np.ndarray):
        rows /= sums[:, None]
    else:
        rows.data /= np.repeat(sums, np.diff(rows.indptr))
        rows.eliminate_zeros()


def summing_to_one(values: Floats, what: str) -> Floats:
    """Check shares along the last axis, and rescale them if they are off by rounding."""
    if (values < -FLOAT_NOISE).any():
        raise ModelError(f"{what} holds {values.min():g}; shares cannot be negative")
    values = np.maximum(values, 0)
    sums = values.sum(axis=-1, keepdims=True)
    off = np.abs(sums - 1)
    worst = values.reshape(-1, values.shape[-1])[off.argmax()]
    if not is_rounding(worst):
        raise ModelError(f"{what} sums to {worst.sum():.6g}, not 1; give shares, not counts")
    if off.max() > ANY_ROW_SLACK + _EXACT:
        warn(f"{what} summed to {worst.sum():.6g}, and was rescaled to sum to 1")
    return values / np.where(off > _EXACT, sums, 1)
