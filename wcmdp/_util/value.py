"""Equality and pickling for frozen classes that hold arrays."""

from typing import Any

import attrs
import numpy as np
from scipy import sparse


def _same(one: Any, other: Any) -> bool:
    if sparse.issparse(one) or sparse.issparse(other):
        alike = sparse.issparse(one) and sparse.issparse(other) and one.shape == other.shape
        return bool(alike and (one != other).nnz == 0)
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return type(one) is type(other) and np.array_equal(one, other, equal_nan=True)
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return one is other or bool(one == other)


def fields_of(value: Any) -> dict[str, Any]:
    """The fields of an attrs class, as they are."""
    return {field.name: getattr(value, field.name) for field in attrs.fields(type(value))}


def _rebuild(cls: type, fields: dict[str, object]) -> object:
    return cls(**fields)


class Value:
    """Compares by content, and unpickles through the constructor to stay read-only."""

    __slots__ = ()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _same(
            tuple(fields_of(self).values()), tuple(fields_of(other).values())
        )

    def __hash__(self) -> int:
        return hash(tuple(v for v in fields_of(self).values() if isinstance(v, str | int | float)))

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuild, (type(self), fields_of(self))
