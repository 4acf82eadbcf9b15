"""Simulating one policy."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from wcmdp._util.arrays import Array, Counts, Seed, read_only, seed_sequence
from wcmdp._util.errors import warn
from wcmdp.control import PolicyLike, name_of, solver_of_policy
from wcmdp.layout import Moment, Population
from wcmdp.model import Model
from wcmdp.planning import FluidOptimum, by_step
from wcmdp.simulation._accumulator import signal_groups
from wcmdp.simulation._block import Outcome
from wcmdp.simulation._run import Estimate, Run, Trace
from wcmdp.simulation._study import Study
from wcmdp.simulation._task import Task
from wcmdp.simulation._workers import run_tasks
from wcmdp.solvers import violation

# The three thresholds trade false alarms against missed ones, and are set by judgement.
# The part of a long-run gain, in reward units, that may be owed to the start without a remark.
_DRIFT_TOLERANCE = 0.02
# A run with fewer measured steps is taken as a quick trial: drift gets a remark but no warning.
_LEAST_STEPS_TO_WARN = 150
# The share by which the mean use may pass an average budget without a remark.
_BUDGET_TOLERANCE = 0.01


def simulate(
    model: Model,
    policy: PolicyLike,
    arms: int | None = None,
    steps: int | None = None,
    burn_in: int | None = None,
    replications: int = 10,
    initial: object = None,
    seed: Seed = 0,
    record: bool = False,
    *,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
    planned_on: Model | None = None,
) -> Run:
    """Estimate what a policy earns, checking each of its actions against the budgets and mask.

    Parameters
    ----------
    model, policy, arms
        What to simulate. A fleet needs no ``arms``.
    steps
        The steps per replication, the burn-in included. By default 1,000; under a deadline, all
        up to it; under a discount, until the weight falls under 1e-7.
    burn_in
        The first steps, left out of a long-run average; a fifth of ``steps`` by default.
    replications
        Independent runs, from which the intervals come.
    initial
        A distribution over states, or one state's label. By default ``model.initial``, or else
        the relaxation's steady state. Fractions of an arm are drawn in each replication.
    seed
        The same seed gives the same numbers, with any ``jobs`` or ``executor``.
    record
        Keep the trajectories in `Run.trace`.
    jobs
        Local processes to use; -1 for all cores. Replications are shared out in blocks.
    executor
        Any `concurrent.futures.Executor` or Dask client, in place of ``jobs``.
    progress
        Draw a progress bar, if standard error is a terminal.
    planned_on
        The model that the policy is given, while the arms follow ``model``.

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
        model, arms, steps, burn_in, replications, initial, seed_sequence(seed), record, planned_on
    )
    (outcomes,) = run_tasks([Task(study, policy, name)], jobs, executor, progress)
    if isinstance(outcomes, BaseException):
        raise outcomes
    return summarise(Task(study, policy, name), outcomes)


def summarise(task: Task, outcomes: Sequence[Outcome]) -> Run:
    """Combine the blocks of a task into a `Run`, and warn if the arms were still drifting."""
    study = task.study

    def joined(field: str) -> Array:
        return np.concatenate([getattr(outcome, field) for outcome in outcomes])

    drift, measured = Estimate(joined("drift")), study.steps - study.burn_in
    noise = drift.half_width if np.isfinite(drift.half_width) else _DRIFT_TOLERANCE
    unsettled = abs(drift.mean) > _DRIFT_TOLERANCE + noise
    if unsettled and measured >= _LEAST_STEPS_TO_WARN:
        warn(
            f"{task}: {study.steps:,} steps are too short for this model, as the arms were still "
            "drifting; the gain is not that of the long run, so raise steps= and burn_in="
        )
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
        _trace(task, joined("allocations"), joined("signals"), joined("end"))
        if study.record
        else None,
        joined("overruns").mean(axis=0),
        outcomes[0].route,
        solver_of_policy(task.policy).name,
        outcomes[0].horizon,
        missed_budgets(study.population, outcomes),
        unsettled,
        ", ".join(sorted(set[str]().union(*(outcome.methods for outcome in outcomes)))) or None,
    )


def missed_budgets(population: Population, outcomes: Sequence[Outcome]) -> dict[str, float]:
    """The average budgets missed by more than sampling error, with their amounts per arm."""
    layout, found = population.layout, {}
    use, budgets = np.concatenate([[outcome.use, outcome.budgets] for outcome in outcomes], axis=1)
    if not population.average:
        span = population.deadline or 1 / (1 - population.discount)
        budgets = budgets + population.opening / span
    for k in np.flatnonzero(population.on_average).tolist():
        excess, budget = Estimate(use[:, k] - budgets[:, k]), float(budgets[:, k].mean())
        noise = excess.half_width if np.isfinite(excess.half_width) else 0
        margin = _BUDGET_TOLERANCE * max(abs(budget), _BUDGET_TOLERANCE * layout.use_units[k])
        if violation(layout.signs[k], np.array(excess.mean)) > max(noise, margin):
            found[layout.resources[k].name] = budget
    return found


def _trace(task: Task, allocations: Counts, signals: Counts, end: Counts) -> Trace:
    """Build the `Trace` from the recorded allocations and signals, and the final counts."""
    population, steps = task.study.population, np.arange(task.study.steps)
    layout, arms = population.layout, population.arms
    optimum = FluidOptimum(population, solver_of_policy(task.policy))
    counts = np.concatenate([allocations.sum(axis=2), end[:, None]], axis=1)
    budgets = population.budgets(steps, signals)
    earned, used = np.empty(signals.shape), np.empty(budgets.shape)
    for signal, where in signal_groups(signals):
        earned[where] = np.tensordot(allocations[where], population.layouts[signal].rewards, axes=2)
        used[where] = population.layouts[signal].used(allocations[where])
    for row, step in np.ndindex(signals.shape) if population.constraints else ():
        earned[row, step] -= population.user_costs(
            allocations[row, step], Moment(step, int(signals[row, step]))
        )
    fluid_path = by_step(
        population, optimum.stages, optimum.solution.occupancy.sum(axis=1), weighted=True
    )
    fluid_path = fluid_path.reshape(len(fluid_path), -1, layout.cells).sum(axis=1)
    has_rotated_cost = (
        population.average
        and len(population.layouts) == 1
        and not population.has_more_than_hard_budgets
    )
    return Trace(
        layout.public_states(counts),
        read_only(layout.public_pairs(allocations)),
        read_only((earned - population.penalty_costs(used, arms * budgets)) / arms),
        read_only(used / arms),
        read_only(budgets[0] if population.model.signal is None else budgets.mean(axis=0)),
        read_only(
            np.abs(counts[:, :-1] / arms - fluid_path[np.minimum(steps, len(fluid_path) - 1)]).sum(
                axis=2
            )
        ),
        read_only(optimum.rotated_cost(allocations / arms)) if has_rotated_cost else None,
        None if population.model.signal is None else read_only(signals),
        task.study.model,
    )
