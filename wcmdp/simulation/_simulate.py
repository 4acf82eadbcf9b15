"""Simulating one policy."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcmdp._arrays import Array, Seed, read_only, seed_sequence
from wcmdp.model import Model
from wcmdp.planning import relaxed
from wcmdp.policies import name_of
from wcmdp.simulation._block import Outcome
from wcmdp.simulation._run import Estimate, Run, Trace
from wcmdp.simulation._study import Study
from wcmdp.simulation._workers import Task, run_tasks


def simulate(
    model: Model,
    policy: Any,
    arms: int,
    steps: int | None = None,
    burn_in: int | None = None,
    replications: int = 10,
    initial: ArrayLike | str | None = None,
    seed: Seed = 0,
    record: bool = False,
    *,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Run:
    """Estimate what a policy earns, checking each of its actions against the budgets and mask.

    Parameters
    ----------
    model, policy, arms
        What to simulate.
    steps
        The steps per replication, the burn-in included. By default 1,000; under a deadline, all
        up to it; under a discount, until the weight falls under 1e-7.
    burn_in
        The first steps, left out of a long-run average; a fifth of ``steps`` by default.
    replications
        Independent runs, from which the intervals come.
    initial
        A distribution over states, or one state's name. By default ``model.initial``, or else
        the relaxation's steady state. It is rounded to whole arms.
    seed
        The same seed gives the same numbers, with any ``jobs`` or ``executor``.
    record
        Keep the trajectories in `Run.trace`.
    jobs
        Local processes to use; -1 for all cores. Replications are shared out 64 at a time.
    executor
        Any `concurrent.futures.Executor` or Dask client, in place of ``jobs``.
    progress
        Draw a progress bar, if standard error is a terminal.

    Raises
    ------
    PolicyError
        If the policy breaks a budget, takes a forbidden action or loses an arm.

    Examples
    --------
    >>> import wcmdp
    >>> run = wcmdp.simulate(wcmdp.problem("rmab/yan"), wcmdp.LPUpdate(), arms=100)
    >>> 0.98 < run.share < 1
    True
    """
    name = name_of(policy)
    study = Study.of(
        model, arms, steps, burn_in, replications, initial, seed_sequence(seed), record
    )
    (outcomes,) = run_tasks([Task(study, policy, name)], jobs, executor, progress)
    if isinstance(outcomes, BaseException):
        raise outcomes
    return summarise(Task(study, policy, name), outcomes)


def summarise(task: Task, outcomes: Sequence[Outcome]) -> Run:
    """Join the blocks of a task."""
    study = task.study

    def joined(field: str) -> Array:
        return np.concatenate([getattr(outcome, field) for outcome in outcomes])

    return Run(
        study.model,
        task.policy,
        task.name,
        study.population.arms,
        study.steps,
        study.burn_in,
        Estimate(joined("reduced")),
        Estimate(joined("raw")),
        outcomes[0].bound,
        joined("use").mean(axis=0),
        _trace(study, joined("allocations"), joined("end")) if study.record else None,
    )


def _trace(study: Study, allocations: Array, end: Array) -> Trace:
    population = study.population
    layout, solved, arms = population.layout, relaxed(population), population.arms
    counts = np.concatenate([allocations.sum(axis=2), end[:, None]], axis=1)
    stages = np.minimum(np.arange(study.steps), len(solved.weights) - 1)
    target = solved.path.occupancy.sum(axis=1)[stages]
    return Trace(
        layout.public_states(counts),
        read_only(layout.public_pairs(allocations)),
        read_only(np.tensordot(allocations, layout.rewards, axes=2) / arms),
        read_only(population.used(allocations) / arms),
        read_only(population.budgets(0, study.steps)),
        read_only(np.abs(counts[:, :-1] / arms - target).sum(axis=2)),
        read_only(solved.rotated_cost(allocations / arms)) if population.average else None,
    )
