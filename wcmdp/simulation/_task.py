"""One policy in one study, and its passage to a worker and back."""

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

_COLLECT_PAIRS = 20_000  # Pairs of action and cell from which a finished block holds megabytes.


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
        gc.collect()  # An engine's caches point back at it, and arrays do not wake the collector.
    return outcome


@attrs.frozen
class Failure:
    """An error in a form that always arrives, since one that cannot be unpickled breaks a pool."""

    pickled: bytes | None
    summary: str
    trace: str
    applies: bool

    @staticmethod
    def of(error: BaseException) -> "Failure":
        """Made in the worker."""
        try:
            pickled = cloudpickle.dumps(error)
        except Exception:
            pickled = None
        summary = f"{type(error).__name__}: {error}"
        trace = "".join(traceback.format_exception(error))
        return Failure(pickled, summary, trace, not isinstance(error, NotApplicableError))

    def error(self) -> Exception:
        """The error itself if it survived, and else its words."""
        found = None
        with suppress(Exception):
            found = pickle.loads(self.pickled or b"")
        if not isinstance(found, Exception) or f"{type(found).__name__}: {found}" != self.summary:
            found = PolicyError(self.summary) if self.applies else NotApplicableError(self.summary)
        found.__cause__ = Exception(f"in a worker:\n{self.trace}")
        return found


def packed(task: Task) -> bytes:
    """Pickled here, so that a policy that cannot be sent costs only its own runs."""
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
