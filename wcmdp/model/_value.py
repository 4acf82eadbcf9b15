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
        return type(one) is type(other) and np.array_equal(one, other)
    if isinstance(one, tuple) and isinstance(other, tuple):
        return len(one) == len(other) and all(map(_same, one, other))
    return bool(one == other)


def _fields(value: Any) -> dict[str, Any]:
    return attrs.asdict(value, recurse=False)


def _rebuild(kind: type, fields: dict[str, Any]) -> Any:
    return kind(**fields)


class Value:
    """Compares by content, and unpickles through the constructor to stay read-only."""

    __slots__ = ()

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and _same(
            tuple(_fields(self).values()), tuple(_fields(other).values())
        )

    def __hash__(self) -> int:
        return hash(tuple(v for v in _fields(self).values() if isinstance(v, str | int | float)))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), _fields(self))
