"""The two programs in the user's own names and units."""

from typing import Any

from numpy.typing import ArrayLike

from wcmdp.layout import Steady, fluid_of
from wcmdp.lp import write_horizon, write_steady
from wcmdp.model import Model
from wcmdp.planning._plan import Terminal, lookahead, shares_of
from wcmdp.solvers import HIGHS


def steady_state(model: Model, *, arms: int | None = None) -> Any:
    """Return the long-run relaxation (5) as a new Pyomo model.

    It has the variable ``y[action, state]`` over the allowed pairs, the objective ``reward``,
    and the constraints ``flow[state]``, ``mass[type]`` (``mass["all"]`` for identical arms) and
    ``budget[resource]``. Indices are the model's names; a type goes before the action or state.
    For the bound under a deadline, see `finite_horizon`.
    """
    fluid = fluid_of(model, arms)
    return write_steady(Steady(fluid.layout, fluid.budgets(0), fluid.shares))


def finite_horizon(
    model: Model,
    x: ArrayLike | str,
    horizon: int | None = None,
    terminal: Terminal = None,
    *,
    arms: int | None = None,
) -> Any:
    """Return the finite-horizon problem (8) as a new Pyomo model; arguments are `wcmdp.plan`'s.

    It has the variable ``y[step, action, state]``, the mutable parameter ``x[state]``, the
    objective ``reward``, and the constraints ``start[state]``, ``flow[step, state]`` and
    ``budget[step, resource]``.
    """
    fluid = fluid_of(model, arms)
    problem = lookahead(fluid, horizon, terminal, HIGHS, "auto")
    return write_horizon(problem, shares_of(fluid, x))
