"""What each level of one budget earns."""

from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import suppress
from typing import cast

import attrs
import numpy as np

from wcmdp._util.arrays import Seed, floats, seed_sequence
from wcmdp._util.display import Record, Tabular, number, table
from wcmdp._util.errors import InfeasibleError, ModelError
from wcmdp.control import PolicyLike, name_of, solver_of_policy
from wcmdp.model import Model
from wcmdp.planning import relax
from wcmdp.policies import LPUpdate
from wcmdp.simulation import (
    Estimate,
    Run,
    Study,
    Task,
    as_tuple,
    run_tasks,
    run_warnings,
    summarise,
)
from wcmdp.studies._varied_budget import VariedBudget


@attrs.frozen(eq=False, repr=False)
class Sweep(Tabular):
    """Runs at several levels of one budget, on common random numbers.

    Attributes
    ----------
    model, resource, arms
        What was swept.
    runs
        One `Run` for each level; None where the budgets cannot be kept.
    """

    model: Model
    resource: str
    arms: int
    runs: tuple[Run | None, ...]
    _records: list[Record]
    _present: float  # The total in the model as it was given.

    def records(self) -> list[Record]:
        """One dict for each level, with None for what is not known.

        ``total`` is for all arms and groups, and ``factor`` is there if levels are factors.
        ``bound``, ``gain`` and its ``half_width`` are per arm. ``price`` is what a unit more adds
        to the bound for all arms together. ``rise`` is the gain over the level before, whose
        ``rise_half_width`` is that of the paired runs. ``note`` says what went wrong.
        """
        return [dict(record) for record in self._records]

    def __str__(self) -> str:
        header = [key for key in self._records[0] if key != "note"]
        rows = [
            [number(cast(float, record[key]), 2 if "half" in key else 6) for key in header]
            for record in self._records
        ]
        header = [self.resource if key == "total" else key for key in header]
        lines = [table(["+/-" if "half" in key else key for key in header], rows, left=0)]
        notes = [
            f"At {record['total']:g}, {record['note']}"
            for record in self._records
            if record["note"]
        ]
        return "\n".join(lines + notes)


def sweep(
    model: Model,
    resource: str,
    totals: Iterable[float],
    arms: int | None = None,
    *,
    policy: PolicyLike = None,
    steps: int | None = None,
    burn_in: int | None = None,
    replications: int = 10,
    seed: Seed = 0,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: bool = False,
) -> Sweep:
    """Bound and simulate a model at several levels of one budget.

    Parameters
    ----------
    model, resource
        The resource's name, or one group's, as in ``"crew[north]"``.
    totals
        For all arms together. For a resource with ``per=``, or whose amount goes by step or signal,
        they are factors by which all of its amounts are multiplied.
    arms, policy, steps, burn_in, replications, seed, jobs, executor, progress
        As in `simulate`; LP-update by default.

    Examples
    --------
    >>> import wcmdp
    >>> found = wcmdp.sweep(wcmdp.problem("rmab/yan"), "pulls", [2, 4], arms=10, steps=100)
    >>> [record["total"] for record in found.records()]
    [2.0, 4.0]
    """
    policy, budget = LPUpdate() if policy is None else policy, VariedBudget(model, resource, arms)
    levels, size = floats(as_tuple(totals, "totals"), "totals"), budget.population.arms
    if levels.ndim != 1 or not np.isfinite(levels).all():
        raise ModelError(f"totals must be a list of finite numbers, not {totals!r}")
    settings = size, steps, burn_in, replications, None, seed_sequence(seed), False
    tasks = [
        Task(Study.of(budget.at(level), *settings), policy, name_of(policy))
        for level in levels.tolist()
    ]
    results, runs, records = run_tasks(tasks, jobs, executor, progress), list[Run | None](), []
    for level, task, result in zip(levels.tolist(), tasks, results, strict=True):
        if isinstance(result, Exception) and not isinstance(result, InfeasibleError):
            raise result
        run = None if isinstance(result, Exception) else summarise(task, result)
        record: Record = {"factor": level} if budget.is_factor else {}
        record |= {"total": budget.total(level), "bound": None, "price": None}
        with suppress(InfeasibleError):
            relaxed = relax(task.study.model, solver_of_policy(policy), arms=size)
            record |= {"bound": relaxed.gain, "price": budget.price(relaxed)}
        before = runs[-1] if runs else None
        rise = Estimate(run.gain.samples - before.gain.samples) if run and before else None
        for keys, estimate in (
            (("gain", "half_width"), run and run.gain),
            (("rise", "rise_half_width"), rise),
        ):
            figures = (
                (estimate.mean, estimate.half_width)
                if isinstance(estimate, Estimate)
                else (np.nan,) * 2
            )
            record |= {
                key: x if np.isfinite(x) else None for key, x in zip(keys, figures, strict=True)
            }
        records.append(
            record | {"note": "; ".join(run_warnings(run)) or None if run else str(result)}
        )
        runs.append(run)
    return Sweep(model, resource, size, tuple(runs), records, budget.total(budget.level))
