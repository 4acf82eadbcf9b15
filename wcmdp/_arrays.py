"""Array types, and the conversion of arguments to arrays and numbers."""

import math
import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wcmdp._errors import ModelError

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator


def read_only(values: Any) -> Array:
    """Return a view that cannot be written through."""
    view = np.asarray(values).view()
    view.flags.writeable = False
    return view


def floats(values: Any, what: str) -> Array:
    """Copy ``values`` into an array of floats."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex numbers found")
        return np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"{what} must be real numbers in rows of equal length ({error})") from None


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


def typical(values: Array) -> float:
    """Return a size to divide ``values`` by.

    It is not their maximum: one huge penalty would then push every other
    entry under a solver's tolerance.
    """
    sizes = np.abs(values[values != 0])
    if not sizes.size:
        return 1.0
    return max(float(np.quantile(sizes, 0.6, method="lower")), 1e-6 * float(sizes.max()))


def apportion(shares: Array, totals: Array) -> Array:
    """Split each whole total along its row of shares, by largest remainder."""
    mass = shares.sum(axis=1, keepdims=True)
    exact = shares / np.where(mass > 0, mass, 1) * totals[:, None]
    whole = np.floor(exact + 1e-9).astype(np.int64)
    remainder = np.where(shares > 0, np.round(exact - whole, 9), -1)
    rank = np.argsort(np.argsort(-remainder, axis=1, kind="stable"), axis=1)
    return whole + (rank < (totals - whole.sum(axis=1))[:, None])


def rank_within(groups: Array) -> Array:
    """Number the entries of each run of equal values 0, 1, 2, ...; ``groups`` is sorted."""
    return np.arange(len(groups)) - np.searchsorted(groups, groups)


def evenly_spread(count: int) -> Array:
    """Numbers in (0, 1) of which every run covers the interval evenly (golden-ratio steps)."""
    return (0.5 + 0.6180339887498949 * np.arange(count)) % 1


def best_rows(values: Array) -> tuple[Array, Array]:
    """The first argmax and the max of each column; quicker than NumPy's for few, long rows."""
    best, where = values[0].copy(), np.zeros(values.shape[1], dtype=np.intp)
    for row in range(1, len(values)):
        np.maximum(where, (values[row] > best) * row, out=where)
        np.maximum(best, values[row], out=best)
    return where, best
