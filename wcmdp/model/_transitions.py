"""Reading, checking and rescaling transition probabilities, dense or sparse."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp._arrays import Array, floats, read_only
from wcmdp._errors import ModelError, WcmdpWarning
from wcmdp.model._labels import Labels

_EXACT = 1e-12  # Closer rows stay untouched, so a saved model loads bit for bit.
_FLOAT_NOISE = 1e-6  # Single precision included.


def rounding_slack(entries: int) -> float:
    """How far from 1 the sum of probabilities typed with two digits may lie."""
    return min(0.005 * entries, 0.02) + _EXACT


def _holds_sparse(given: Any) -> bool:
    return isinstance(given, list | tuple) and any(map(sparse.issparse, given))


def _read_sparse(per_type: Any) -> tuple[Any, tuple[int, ...]]:
    try:
        matrices = [sparse.csr_array(m, dtype=float) for group in per_type for m in group]
    except (TypeError, ValueError) as error:
        raise ModelError(f"transitions must be one matrix per action ({error})") from None
    shapes = sorted({matrix.shape for matrix in matrices})
    if len(shapes) > 1 or shapes[0] != shapes[0][:1] * 2:
        raise ModelError(f"transition matrices must be square and of one size, not {shapes}")
    if len(set(map(len, per_type))) > 1:
        raise ModelError("transitions must give every type the same number of actions")
    rows = sparse.vstack(matrices, format="csr").copy()
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows, (len(per_type), len(per_type[0]), *shapes[0])


def read(given: Any) -> tuple[Any, tuple[int, ...]]:
    """Copy transitions into one ``[row, next state]`` matrix, and return their given shape."""
    if sparse.issparse(given):
        raise ModelError("transitions need one sparse matrix per action; pass a list of them")
    if _holds_sparse(given):
        rows, shape = _read_sparse([given])
        return rows, shape[1:]
    if isinstance(given, list | tuple) and given and _holds_sparse(given[0]):
        return _read_sparse(given)
    dense = floats(given, "transitions")
    if dense.ndim not in (3, 4) or not dense.size or dense.shape[-1] != dense.shape[-2]:
        raise ModelError(
            f"transitions have shape {dense.shape}, but must be [action, state, next state], "
            f"after a type axis if arms differ{_axes_hint(dense.shape)}"
        )
    return dense.reshape(-1, dense.shape[-1]), dense.shape


def _axes_hint(shape: tuple[int, ...]) -> str:
    if len(shape) in (3, 4) and shape[-3] == shape[-1]:
        return "; the axes look like [state, action, state]: use np.swapaxes(P, -3, -2)"
    if len(shape) in (3, 4) and shape[-3] == shape[-2]:
        return "; the axes look like [state, next state, action]: use np.moveaxis(P, -1, -3)"
    return ""


def _place(labels: Labels, row: int) -> str:
    kind, action, state = map(int, np.unravel_index(row, labels.shape))
    return "transitions for " + labels.pair(kind, action, state, link="from")


def _check_entries(rows: Any, labels: Labels) -> None:
    entries = rows.data if sparse.issparse(rows) else rows.reshape(-1)
    # 1 - p - q may land a hair under 0.
    entries[(entries < 0) & (entries > -_EXACT)] = 0
    wrong = ~np.isfinite(entries) | (entries < 0)
    if not wrong.any():
        return
    at = int(wrong.argmax())
    row, column = divmod(at, rows.shape[1])
    if sparse.issparse(rows):
        row, column = int(np.searchsorted(rows.indptr, at, side="right")) - 1, rows.indices[at]
    value = "NaN" if np.isnan(entries[at]) else f"{entries[at]:g}"
    raise ModelError(
        f"{_place(labels, row)} give state {labels.states[column]!r} the probability {value}; "
        "probabilities must be finite and not negative"
    )


def _transposed_hint(rows: Any, row: int, slack: float) -> str:
    size = rows.shape[1]
    first = row - row % size
    if np.abs(rows[first : first + size].sum(axis=0) - 1).max() <= slack:
        return "; the columns sum to 1, so the matrix looks transposed (rows are the current state)"
    return ""


def check_and_rescale(rows: Any, allowed: Array, labels: Labels) -> None:
    """Rescale in place the allowed rows that are off by rounding, and refuse worse ones."""
    _check_entries(rows, labels)
    sums = np.where(allowed.reshape(-1), rows.sum(axis=1), 1.0)
    off = np.abs(sums - 1)
    slack = rounding_slack(rows.shape[1])
    if (off > slack).any():
        row = int((off > slack).argmax())
        hint = "; if the action does not exist there, say so with allowed=" * int(sums[row] == 0)
        hint = _transposed_hint(rows, row, slack) or hint
        raise ModelError(f"{_place(labels, row)} sum to {sums[row]:.6g}, not 1{hint}")
    if off.max() > _FLOAT_NOISE:
        row = int(off.argmax())
        warnings.warn(
            f"rescaled {(off > _FLOAT_NOISE).sum()} rows of probabilities to sum to 1; "
            f"{_place(labels, row)} summed to {sums[row]:.6g}{_transposed_hint(rows, row, _EXACT)}",
            WcmdpWarning,
            stacklevel=3,
        )
    sums[off <= _EXACT] = 1
    if sparse.issparse(rows):
        rows.data /= np.repeat(sums, np.diff(rows.indptr))
    else:
        rows /= sums[:, None]


def frozen(rows: Any, labels: Labels) -> Any:
    """Put the rows back in the public layout, read-only."""
    types, actions, states = labels.shape
    if not sparse.issparse(rows):
        dense = rows.reshape(types, actions, states, states)
        return read_only(dense if labels.types else dense[0])
    matrices = [rows[first : first + states] for first in range(0, rows.shape[0], states)]
    for matrix in matrices:
        matrix.sum_duplicates()
        for part in (matrix.data, matrix.indices, matrix.indptr):
            part.flags.writeable = False
    per_type = tuple(tuple(matrices[k * actions : (k + 1) * actions]) for k in range(types))
    return per_type if labels.types else per_type[0]
