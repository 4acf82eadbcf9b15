"""The result of simulating one policy at one size."""

import math
from typing import Any

import attrs
import numpy as np
from scipy import special

from wcmdp._arrays import Array, read_only
from wcmdp._display import Printable, number
from wcmdp.model import Model


@attrs.frozen(eq=False, repr=False)
class Estimate(Printable):
    """A mean over independent replications, with its 95% Student-t interval.

    Attributes
    ----------
    samples
        ``[replication]``: the value in each.
    """

    samples: Array = attrs.field(converter=read_only)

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
        known = math.isfinite(self.half_width)
        return number(self.mean) + f" +/- {number(self.half_width, 2)}" * known


@attrs.frozen(eq=False, repr=False)
class Trace(Printable):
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
        ``[step, resource]``: per arm.
    distance
        ``[replication, step]``: the 1-norm distance of the population from the relaxation's x*.
    rotated_cost
        ``[replication, step]``; None unless the objective is the average.
    """

    counts: Array
    allocations: Array
    rewards: Array
    use: Array
    budgets: Array
    distance: Array
    rotated_cost: Array | None

    def __str__(self) -> str:
        return "Trace of {} replications of {} steps".format(*self.rewards.shape)


@attrs.frozen(eq=False, repr=False)
class Run(Printable):
    """What a policy earned, per arm, under the model's objective.

    Attributes
    ----------
    model, policy, arms, steps, burn_in
        What was simulated.
    name
        The policy's label.
    gain
        The reward with the noise that the storage explains taken out. It has the same
        expectation as ``raw_gain``, and usually a far narrower interval.
    raw_gain
        The plain reward.
    bound
        The relaxation's upper bound.
    use
        ``[resource]``: the mean use per arm and step.
    trace
        The trajectories, with ``record=True``.
    """

    model: Model
    policy: Any
    name: str
    arms: int
    steps: int
    burn_in: int
    gain: Estimate
    raw_gain: Estimate
    bound: float
    use: Array = attrs.field(converter=read_only)
    trace: Trace | None

    @property
    def share(self) -> float:
        """``gain.mean / bound``; NaN unless the bound is positive."""
        return self.gain.mean / self.bound if self.bound > 0 else math.nan

    def __str__(self) -> str:
        share = f"{self.share:.2%} of " if self.bound > 0 else ""
        return (
            f"{self.name}, {self.arms:,} arms: gain {self.gain} "
            f"({share}the bound {'is ' * (not share)}{number(self.bound)})"
        )
