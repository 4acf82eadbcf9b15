"""The errors and the warning that the library raises on purpose."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice

# Known names that are searched for a near match. More would find more, but slow the error down.
_MOST_COMPARED = 5000


class WcmdpError(Exception):
    """Base of every error that wcmdp raises on purpose."""


class ModelError(WcmdpError, ValueError):
    """A model, an argument or a file is not valid."""


class InfeasibleError(WcmdpError):
    """The budgets cannot be met."""


class SolverError(WcmdpError):
    """A solver is missing, failed or stopped before the optimum."""


class TooLargeError(WcmdpError):
    """The work would pass a documented limit, and was not started."""


class PolicyError(WcmdpError):
    """A policy failed, broke a budget or took a forbidden action."""


class NotApplicableError(PolicyError):
    """A policy does not apply to this model or this use."""


class WcmdpWarning(UserWarning):
    """The work went on, but not exactly as asked."""


def listed(names: Iterable[object], most: int = 12) -> str:
    """Quote the first few names."""
    shown = [repr(name) for name in islice(names, most + 1)]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")


def suggestion(name: object, known: Iterable[str]) -> str:
    """Finish the message for an unknown name: the near names, or else the known ones."""
    names = {entry.casefold(): entry for entry in islice(known, _MOST_COMPARED)}
    typed = str(name).casefold()
    near = difflib.get_close_matches(typed, names, n=3)
    near = near or [entry for entry in names if typed and typed in entry][:3]
    if near:
        return "did you mean " + " or ".join(repr(names[entry]) for entry in near) + "?"
    return f"choose from {listed(names.values())}" if names else "there are none to choose from"


def warn(message: str) -> None:
    """Issue a `WcmdpWarning` that points at the first caller outside the library."""
    frame, level = sys._getframe(1), 2
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("wcmdp.", "attr.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, WcmdpWarning, stacklevel=level)


@contextmanager
def recorded_warnings() -> Iterator[list[str]]:
    """Delay warnings until the block ends. The list then has each `WcmdpWarning`'s text once."""
    texts: list[str] = []
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield texts
    except BaseException:
        with suppress(Warning):  # Where warnings are errors, they must not hide this one.
            _issue(caught)
        raise
    texts += _issue(caught)


def _issue(caught: list[warnings.WarningMessage]) -> list[str]:
    """Issue each warning once, and return the texts of the library's."""
    distinct = {str(entry.message): entry for entry in caught}
    for entry in distinct.values():
        warnings.warn_explicit(entry.message, entry.category, entry.filename, entry.lineno)
    return [text for text, entry in distinct.items() if entry.category is WcmdpWarning]


# Advice for when no action meets a budget from the present states, which another policy may avoid.
DEAD_END = (
    "That need not be the budget's fault: chance or earlier decisions may have led here. Try "
    "LP-update with a longer horizon, or make the budget soft with hold='average' or penalty="
)
