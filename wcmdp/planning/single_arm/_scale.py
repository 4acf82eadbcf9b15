"""The *reward unit*, by which rewards are divided before a solver sees them.

Solvers' tolerances are absolute, so the unit must be the size of the differences that decide the
optimum. One huge number, such as a prohibitive penalty, must not set it.
"""

from itertools import chain

import attrs
import numpy as np

from wcmdp._util.arrays import Floats, best_rows, middle, sample_of, typical
from wcmdp.layout import FluidProblem, Layout

# Rewards whose sizes span a greater ratio are *wide*: too few of a solver's nine or so digits would
# be left for the small ones.
_WIDE = 1e5
# The quantile of the distinct sizes that stands for the small ones. It is above 0, so that a stray
# tiny number does not make a model wide.
_LOW = 0.1
# Steps of value iteration, and then of following its policy, in `_earned_size`. Only an order of
# magnitude is needed, so they need not converge.
_TRIAL_STEPS = 30
_RESOLVED = 1e-6  # Differences this far under the rewards themselves do not set the unit.


@attrs.frozen
class Scale:
    """A typical difference of rewards, and whether the rewards span many orders of magnitude."""

    unit: float
    is_wide: bool


def _small_size(values: Floats) -> float:
    sizes = np.unique(np.abs(values[values != 0]))
    return float(np.quantile(sizes, _LOW, method="lower")) if len(sizes) else np.inf


def scale_of(problem: FluidProblem) -> Scale:
    """The rewards' typical distance from their median; for wide rewards, `_earned_size`."""
    layout = problem.layout
    distinct = {id(part.rewards): part.rewards[layout.allowed] for part in problem.layouts}.values()
    extremes = [end(part) for part in distinct for end in (np.min, np.max)]
    rewards = np.concatenate([*map(sample_of, distinct), extremes])
    ends = sample_of(problem.terminal[:, layout.present])
    spreads = rewards - rewards.max() if np.ptp(rewards) else ends - ends.max()
    largest = max(np.ptp(rewards), np.ptp(ends))
    if not largest:
        return Scale(typical(_other_costs(problem)), is_wide=False)
    small = min(_small_size(rewards), _small_size(spreads))
    if largest <= _WIDE * small:
        varying = rewards[: -len(extremes)] if np.ptp(rewards) else ends
        return Scale(typical(varying - middle(varying)), is_wide=False)
    return Scale(_earned_size(problem.layout_at(0)) or small, is_wide=True)


def _other_costs(problem: FluidProblem) -> Floats:
    """Per arm: the penalties and the user's costs, which decide where all rewards are equal."""
    layout = problem.layout
    penalties = np.array([entry.penalty or 0.0 for entry in layout.resources]) * layout.use_units
    by_user = [(rows.arm_costs, rows.program.cost / problem.arms) for rows in problem.constraints]
    return np.concatenate([penalties, *chain.from_iterable(by_user)])


def _earned_size(layout: Layout) -> float:
    """The mean absolute deviation of the rewards that a good policy earns with no budget.

    Such a policy avoids huge penalties where it can, so they do not count.
    """
    rewards, cells = layout.priced(np.zeros(len(layout.signs))), np.arange(layout.cells)
    values: Floats = np.zeros(layout.cells)
    for _ in range(_TRIAL_STEPS):
        policy, values = best_rows(rewards + layout.expect(values))
        values[~layout.present] = 0
    mass = np.where(values == layout.per_cell(layout.most_by_type(values)), 1.0, 0) * layout.present
    visits, occupancy = np.zeros(layout.cells), np.zeros(layout.allowed.shape)
    for _ in range(_TRIAL_STEPS):
        occupancy[policy, cells] = mass
        visits, mass = visits + mass, layout.advance(occupancy)
    visits, earned = visits / visits.sum(), layout.rewards[policy, cells]
    level = visits @ np.abs(earned)
    spread = visits @ np.abs(earned - visits @ earned)
    return float(spread if spread > _RESOLVED * level else level)
