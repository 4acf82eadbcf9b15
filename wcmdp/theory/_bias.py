"""The least rotated cost L_tau, and its limit."""

from collections.abc import Callable, Iterable

import numpy as np

from wcmdp._util.arrays import Array, read_only
from wcmdp._util.errors import NotApplicableError
from wcmdp.layout import fluid_of
from wcmdp.model import Model
from wcmdp.planning import check_theory_applies, plan, relax, shares_of
from wcmdp.solvers import SolverLike, as_solver

# The horizon doubles between these two, which are set by judgement. The first must be long enough
# that a short plateau of L_tau is not taken for its limit.
_FIRST_HORIZON = 16
_LONGEST_HORIZON = 2048  # Trades the reach on slowly mixing models against the size of the LP.
_FLOAT_ERROR = 1e-14  # The rounding error of L_tau per step, relative to the rewards.


def _costs(
    model: Model, x: object, solver: SolverLike, arms: int | None
) -> tuple[Callable[[int], float], float]:
    """L_tau(x) as a function of the horizon tau, and the storage ``lambda.x``."""
    fluid, chosen = fluid_of(model, arms), as_solver(solver)
    check_theory_applies(fluid, "the rotated cost")
    relaxation = relax(model, chosen, arms=arms)
    stored = float(relaxation.storage.reshape(-1) @ shares_of(fluid, x))

    def cost(horizon: int) -> float:
        found = plan(model, x, horizon, "storage", chosen, arms=arms)
        return len(found.occupancy) * relaxation.gain + stored - found.value

    return cost, stored


def least_rotated_cost(
    model: Model,
    x: object,
    horizon: int,
    solver: SolverLike = "highs",
    *,
    arms: int | None = None,
) -> float:
    """Return ``L_tau(x) = tau g + lambda.x - W_tau(x)`` (36), with the storage as terminal value.

    It is the least sum of rotated costs over ``horizon`` steps from ``x``.
    """
    return _costs(model, x, solver, arms)[0](horizon)


def settling(
    model: Model,
    x: object,
    horizons: Iterable[int] = range(1, 31),
    solver: SolverLike = "highs",
    *,
    arms: int | None = None,
) -> Array:
    """Return L_tau(x) for each horizon. Once it levels off, looking further changes little."""
    return read_only(list(map(_costs(model, x, solver, arms)[0], horizons)))


def bias(
    model: Model,
    x: object,
    solver: SolverLike = "highs",
    *,
    arms: int | None = None,
    tolerance: float = 1e-7,
) -> float:
    """Return the bias ``h*(x) = lambda.x - lim L_tau(x)``.

    The horizon doubles until L_tau has twice risen by less than ``tolerance`` times the span of
    the rewards.

    Raises
    ------
    NotApplicableError
        If it still rises at 2,048 steps, as it does where the bound cannot be reached from x.
    """
    cost, stored = _costs(model, x, solver, arms)
    rewards = model.rewards[model.allowed]
    horizon, costs = _FIRST_HORIZON, [cost(_FIRST_HORIZON // 2), cost(_FIRST_HORIZON)]
    while horizon < _LONGEST_HORIZON:
        horizon *= 2
        costs.append(cost(horizon))
        noise = _FLOAT_ERROR * horizon * np.abs(rewards).max()
        if costs[-1] - costs[-3] <= tolerance * np.ptp(rewards) + noise:
            return stored - costs[-1]
    raise NotApplicableError(
        f"L_tau still rises at horizon {horizon}, from {costs[-2]:.6g} to {costs[-1]:.6g}; "
        "the bound may be out of reach from x (see diagnose)"
    )
