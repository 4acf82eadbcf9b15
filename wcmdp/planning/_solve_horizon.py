"""Solving the finite-horizon problem, by either route."""

import attrs
import numpy as np

from wcmdp._arrays import Array
from wcmdp._errors import InfeasibleError, TooLargeError
from wcmdp.decomposition import HorizonPricing, lagrangian
from wcmdp.layout import Horizon, Layout
from wcmdp.lp import write_horizon
from wcmdp.planning._infeasible import explain
from wcmdp.planning._route import Method, route
from wcmdp.solvers import Solver, backend, compiled, open_session, price_range

MAX_PLAN = 50_000_000


def check_plan(layout: Layout, steps: int) -> None:
    """Refuse a plan too large to hold, by any route."""
    # However small the model, each step costs about as much time as 500 entries do.
    if steps * max(layout.allowed.size, 500) > MAX_PLAN:
        raise TooLargeError(
            f"a plan over {steps:,} steps, {layout.actions} actions and {layout.cells:,} states "
            f"passes the limit of {MAX_PLAN:,} entries or {MAX_PLAN // 500:,} steps; "
            "shorten the horizon"
        )


class FlatHorizon:
    """The compiled program in a solver, for any start at any step.

    Starting at a later step leaves the earlier ones empty, so one program serves every time
    left before a deadline.
    """

    def __init__(self, problem: Horizon, solver: Solver, nudge: Array | None = None) -> None:
        """``nudge[step, pair]`` is added to the objective."""
        self.problem, layout = problem, problem.layout
        program = compiled(write_horizon(problem, np.zeros(layout.cells)))
        if nudge is not None:
            program = attrs.evolve(program, cost=program.cost + nudge.reshape(-1))
        self.session = open_session(solver, program)
        self.pairs = np.flatnonzero(layout.allowed)
        self.cells = np.flatnonzero(layout.present)
        self.rows = np.arange(len(self.cells), dtype=np.int32)
        self.step = 0

    def skip_to(self, step: int) -> None:
        """Let the arms enter at ``step``."""
        rhs, width = self.session.program.rhs.copy(), len(self.cells)
        rhs[self.problem.steps * width :][: step * len(self.problem.layout.resources)] = 0
        changed = np.flatnonzero(rhs != self.session.rhs).astype(np.int32)
        self.session.set_rhs(changed, rhs[changed])
        self.rows = np.arange(step * width, (step + 1) * width, dtype=np.int32)
        self.step = step

    def solve(self, start: Array) -> Array | None:
        """The optimal variables from ``start[cell]``, or None if the budgets cannot be met."""
        self.session.set_rhs(self.rows, start[self.cells])
        return self.session.solve()

    def infeasible(self, layout: Layout) -> InfeasibleError:
        """Explain the last solve, in the units of ``layout``."""
        program = attrs.evolve(self.session.program, rhs=self.session.rhs)
        left = self.problem.steps - self.step
        when = "from these states" + f" over {left} steps" * (left > 1 and not self.problem.tail)
        return explain(program, layout, self.problem.steps, when)


@attrs.frozen(eq=False)
class Path:
    """A solved finite-horizon problem, in the user's units."""

    occupancy: Array  # [step, action, cell]
    prices: Array  # [step, resource], each at its own step's value.
    values: Array  # [step + 1, cell]: one arm's value to go, net of the prices.
    value: float
    bound: float
    gap: float


def solve_horizon(problem: Horizon, start: Array, solver: Solver, method: Method) -> Path:
    """Solve from ``start[cell]``."""
    layout, steps = problem.layout, problem.steps
    scaled, units = problem.scaled()
    settings = route(method, layout, steps)
    if settings is None:
        held = FlatHorizon(scaled, solver)
        solution = held.solve(start)
        if solution is None:
            raise held.infeasible(layout)
        occupancy = np.zeros((steps, *layout.allowed.shape))
        occupancy[:, layout.allowed] = solution.reshape(steps, -1).clip(0)
        duals = held.session.duals()[steps * len(held.cells) :].reshape(problem.budgets.shape)
        weights = np.maximum(problem.weights, 1e-300)[:, None]
        prices, met = (duals / weights).clip(*price_range(layout.signs)), True
    else:
        backend(solver)
        pricing = HorizonPricing(scaled)
        mixture = pricing.solve(start, settings)
        occupancy, prices = pricing.whole(start, mixture), mixture.prices
        met = bool(np.isfinite(mixture.gap))
    prices = units.prices(prices)
    values, value = lagrangian(problem, prices)[0], problem.value(occupancy)
    if settings is None:
        return Path(occupancy, prices, values, value, value, 0.0)
    bound = float(start @ values[0] + problem.weights @ (prices * problem.budgets).sum(axis=1))
    return Path(occupancy, prices, values, value, bound, max(bound - value, 0) if met else np.inf)
