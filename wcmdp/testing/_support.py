"""What the checks share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import hypothesis
import numpy as np
from hypothesis import strategies as st

from wcmdp._util.errors import WcmdpError
from wcmdp.model import Model, variants


def require(holds: object, complaint: str) -> None:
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
    """The largest absolute reward, which scales the tolerances on rewards."""
    terminal = getattr(model.objective, "terminal", None)
    earned = [variant[model.allowed] for variant in variants(model.rewards)]
    rewards = np.append(earned, 0 if terminal is None else terminal)
    return float(np.abs(rewards).max()) or 1.0


def for_all(test: Callable[[st.DataObject], None], examples: int, seed: int) -> None:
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
    @hypothesis.given(st.data())
    def holds(data: st.DataObject) -> None:
        test(data)

    holds()
