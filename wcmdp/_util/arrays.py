"""Array types, and the conversion of arguments to arrays and numbers."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wcmdp._util.errors import ModelError

Floats: TypeAlias = NDArray[np.floating]
Counts: TypeAlias = NDArray[np.integer]  # Numbers of arms, and indices.
Flags: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]  # For an array that may have more than one of these dtypes.
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator


# Quantiles are taken over at most this many entries, which trades accuracy for time. Only a scale
# is wanted from them, so a sample is enough.
_SAMPLE = 100_000
# The largest ratio kept between consecutive magnitudes of cost. Set by judgement: the larger cost
# must still dominate, and the smaller must stay above a solver's tolerance.
_MAX_RATIO = 1e5
# The quantile of the nonzero magnitudes that counts as typical. It is near the median, so that
# neither a few huge entries nor a few tiny ones decide it.
_TYPICAL_QUANTILE = 0.6


def read_only(values: ArrayLike) -> Array:
    """Return a view that cannot be written through."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


def floats(values: object, what: str) -> Floats:
    """Copy ``values`` into an array of floats. Single precision is read as the decimal it shows."""
    if isinstance(values, Mapping):
        raise ModelError(f"{what} must be numbers in order, not a mapping")
    try:
        given = np.asarray(values)
        if given.dtype.kind == "c":
            raise TypeError("complex numbers found")
        if given.dtype.kind == "f" and given.dtype.itemsize < 8:
            return _as_decimals(given)
        if isinstance(values, list | tuple) and np.float32 in map(type, values):
            return np.array([floats(entry, what) for entry in values])
        if isinstance(values, np.ma.MaskedArray):
            return np.ma.filled(values.astype(float), np.nan)
        return np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"{what} must be real numbers in rows of equal length ({error})") from None


def _as_decimals(narrow: Array) -> Floats:
    """Widen, so that ``float32(0.29)`` is 0.29 and not 0.28999999."""
    wide = narrow.astype(float)
    with np.errstate(all="ignore"):
        places = np.finfo(narrow.dtype).precision - 1 - np.floor(np.log10(np.abs(wide)))
        short = np.rint(wide * 10**places) / 10**places
        return np.where(short.astype(narrow.dtype) == narrow, short, wide)


def whole_number(value: Any, what: str, least: int = 1) -> int:
    """Return ``value`` as an int; ``1e6`` passes, ``2.5`` and ``True`` do not."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not math.isfinite(value) or value != int(value) or value < least:
        raise ModelError(f"{what} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    """Return a fresh sequence, so that spawning from it leaves the caller's untouched."""
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    if isinstance(seed, np.random.SeedSequence):
        return np.random.SeedSequence(seed.entropy, spawn_key=seed.spawn_key)
    return np.random.SeedSequence(whole_number(seed, "seed", least=0))


def generator(seed: Seed) -> np.random.Generator:
    """Return the caller's generator, or a new one from the seed."""
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(seed_sequence(seed))


def sample_of(values: Array) -> Array:
    """All entries, or an even sample of very many."""
    entries = values.reshape(-1)
    if len(entries) <= _SAMPLE:
        return entries
    return entries[(evenly_spread(_SAMPLE) * len(entries)).astype(int)]


def typical(values: Floats) -> float:
    """A typical magnitude to scale ``values`` by, which a few huge entries do not affect."""
    sizes = np.abs(sample_of(values[values != 0]))
    if not sizes.size:
        return 1.0
    return float(np.quantile(sizes, _TYPICAL_QUANTILE, method="lower"))


def middle(values: Floats) -> float:
    """The median, as one of the values."""
    return float(np.quantile(sample_of(values), 0.5, method="lower"))


def cap_magnitude_ratios(losses: Floats) -> Floats:
    """Cap the ratio between consecutive magnitudes at `_MAX_RATIO`, keeping signs and order.

    A solver can then still tell small losses apart beside a huge penalty.
    """
    sizes, places = np.unique(np.abs(losses), return_inverse=True)
    positive = sizes[sizes > 0]
    excess = np.maximum(
        np.diff(np.log(positive), prepend=np.log(positive[:1])) - np.log(_MAX_RATIO), 0
    )
    sizes[sizes > 0] = positive / np.exp(excess.cumsum())
    return np.sign(losses) * sizes[places].reshape(losses.shape)


def apportion(shares: Floats, totals: Counts) -> Counts:
    """Split each integer total along its row of shares, by the largest remainder method."""
    mass = shares.sum(axis=1, keepdims=True)
    exact = shares / np.where(mass > 0, mass, 1) * totals[:, None]
    whole = np.floor(exact + 1e-9).astype(np.int64)
    remainder = np.where(shares > 0, np.round(exact - whole, 9), -1)
    rank = np.argsort(np.argsort(-remainder, axis=1, kind="stable"), axis=1)
    return whole + (rank < (totals - whole.sum(axis=1))[:, None])


def rank_within(groups: Counts) -> Counts:
    """Number the entries of each run of equal values 0, 1, 2, ...; ``groups`` is sorted."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def evenly_spread(count: int) -> Floats:
    """A low-discrepancy sequence in (0, 1): the additive recurrence with the golden ratio."""
    return (0.5 + 0.6180339887498949 * np.arange(count)) % 1


def best_rows(values: Floats) -> tuple[Counts, Floats]:
    """The first argmax and the max of each column; quicker than NumPy's for few, long rows."""
    best, where = values[0].copy(), np.zeros(values.shape[1], dtype=np.intp)
    for row in range(1, len(values)):
        np.putmask(where, values[row] > best, row)
        np.maximum(best, values[row], out=best)
    return where, best


def tally(groups: Counts, size: int) -> Counts:
    """``[row, size]``: how often each value occurs in each row."""
    rows = len(groups)
    places = groups + size * np.arange(rows)[:, None]
    return np.bincount(places.reshape(-1), minlength=rows * size).reshape(rows, size)


def cells_of(counts: Counts) -> Counts:
    """The inverse of `tally`: ``[row, arm]``, in rising order."""
    rows, size = counts.shape
    return np.tile(np.arange(size), rows).repeat(counts.reshape(-1)).reshape(rows, -1)


def unsigned(indices: Array) -> Array:
    """The indices as ``uint32``, which spares a compiled loop the test for negative ones."""
    return indices.astype(np.int32, copy=False).view(np.uint32)
