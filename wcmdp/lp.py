"""The linear programs as plain Pyomo models, to print, export or extend."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

from wcmdp.layout import fluid_of
from wcmdp.model import Model
from wcmdp.planning import Terminal, problem_and_start
from wcmdp.planning.formulations import write_horizon, write_steady

if TYPE_CHECKING:
    from pyomo.environ import ConcreteModel


__all__ = ["finite_horizon", "steady_state"]


def _signal_names(model: Model) -> tuple[str, ...] | None:
    return None if model.signal is None else model.signal.values.names


def steady_state(model: Model, *, arms: int | None = None) -> "ConcreteModel":
    """Return the long-run relaxation (5) as a new Pyomo model.

    It has the variable ``y[action, state]`` over the allowed pairs, the objective ``reward``,
    and the constraints ``flow[state]``, ``mass[type]`` (``mass["all"]`` for identical arms) and
    ``budget[resource]``. Indices are the model's names; a type goes before the action or state.
    For the bound under a deadline, see `finite_horizon`.

    With a signal, each index starts with its value, and ``y`` is the occupancy given that value.
    Budgets that carry over are then in ``mean_budget[resource]``. The variables ``over`` and
    ``under`` hold by how much a budget with a penalty is missed. User constraints are in
    ``own_constraint`` and ``own_variable``, numbered, rescaled and relaxed.
    """
    return write_steady(fluid_of(model, arms).steady(), _signal_names(model))


def finite_horizon(
    model: Model,
    x: object,
    horizon: int | None = None,
    terminal: Terminal = None,
    *,
    arms: int | None = None,
    signal: Hashable | None = None,
    balance: object = None,
) -> "ConcreteModel":
    """Return the finite-horizon problem (8) as a new Pyomo model; arguments are `wcmdp.plan`'s.

    It has the variable ``y[step, action, state]``, the mutable parameter ``x[state]``, the
    objective ``reward``, and the constraints ``start[state]``, ``flow[step, state]`` and
    ``budget[step, resource]``. A signal's value follows the step, as in `steady_state`. A
    cumulative budget has the variable ``carry[step, resource]``, and one held on average the
    constraint ``mean_budget[resource]``.
    """
    problem, start = problem_and_start(
        fluid_of(model, arms), x, horizon, terminal, signal=signal, balance=balance
    )
    return write_horizon(problem, start, _signal_names(model))
