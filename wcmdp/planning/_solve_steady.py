"""Solving the relaxation, by either route."""

import warnings

import attrs
import numpy as np
from scipy import sparse

from wcmdp._arrays import Array
from wcmdp._errors import SolverError, WcmdpWarning
from wcmdp.decomposition import SteadyPricing, gains, priced
from wcmdp.layout import Layout, Steady
from wcmdp.lp import write_steady
from wcmdp.planning._infeasible import explain
from wcmdp.planning._route import Method, route
from wcmdp.planning._solve_horizon import Path
from wcmdp.planning._storage import strictly_complementary
from wcmdp.solvers import Solver, backend, compiled, open_session, price_range


def _from_zero(layout: Layout, storage: Array) -> Array:
    least = layout.by_type(np.where(layout.present, storage, np.inf)).min(axis=1)
    return (storage - np.repeat(least, layout.states)) * layout.present


def _solve_flat(scaled: Steady, original: Layout, solver: Solver) -> tuple[Array, Array, Array]:
    layout = scaled.layout
    program, flows = compiled(write_steady(scaled)), int(layout.present.sum())
    # On a slow chain, all of a flow row is tiny.
    size = np.ones(len(program.rhs))
    largest = abs(program.matrix[:flows]).max(axis=1).toarray().reshape(-1)
    size[:flows] = np.where(largest > 0, largest, 1)
    program = attrs.evolve(program, matrix=sparse.diags_array(1 / size) @ program.matrix)
    session = open_session(solver, program)
    solution = session.solve()
    if solution is None:
        raise explain(program, original, 1, "in the long run")

    def storage_of(duals: Array) -> Array:
        storage = np.zeros(layout.cells)
        storage[layout.present] = (duals / size)[:flows]
        return _from_zero(layout, storage)

    duals = session.duals()
    duals[:flows] = storage_of(duals)[layout.present] * size[:flows]
    try:
        duals = strictly_complementary(program, solution, duals, flows, layout.types, solver)
    except SolverError as error:
        warnings.warn(
            f"the storage is the solver's own dual, a weaker terminal value, because {error}",
            WcmdpWarning,
            stacklevel=2,
        )
    occupancy = np.zeros(layout.allowed.shape)
    occupancy[layout.allowed] = solution.clip(0)
    prices = duals[flows + layout.types :].clip(*price_range(layout.signs))
    return occupancy, prices, storage_of(duals)


def solve_steady(problem: Steady, solver: Solver, method: Method) -> Path:
    """Solve the relaxation, as a path of one step that leads to itself."""
    layout, (scaled, units) = problem.layout, problem.scaled()
    settings = route(method, layout, 1)
    if settings is None:
        occupancy, prices, storage = _solve_flat(scaled, layout, solver)
    else:
        backend(solver)
        occupancy, prices, storage, met = SteadyPricing(scaled).solve(settings)
    prices, storage = units.prices(prices), units.reward * _from_zero(layout, storage)
    value = bound = float(np.vdot(layout.rewards, occupancy))
    gap = 0.0
    if settings is not None:
        best = problem.shares @ gains(layout, priced(layout, prices), storage)
        bound = float(best + prices @ problem.budgets[0])
        gap = max(bound - value, 0) if met else np.inf
    return Path(occupancy[None], prices[None], np.array([storage, storage]), value, bound, gap)
