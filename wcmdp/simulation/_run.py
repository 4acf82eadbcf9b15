"""The result of simulating one policy at one size."""

import math

import attrs
import numpy as np
from scipy import special

from wcmdp._util.arrays import Array, Counts, Floats, read_only
from wcmdp._util.display import Printable, Record, Tabular, notable, number
from wcmdp._util.errors import ModelError
from wcmdp.control import PolicyLike
from wcmdp.model import Model, budgets_of, holds_at_every_step, labels_of
from wcmdp.planning import labelled_records

_BOUND_TOLERANCE = 1e-6  # A relative excess over the bound that no printed figure would show.


@attrs.frozen(eq=False, repr=False)
class Estimate(Printable):
    """A mean over independent replications, with its 95% Student-t interval.

    Attributes
    ----------
    samples
        ``[replication]``: the value in each.
    """

    samples: Floats = attrs.field(converter=read_only)

    @property
    def mean(self) -> float:
        """The estimate."""
        return float(self.samples.mean())

    @property
    def half_width(self) -> float:
        """Half the width of the interval; infinite for a single replication."""
        count = len(self.samples)
        if count < 2:
            return math.inf
        return float(special.stdtrit(count - 1, 0.975) * self.samples.std(ddof=1) / count**0.5)

    def __float__(self) -> float:
        return self.mean

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and np.array_equal(self.samples, other.samples)

    def __hash__(self) -> int:
        return hash(self.mean)

    def __str__(self) -> str:
        if math.isinf(self.half_width):
            return number(self.mean)
        return f"{number(self.mean)} +/- {number(self.half_width, 2)}"


@attrs.frozen(eq=False, repr=False)
class Trace(Tabular):
    """Every step of every replication, the burn-in included.

    Attributes
    ----------
    counts
        ``[replication, step, state]``: arms, with one more step for where they end.
    allocations
        ``[replication, step, action, state]``: arms.
    rewards
        ``[replication, step]``: per arm.
    use
        ``[replication, step, resource]``: per arm.
    budgets
        ``[step, resource]``: per arm; with a signal, their mean over the replications.
    distance
        ``[replication, step]``: the 1-norm distance of the population from the relaxation's x*.
    rotated_cost
        ``[replication, step]``; None unless the objective is the average, with hard budgets at
        every step and no signal.
    signals
        ``[replication, step]``: the index of the signal's value; None without a signal.
    model
        The model that was simulated.
    """

    counts: Counts
    allocations: Counts
    rewards: Floats
    use: Floats
    budgets: Floats
    distance: Floats
    rotated_cost: Floats | None
    signals: Counts | None = None
    model: Model | None = None

    def records(self) -> list[Record]:
        """One dict for each replication, step, state and action that has ``arms``."""
        if self.model is None:
            raise ModelError("this trace has no model to take labels from")
        rows, steps = self.rewards.shape
        axes = {
            "replication": range(rows),
            "step": range(steps),
            **labels_of(self.model).pair_axes(),
        }
        columns: dict[str, Array] = {"arms": self.allocations}
        if self.model.signal is not None and self.signals is not None:
            values = np.fromiter(self.model.signal.values.labels, dtype=object)[self.signals]
            columns["signal"] = np.expand_dims(values, tuple(range(2, self.allocations.ndim)))
        return labelled_records(axes, columns, self.allocations > 0)

    def __str__(self) -> str:
        return "Trace of {} replications of {} steps".format(*self.rewards.shape)


