"""Equality and pickling for frozen classes that hold arrays."""

from collections.abc import Callable, Mapping
from typing import TypeGuard, TypeVar

import attrs
import numpy as np
from scipy import sparse

_Built = TypeVar("_Built")


def _is_sparse(value: object) -> TypeGuard[sparse.sparray]:
    return sparse.issparse(value)


def _same(one: object, other: object) -> bool:
    if _is_sparse(one) and _is_sparse(other):
        return bool(one.shape == other.shape and (one != other).nnz == 0)
    if isinstance(one, np.ndarray) and isinstance(other, np.ndarray):
        return type(one) is type(other) and np.array_equal(one, other, equal_nan=True)
    if any(_is_sparse(value) or isinstance(value, np.ndarray) for value in (one, other)):
        return False
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return one is other or bool(one == other)


def fields_of(value: object) -> dict[str, object]:
    """The fields of an attrs class, as they are."""
    cls = type(value)
    assert attrs.has(cls)
    return {name: getattr(value, name) for name in attrs.fields_dict(cls)}


def rebuilt(constructor: Callable[..., _Built], fields: Mapping[str, object]) -> _Built:
    """An instance from its fields, passed by keyword so that they are validated again."""
    return constructor(**fields)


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
        return rebuilt, (type(self), fields_of(self))
