"""Comparing policies over sizes and models."""

from collections import Counter
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from wcmdp._util.arrays import Seed, seed_sequence
from wcmdp._util.errors import ModelError, NotApplicableError, TooLargeError, WcmdpError, warn
from wcmdp.control import PolicyLike, name_of
from wcmdp.model import Model, checked_model
from wcmdp.policies import FTVA, IDPolicy, LPPriority, LPUpdate
from wcmdp.simulation._results_table import Comparison, Skipped, label
from wcmdp.simulation._simulate import summarise
from wcmdp.simulation._study import Study
from wcmdp.simulation._task import Task
from wcmdp.simulation._workers import run_tasks

_DEFAULT_SIZES = (10, 100)  # Far enough apart to show the gap to the bound closing, yet quick.


def as_tuple(given: object, what: str) -> tuple[Any, ...]:
    """One item, or an iterable or mapping of them, as a tuple. ``what`` names them in errors."""
    if isinstance(given, Mapping):
        given = given.values()
    found = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not found:
        raise ModelError(f"give one or more {what}")
    return found


def compare(
    model: Model | Iterable[Model],
    policies: Iterable[PolicyLike] | None = None,
    arms: int | Iterable[int] | None = _DEFAULT_SIZES,
    seed: Seed = 0,
    jobs: int = 1,
    executor: Executor | None = None,
    *,
    steps: int | None = None,
    burn_in: int | None = None,
    replications: int = 10,
    initial: object = None,
    record: bool = False,
    progress: bool = False,
    planned_on: Model | None = None,
) -> Comparison:
    """Simulate each policy at each size, on one model or on a sweep of them.

    Each run is what `simulate` gives for the same arguments, so all share their random seeds.
    A policy that does not apply is listed in `Comparison.skipped`, and so is one that fails,
    with a warning. If no run finishes, the first error is raised.

    Parameters
    ----------
    model
        One model, or several.
    policies
        By default LP-update, LP-priority, FTVA and the ID policy. A mapping gives them its keys
        as names.
    arms
        One number of arms, or several. Left out, a fleet's size is used.
    seed, jobs, executor, steps, burn_in, replications, initial, record, progress, planned_on
        As in `simulate`.
    """
    models, entropy = as_tuple(model, "models"), seed_sequence(seed)
    defaults = LPUpdate(), LPPriority(), FTVA(), IDPolicy()
    chosen = as_tuple(defaults if policies is None else policies, "policies")
    sizes = None if arms is None or arms is _DEFAULT_SIZES else as_tuple(arms, "sizes")
    seen: Counter[str] = Counter()
    names = []
    given_names = list(map(name_of, chosen))
    for name in map(str, policies) if isinstance(policies, Mapping) else given_names:
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} #{seen[name]}")
    studies = [
        Study.of(entry, size, steps, burn_in, replications, initial, entropy, record, planned_on)
        for entry in models
        for size in sizes or ([None] if checked_model(entry).arms else _DEFAULT_SIZES)
    ]
    tasks = [Task(study, *entry) for study in studies for entry in zip(chosen, names, strict=True)]
    runs, skipped, errors = [], [], []
    for task, result in zip(tasks, run_tasks(tasks, jobs, executor, progress), strict=True):
        if not isinstance(result, Exception):
            runs.append(summarise(task, result))
            continue
        reason = (
            str(result) if isinstance(result, WcmdpError) else f"{type(result).__name__}: {result}"
        )
        failed = not isinstance(result, NotApplicableError | TooLargeError)
        problem, size = label(models, task.study.model), task.study.population.arms
        skipped.append(Skipped(problem, task.name, size, reason, failed))
        errors.append(result)
    if not runs:
        raise errors[0]
    for entry in skipped:
        if entry.failed:
            warn(str(entry))
    return Comparison(models, tuple(runs), tuple(skipped), initial)