@attrs.frozen(eq=False, repr=False)
class Run(Tabular):
    """What a policy earned, per arm, under the model's objective.

    Attributes
    ----------
    model, policy, arms, steps, burn_in
        What was simulated.
    name
        The policy's label.
    gain
        The reward less a control variate that is built from the storage. It has the same
        expectation as ``raw_gain``, and usually a far narrower interval.
    raw_gain
        The plain reward.
    bound
        The relaxation's upper bound.
    use
        ``[resource]``: the mean use per arm and step.
    trace
        The trajectories, with ``record=True``.
    overruns
        ``[resource]``: the share of steps past the budget. It is 0 for a hard or cumulative one.
    route, solver
        How the policy solved its programs, if it has any; and the solver of those and the bound.
    horizon
        The steps that the policy planned, as given or as chosen; None if it makes no plan.
    missed
        The average budgets that the run did not keep, each with its amount per arm.
    unsettled
        Whether the arms were still drifting, so that the gain is not that of the long run.
    method
        The allocators that made its decisions, as `Decision.method` names them.
    """

    model: Model
    policy: PolicyLike
    name: str
    arms: int
    steps: int
    burn_in: int
    gain: Estimate
    raw_gain: Estimate
    bound: float
    use: Floats = attrs.field(converter=read_only)
    trace: Trace | None
    overruns: Floats = attrs.field(default=(), converter=read_only)
    route: str | None = None
    solver: str = "highs"
    horizon: int | None = None
    missed: dict[str, float] = attrs.Factory(dict)
    unsettled: bool = False
    method: str | None = None

    @property
    def share(self) -> float:
        """``gain.mean / bound``; NaN unless the bound is positive."""
        return self.gain.mean / self.bound if self.bound > 0 else math.nan

    def records(self) -> list[Record]:
        """The run as one flat dict; a figure that is not known is None."""
        figures = {
            "gain": self.gain.mean,
            "half_width": self.gain.half_width,
            "raw_gain": self.raw_gain.mean,
            "raw_half_width": self.raw_gain.half_width,
            "bound": self.bound,
            "share": self.share,
        }
        resources = budgets_of(self.model.resources)
        for resource, use in zip(resources, self.use.tolist(), strict=True):
            figures[f"use_{resource.name}"] = use
        record: Record = {"policy": self.name, "arms": self.arms}
        record |= {key: value if math.isfinite(value) else None for key, value in figures.items()}
        record |= {
            "steps": self.steps,
            "burn_in": self.burn_in,
            "replications": len(self.gain.samples),
        }
        for resource, share in zip(resources, self.overruns.tolist(), strict=False):
            if not holds_at_every_step(resource.stated):
                record[f"overruns_{resource.name}"] = share
        how = {"route": self.route or "none", "solver": self.solver, "horizon": self.horizon}
        note = "; ".join(run_warnings(self)) or "none"
        return [record | how | {"note": note, "method": self.method}]

    def __str__(self) -> str:
        against = f"the bound is {number(self.bound)}"
        if self.bound > 0:
            against = f"{self.share:.2%} of the bound {number(self.bound)}"
        head = f"{self.name}, {self.arms:,} arms: gain {self.gain} ({against})"
        return "\n".join([head, *(f"  {line}" for line in remarks(self))])


def run_warnings(run: Run) -> list[str]:
    """Reasons why the gain may not be attainable in the long run within the budgets."""
    lines, use = [], dict(zip(run.model.resource_names, run.use, strict=True))
    if run.missed:
        name, budget = next(iter(run.missed.items()))
        more = f", and so are {len(run.missed) - 1:,} more" if len(run.missed) > 1 else ""
        figures = f"{number(use[name], 4)} per arm against {number(budget, 4)}"
        lines.append(f"the average budget of {name} is missed: {figures}{more}")
    if run.unsettled:
        lines.append("the run is too short: the arms were still drifting")
    if run.gain.mean > run.bound + _BOUND_TOLERANCE * abs(run.bound) + _BOUND_TOLERANCE**2:
        cause = "for that reason" if lines else "by chance, or by where so short a run starts"
        lines.append(f"the gain is over the bound {cause}")
    return lines


def remarks(run: Run) -> list[str]:
    """Notes to print under the gain: soft budgets' use, a chosen horizon, and the warnings."""
    figures = zip(budgets_of(run.model.resources), run.use, run.overruns, strict=False)
    soft = [
        budget for budget in figures if budget[0].hold == "average" or budget[0].penalty is not None
    ]
    lines = [
        f"{entry.name}: uses {number(use, 4)} per arm; past its budget in {share:.1%} of steps"
        for entry, use, share in (soft[at] for at in notable([budget[2] for budget in soft]))
    ]
    if len(lines) < len(soft):
        lines.append(f"... and {len(soft) - len(lines):,} more budgets that may be passed")
    deadline = getattr(run.model.objective, "steps", None)
    if run.horizon not in (None, deadline, getattr(run.policy, "horizon", run.horizon)):
        lines.append(f"horizon: {run.horizon} steps, chosen for this model")
    return lines + run_warnings(run)
