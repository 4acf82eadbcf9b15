"""What the checks share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import hypothesis
import numpy as np

from wcmdp._errors import WcmdpError
from wcmdp.model import Model


def require(holds: Any, complaint: str) -> None:
    """Like ``assert``, but not switched off by ``python -O``."""
    if not holds:
        raise AssertionError(complaint)


@contextmanager
def as_failure(what: str) -> Iterator[None]:
    """Report the library's own errors as a failed check."""
    try:
        yield
    except WcmdpError as error:
        raise AssertionError(f"{what}: {error}") from error


def reward_size(model: Model) -> float:
    """What tolerances on rewards are shares of."""
    terminal = getattr(model.objective, "terminal", None)
    rewards = np.append(model.rewards[model.allowed], 0 if terminal is None else terminal)
    return float(np.abs(rewards).max()) or 1.0


def for_all(strategy: Any, test: Callable[[Any], None], examples: int, seed: int) -> None:
    """Run a seeded property, which leaves no files behind."""

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=examples,
        deadline=None,
        database=None,
        derandomize=False,
        report_multiple_bugs=False,
        # Explaining a failure runs the property hundreds of times more.
        phases=set(hypothesis.settings().phases) - {hypothesis.Phase.explain},
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(strategy)
    def holds(case: Any) -> None:
        test(case)

    holds()
