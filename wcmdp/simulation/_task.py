"""A policy to simulate, and the pickling of it and its errors for worker processes."""

import gc
import pickle
import traceback
from collections.abc import Callable
from contextlib import suppress

import attrs
import cloudpickle

from wcmdp._util.errors import NotApplicableError, PolicyError
from wcmdp._util.threads import one_blas_thread
from wcmdp.control import PolicyLike
from wcmdp.simulation._block import Outcome, run_block
from wcmdp.simulation._study import Study

# Past this many pairs a finished block holds megabytes, which justifies the time of a garbage
# collection. Set by judgement.
_COLLECT_PAIRS = 20_000


@attrs.frozen(eq=False)
class Task:
    """One policy in one study."""

    study: Study
    policy: PolicyLike
    name: str

    def __str__(self) -> str:
        return f"{self.name} at {self.study.population.arms:,} arms"


def run_here(task: Task, block: int, report: Callable[[float], None] | None = None) -> Outcome:
    """Run one block in this process."""
    # Threads would change the order of sums, and with it the numbers; they also slow small arrays.
    with one_blas_thread():
        outcome = run_block(task.study, task.policy, block, report)
    if task.study.population.layout.allowed.size > _COLLECT_PAIRS:
        # An engine and its caches form a reference cycle, and allocating arrays does not trigger
        # the collector that would free it.
        gc.collect()
    return outcome


@attrs.frozen
class Failure:
    """A worker's error, in a form that always unpickles. One that does not would break the pool."""

    pickled: bytes | None
    summary: str
    trace: str
    applies: bool  # False for a `NotApplicableError`.

    @staticmethod
    def of(error: BaseException) -> "Failure":
        """Wrap an error, in the worker that raised it."""
        try:
            pickled = cloudpickle.dumps(error)
        except Exception:
            pickled = None
        summary = f"{type(error).__name__}: {error}"
        trace = "".join(traceback.format_exception(error))
        return Failure(pickled, summary, trace, not isinstance(error, NotApplicableError))

    def error(self) -> Exception:
        """The original error if it unpickles intact, or else a new one with its message."""
        found = None
        with suppress(Exception):
            found = pickle.loads(self.pickled or b"")
        if not isinstance(found, Exception) or f"{type(found).__name__}: {found}" != self.summary:
            found = PolicyError(self.summary) if self.applies else NotApplicableError(self.summary)
        found.__cause__ = Exception(f"in a worker:\n{self.trace}")
        return found


def packed(task: Task) -> bytes:
    """Pickle a task before submitting it, so that an unpicklable policy fails no other task."""
    try:
        return cloudpickle.dumps(task)
    except Exception as error:
        raise PolicyError(
            f"the policy cannot be sent to a worker ({type(error).__name__}: {error}); keep locks, "
            "files and solver objects out of it, or use jobs=1"
        ) from error


def run_packed(task: bytes, block: int) -> Outcome | Failure:
    """Run one block in a worker."""
    try:
        return run_here(pickle.loads(task), block)
    except (Exception, SystemExit) as error:
        return Failure.of(error)
