"""Checking a model's bound by its certificate."""

import numpy as np
from numpy.typing import ArrayLike

from wcmdp._arrays import Array
from wcmdp._errors import InfeasibleError
from wcmdp.layout import Fluid
from wcmdp.model import Model, by_state
from wcmdp.planning import Relaxation, relax
from wcmdp.policies import LPUpdate
from wcmdp.simulation import simulate
from wcmdp.solvers import SolverLike
from wcmdp.testing._support import as_failure, require, reward_size

_TOLERANCE = 1e-6


def check_course(fluid: Fluid, course: Array, budgets: Array, what: str) -> None:
    """``course[step, action, cell]`` must be shares of allowed actions, within the budgets."""
    layout = fluid.layout
    require(course.min() >= -_TOLERANCE, f"{what} has negative shares")
    require(not course[:, ~layout.allowed].any(), f"{what} takes a forbidden action")
    masses = layout.by_type(course.sum(axis=1)).sum(axis=2)
    require(np.abs(masses - fluid.shares).max() <= _TOLERANCE, f"{what} loses or gains arms")
    excess = (np.tensordot(course, layout.use, axes=([1, 2], [1, 2])) - budgets) / layout.use_units
    excess = np.where(layout.signs == 0, np.abs(excess), layout.signs * excess).max(axis=0)
    for name, amount in zip(layout.resources, excess, strict=True):
        require(amount <= _TOLERANCE, f"{what} breaks the budget of {name!r}")


def check_relaxation(found: Relaxation, storage: ArrayLike | None = None) -> None:
    """A feasible solution and duals of the same value prove each other optimal."""
    solved = found._relaxed
    fluid, layout, path, weights = solved.fluid, solved.layout, solved.path, solved.weights
    budgets, course = fluid.budgets(0, len(weights)), path.occupancy
    check_course(fluid, course, budgets, "the relaxation")
    arriving = np.array([layout.advance(stage) for stage in course])
    start = arriving[0] if fluid.average or fluid.start is None else fluid.start
    expected = np.vstack([start, arriving[:-1]])
    if fluid.discount < 1:
        expected[-1] += fluid.discount * (arriving[-1] - expected[-1])
    drift = np.abs(course.sum(axis=1) - expected).max()
    require(drift <= _TOLERANCE, f"the relaxation misses the dynamics by {drift:.2g}")

    values = path.values
    if storage is not None:
        require(fluid.average, "storage= can be checked under the average objective only")
        values = np.tile(by_state(storage, "storage", layout.labels).reshape(-1), (2, 1))
    slack = (
        _TOLERANCE * (4 * reward_size(found.model) * weights.sum() + np.ptp(path.values) / 10)
        + found.gap
    )
    earned = weights @ np.tensordot(course, layout.rewards, axes=2) + arriving[-1] @ fluid.terminal
    require(abs(earned - found.gain) <= slack, f"y* earns {earned}, not the bound {found.gain}")
    require((layout.signs * path.prices >= 0).all(), "a price has the wrong sign")
    # Within the budgets, no occupancy's rotated cost lies further under 0 than this value lies
    # over the bound. Equality also forces complementary slackness.
    certified = weights @ (path.prices * budgets).sum(axis=1)
    certified += 0 if fluid.average else start @ values[0]
    for step, weight in enumerate(weights):
        net = layout.rewards - np.tensordot(path.prices[step], layout.use, axes=1) - values[step]
        net = np.where(
            layout.allowed, net + fluid.discount * layout.expect(values[step + 1]), -np.inf
        )
        certified += weight * fluid.shares @ layout.by_type(net.max(axis=0)).max(axis=1)
    require(
        abs(certified - found.gain) <= slack,
        f"the storage and prices certify {certified:.8g} and not the bound {found.gain:.8g}: "
        "dissipativity or strong duality fails",
    )


def check_model(
    model: Model,
    arms: int | None = None,
    *,
    solver: SolverLike = "highs",
    storage: ArrayLike | None = None,
    seed: int = 0,
) -> None:
    """Check that a model's bound is right, and that LP-update can run on it.

    The relaxation must be feasible, and its prices and storage must prove it optimal:
    dissipativity, strong duality and complementary slackness. A short run of LP-update must keep
    every budget and stay under the bound.

    Parameters
    ----------
    model
        The model to check.
    arms
        The size of the run. By default the first of 100, 60 and 840 that can meet the budgets;
        needed where a resource gives a total.
    solver
        As in `wcmdp.relax`.
    storage
        ``[state]``: check this storage in place of the library's.
    seed
        For the run.
    """
    with as_failure("the model cannot be bounded"):
        check_relaxation(relax(model, solver, arms=arms), storage)
    average, sizes = Fluid(model, arms).average, [100, 60, 840] if arms is None else [arms]
    with as_failure("LP-update cannot run on the model"):
        for size in sizes:
            try:
                run = simulate(
                    model, LPUpdate(solver=solver), size, 20 if average else None, 0, 8, seed=seed
                )
                break
            except InfeasibleError:
                if size == sizes[-1]:
                    raise
    # Over a finite run, the storage at the start can be spent as well.
    spent = np.ptp(relax(model, arms=run.arms).storage) / run.steps * average
    allowance = spent + 3 * run.gain.half_width + _TOLERANCE * run.steps * reward_size(model)
    require(run.gain.mean <= run.bound + allowance, f"LP-update beats the bound: {run}")
