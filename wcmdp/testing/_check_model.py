"""Checking a model's bound by its certificate."""

import numpy as np
from numpy.typing import ArrayLike

from wcmdp._util.arrays import Floats
from wcmdp._util.errors import InfeasibleError
from wcmdp.layout import Fluid, FluidProblem, Population, Start
from wcmdp.model import Model, by_cell, checked_model
from wcmdp.planning import FluidOptimum, Relaxation, relax
from wcmdp.planning.single_arm import gains
from wcmdp.policies import LPUpdate
from wcmdp.simulation import Run, simulate
from wcmdp.solvers import SolverLike
from wcmdp.testing._support import as_failure, require, reward_size

_TOLERANCE = 1e-6  # Absorbs the solvers' feasibility and optimality tolerances.
_SIZES = [100, 60, 840]  # Between them, they make most budgets whole.
# The run is short, to keep the check quick. The allowance over the bound grows to match.
_STEPS = 20
_REPLICATIONS = 8


def check_trajectory(
    problem: FluidProblem, trajectory: Floats, start: Start | None, what: str
) -> None:
    """``trajectory[stage, action, cell]`` must be allowed shares that follow the dynamics."""
    layout, stages = problem.layout, problem.stages
    require(trajectory.min() >= -_TOLERANCE, f"{what} has negative shares")
    require(not trajectory[:, ~layout.allowed].any(), f"{what} takes a forbidden action")
    masses = layout.by_type(trajectory.sum(axis=1)).sum(axis=2)
    require(np.abs(masses - problem.shares).max() <= _TOLERANCE, f"{what} loses or gains arms")
    expected = stages.backward @ np.array(
        [problem.layout_at(at).advance(y) for at, y in enumerate(trajectory)]
    )
    if start is not None:
        expected[stages.first] = start.shares
    drift = np.abs(trajectory.sum(axis=1) - expected).max()
    require(drift <= _TOLERANCE, f"{what} misses the dynamics by {drift:.2g}")

    excesses = (problem.use(trajectory) - problem.budgets) / layout.use_units
    for k, (entry, excess) in enumerate(zip(layout.resources, excesses.T, strict=True)):
        if problem.averaged[k]:
            excess = stages.weights @ excess / stages.weights.sum()
        elif problem.carried[k]:
            excess = (
                np.linalg.solve(np.eye(len(stages)) - stages.backward.toarray(), excess)
                / problem.steps
            )
        broken = np.max(layout.signs[k] * excess if layout.signs[k] else np.abs(excess))
        require(
            entry.penalty is not None or broken <= _TOLERANCE,
            f"{what} breaks the budget of {entry.name!r}",
        )


def check_relaxation(found: Relaxation, storage: ArrayLike | None = None) -> None:
    """A feasible solution and duals of the same value prove each other optimal."""
    solved = found._optimum
    problem = solved.problem
    layout = solved.layout
    solution = solved.solution
    weights = solved.stages.weights
    check_trajectory(problem, solution.occupancy, solved.start, "the relaxation")

    values, prices = solution.values, solution.prices
    if storage is not None:
        require(solved.fluid.average, "storage= can be checked under the average objective only")
        require(len(values) == 1, "storage= can be checked on a model without a signal only")
        values = by_cell(storage, "storage", layout.labels)[None]
    slack = _TOLERANCE * (
        4 * reward_size(found.model) * weights.sum() + np.ptp(solution.values) / 10
    )
    slack += found.gap
    earned = problem.value(solution.occupancy)
    require(abs(earned - found.gain) <= slack, f"y* earns {earned}, not the bound {found.gain}")
    require((layout.signs * prices >= 0).all(), "a price has the wrong sign")
    require((np.abs(prices) <= solved.fluid.penalties).all(), "a price passes its penalty")
    # Within the budgets, no occupancy's rotated cost lies further under 0 than this value lies
    # over the bound. Equality also forces complementary slackness.
    certified = weights @ (prices * problem.budgets).sum(axis=1)
    if solved.start is not None:
        certified += (
            weights[solved.stages.first] @ values[solved.stages.first] @ solved.start.shares
        )
    for stage, weight in enumerate(weights):
        cost = problem.layout_at(stage).charge(prices[stage])
        net = np.where(
            layout.allowed, problem.q_values(stage, values) - cost - values[stage], -np.inf
        )
        certified += weight * problem.shares @ layout.by_type(net.max(axis=0)).max(axis=1)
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
    arms = checked_model(model).arms if arms is None else arms
    with as_failure("the model cannot be bounded"):
        check_relaxation(relax(model, solver, arms=arms), storage)
    average, sizes = Fluid(model, arms).average, _SIZES if arms is None else [arms]
    with as_failure("LP-update cannot run on the model"):
        for size in sizes:
            try:
                run = simulate(
                    model,
                    LPUpdate(solver=solver),
                    size,
                    _STEPS if average else None,
                    0,
                    _REPLICATIONS,
                    seed=seed,
                )
                break
            except InfeasibleError:
                if size == sizes[-1]:
                    raise
    # Over a finite run, the storage at the start can be spent as well.
    optimum, spent = FluidOptimum(Population(model, run.arms)), 0.0
    if average:
        spent = np.ptp(optimum.solution.values + optimum.signal_offsets[:, None]) / run.steps
    if optimum.fluid.has_balance or len(optimum.stages) > 1:
        spent += _borrowed(optimum, run)
    allowance = spent + 3 * run.gain.half_width + _TOLERANCE * run.steps * reward_size(model)
    require(run.gain.mean <= run.bound + allowance, f"LP-update beats the bound: {run}")


def _borrowed(optimum: FluidOptimum, run: Run) -> float:
    """What a short run can gain by a debt that it does not repay, or by part of a clock's cycle."""
    fluid, problem, found = optimum.fluid, optimum.problem, optimum.solution
    weights = optimum.stages.weights
    debts = (run.use - weights @ problem.budgets / weights.sum()) * optimum.mean_prices
    borrowed = weights.sum() * debts[fluid.on_average].clip(0).sum()
    if fluid.average:
        by_stage = gains(problem, found.prices, found.values) @ problem.shares
        borrowed += np.ptp(by_stage + (found.prices * problem.budgets).sum(axis=1))
    return float(borrowed)
