"""One plan from a given population."""

from typing import Literal, TypeAlias

import attrs
from numpy.typing import ArrayLike

from wcmdp._arrays import Array, read_only, whole_number
from wcmdp._display import Printable, number
from wcmdp._errors import ModelError
from wcmdp.layout import Fluid, Horizon, fluid_of
from wcmdp.model import Model, by_state, distribution
from wcmdp.planning._fluid_optimum import relaxed
from wcmdp.planning._route import Method, checked_method
from wcmdp.planning._solve_horizon import check_plan, solve_horizon
from wcmdp.solvers import Solver, SolverLike, as_solver

Terminal: TypeAlias = Literal["storage"] | ArrayLike | None


@attrs.frozen(eq=False, repr=False)
class Plan(Printable):
    """The best course for a population that moves exactly as expected.

    Attributes
    ----------
    value
        W, the plan's reward per arm, its terminal value included.
    occupancy
        ``[step, action, state]``: the share of all arms in each state that take each action.
    bound
        An upper bound on the best value. It equals ``value`` unless decomposed.
    gap
        ``bound - value``; infinite if the decomposition stopped before the budgets were met.
    """

    value: float
    occupancy: Array
    bound: float
    gap: float

    def __str__(self) -> str:
        gap = f", duality gap {self.gap:.2g}" * bool(self.gap)
        return f"Plan of horizon {len(self.occupancy)}: value {number(self.value, 8)} per arm{gap}"


def shares_of(fluid: Fluid, x: ArrayLike | str, what: str = "x") -> Array:
    """``[cell]``: a distribution over states as shares of the whole population."""
    layout = fluid.layout
    within, shares = distribution(x, what, layout.labels, layout.by_type(layout.present))
    return (within * (fluid.shares if shares is None else shares)[:, None]).reshape(-1)


def lookahead(
    fluid: Fluid, horizon: int | None, terminal: Terminal, solver: Solver, method: Method
) -> Horizon:
    """The problem over the next ``horizon`` steps, or the last ones before a deadline."""
    layout, deadline = fluid.layout, fluid.deadline
    steps = whole_number((deadline or 10) if horizon is None else horizon, "horizon")
    if deadline is not None and steps > deadline:
        raise ModelError(f"the horizon of {steps} steps passes the deadline of {deadline}")
    check_plan(layout, steps)
    if isinstance(terminal, str) and terminal != "storage":
        raise ModelError(f"terminal must be 'storage', None or values by state, not {terminal!r}")
    if terminal is not None and not isinstance(terminal, str):
        values = by_state(terminal, "terminal", layout.labels).reshape(-1)
    elif terminal is None or deadline is not None:
        values = fluid.terminal
    else:
        values = relaxed(fluid, solver, method).storage(0)
    first = 0 if deadline is None else deadline - steps
    return Horizon(layout, fluid.budgets(first, steps), values, fluid.discount)


def plan(
    model: Model,
    x: ArrayLike | str,
    horizon: int | None = None,
    terminal: Terminal = None,
    solver: SolverLike = "highs",
    *,
    arms: int | None = None,
    method: Method = "auto",
) -> Plan:
    """Solve the finite-horizon problem (8).

    Parameters
    ----------
    model
        Its discount applies. Under a deadline, the plan covers the last ``horizon`` steps.
    x
        ``[state]``: the share of arms in each state, or one state's name. With types,
        ``[type, state]``, summing to 1 overall or in each row.
    horizon
        The number of steps: 10 by default, or all up to a deadline.
    terminal
        The value of ending in each state: ``[state]``, ``"storage"`` for the relaxation's,
        or None for nothing but a deadline's own terminal reward.
    solver, arms, method
        As in `relax`.

    Examples
    --------
    >>> import wcmdp
    >>> wcmdp.plan(wcmdp.problem("rmab/yan"), [1, 0, 0], horizon=1)
    Plan of horizon 1: value 0.14960621 per arm
    """
    fluid, chosen = fluid_of(model, arms), as_solver(solver)
    start = shares_of(fluid, x)
    problem = lookahead(fluid, horizon, terminal, chosen, checked_method(method))
    path = solve_horizon(problem, start, chosen, method)
    return Plan(
        path.value, read_only(fluid.layout.public_pairs(path.occupancy)), path.bound, path.gap
    )
