"""Checks of the families' parameters."""

import numbers

import wcmdp

_MAX_DENSE = 10**8  # Transition probabilities in a generated model, which then take 800 MB.


def count(value: int, name: str, least: int = 1) -> int:
    """Return a whole number of at least ``least``, or raise."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise wcmdp.ModelError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def fraction(value: float, name: str) -> float:
    """Return a number from 0 to 1, or raise."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise wcmdp.ModelError(f"{name} must be a number from 0 to 1, not {value!r}")
    return float(value)


def check_dense(entries: int) -> None:
    """Refuse to draw more probabilities than fit in memory."""
    if entries > _MAX_DENSE:
        raise wcmdp.TooLargeError(
            f"{entries:,} transition probabilities pass the limit of {_MAX_DENSE:,}"
        )


def positive(value: float, name: str) -> float:
    """Return a finite number over 0, or raise."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < float("inf"):
        raise wcmdp.ModelError(f"{name} must be a positive number, not {value!r}")
    return float(value)
