"""One plan from a given population."""

from collections.abc import Callable, Hashable, Mapping
from typing import Literal, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wcmdp._util.arrays import Floats, read_only, whole_number
from wcmdp._util.display import Record, Tabular, number
from wcmdp._util.errors import ModelError, listed
from wcmdp.layout import Fluid, FluidProblem, Moment, Start, fluid_of
from wcmdp.model import Model, Table, axis_of, by_cell, distribution, ordered
from wcmdp.planning._fluid_optimum import FluidOptimum
from wcmdp.planning._public_arrays import by_step, labelled_records, occupancy_axes
from wcmdp.planning._route import Method, checked_method, solve
from wcmdp.solvers import HIGHS, Solver, SolverLike, as_solver

DEFAULT_HORIZON = 10
Terminal: TypeAlias = Literal["storage"] | ArrayLike | Mapping[Hashable, float] | Table | None


@attrs.frozen(eq=False, repr=False)
class Plan(Tabular):
    """The best trajectory of a population that moves exactly as expected.

    Attributes
    ----------
    value
        W, the plan's reward per arm, its terminal value included.
    occupancy
        ``[step, action, state]``: the share of all arms in each state that take each action.
        With a `Signal`, an axis for its value follows the step, and includes its probability.
    bound
        An upper bound on the best value. It equals ``value`` unless decomposed.
    gap
        ``bound - value``; infinite if the decomposition stopped before the budgets were met.
    model
        The model that was planned on.
    route, solver
        As in `Relaxation`.
    """

    value: float
    occupancy: Floats
    bound: float
    gap: float
    model: Model | None = None
    route: str = "flat"
    solver: str = "highs"

    def records(self) -> list[Record]:
        """One dict for each step, state and action that has arms, with their ``share``."""
        if self.model is None:
            raise ModelError("this plan has no model to take labels from")
        axes = {"step": range(len(self.occupancy)), **occupancy_axes(self.model)}
        return labelled_records(axes, {"share": self.occupancy}, self.occupancy > 0)

    def __str__(self) -> str:
        text = f"Plan of horizon {len(self.occupancy)}: value {number(self.value, 8)} per arm"
        return f"{text}, duality gap {self.gap:.2g}" if self.gap else text


def shares_of(fluid: Fluid, x: object, what: str = "x") -> Floats:
    """``[cell]``: a distribution over states as shares of the whole population."""
    layout = fluid.layout
    within, shares = distribution(x, what, layout.labels, layout.by_type(layout.present))
    return (within * (fluid.shares if shares is None else shares)[:, None]).reshape(-1)


def terminal_values(
    fluid: Fluid, terminal: Terminal, optimum: Callable[[], FluidOptimum]
) -> Floats:
    """``[(signal value,) cell]``: read a ``terminal=`` argument."""
    if isinstance(terminal, str) and terminal != "storage":
        raise ModelError(f"terminal must be 'storage', None or values by state, not {terminal!r}")
    if terminal is not None and not isinstance(terminal, str):
        return by_cell(terminal, "terminal", fluid.layout.labels)
    if terminal is None or fluid.deadline is not None:
        return fluid.terminal
    solved = optimum()
    return np.array([solved.next_values(Moment(0, signal)) for signal in range(len(fluid.layouts))])


def signal_index(model: Model, signal: Hashable) -> int:
    """Read a ``signal=`` argument."""
    if model.signal is None:
        raise ModelError(f"signal={signal!r} was given, but the model has no signal")
    return model.signal.values.position(signal, "signal value")


def balance_of(fluid: Fluid, balance: object, others: Floats | None = None) -> Floats:
    """Read a ``balance=`` argument. Resources that it does not name have ``others``, or else 0."""
    resources = fluid.layout.resources
    names = axis_of([entry.name for entry in resources], None, "resource")
    values = np.atleast_1d(ordered(balance, {"resource": names}, "balance", missing=0))
    if isinstance(balance, Mapping) and others is not None:
        values = np.where(np.isin(names, list(map(str, balance))), values, others)
    if values.shape != (len(resources),) or not np.isfinite(values).all():
        raise ModelError(
            f"balance must be a finite number for each of {listed(names)}, not {balance!r}"
        )
    for entry, value, sign in zip(resources, values, fluid.layout.signs, strict=True):
        if value and entry.hold == "step":
            raise ModelError(f"resource {entry.name!r} carries nothing over, so its balance is 0")
        if entry.hold == "cumulative" and sign * value < 0:
            raise ModelError(
                f"resource {entry.name!r} is never overdrawn, but its balance is {value:g}"
            )
    return values


def problem_and_start(
    fluid: Fluid,
    x: object,
    horizon: int | None,
    terminal: Terminal,
    solver: Solver = HIGHS,
    method: Method = "auto",
    signal: Hashable | None = None,
    balance: object = None,
) -> tuple[FluidProblem, Start]:
    """Check the arguments of `plan`, and return the finite-horizon problem that they state."""
    deadline, start = fluid.deadline, fluid.starting_from(shares_of(fluid, x))
    steps = whole_number((deadline or DEFAULT_HORIZON) if horizon is None else horizon, "horizon")
    if deadline is not None and steps > deadline:
        raise ModelError(f"the horizon of {steps} steps passes the deadline of {deadline}")
    first = 0 if deadline is None else deadline - steps
    chain = fluid.chain.after(first)
    if signal is not None:
        chain = chain.starting_at(signal_index(fluid.model, signal))
    if balance is not None:
        start = Start(start.shares, balance_of(fluid, balance, fluid.opening))
    problem = fluid.horizon(steps, fluid.terminal, first, chain)
    values = terminal_values(fluid, terminal, lambda: FluidOptimum(fluid, solver, method))
    if isinstance(terminal, str) and fluid.average:  # Counted from 0, as `Relaxation.storage` is.
        values = values + fluid.layout.per_cell(fluid.layout.most_by_type(-values).max(axis=0))
    return attrs.evolve(problem, terminal=np.broadcast_to(values, problem.terminal.shape)), start


def plan(
    model: Model,
    x: object,
    horizon: int | None = None,
    terminal: Terminal = None,
    solver: SolverLike = "highs",
    *,
    arms: int | None = None,
    method: Method = "auto",
    signal: Hashable | None = None,
    balance: object = None,
) -> Plan:
    """Solve the finite-horizon problem (8).

    Parameters
    ----------
    model
        Its discount applies. Under a deadline, the plan covers the last ``horizon`` steps.
    x
        ``[state]``: the share of arms in each state, or one state's label. With types,
        ``[type, state]``, summing to 1 overall or in each row.
    horizon
        The number of steps: 10 by default, or all up to a deadline.
    terminal
        The value of ending in each state: ``[state]``, ``"storage"`` for the relaxation's,
        or None for nothing but a deadline's terminal reward.
    solver, arms, method
        As in `relax`.
    signal
        The signal's present value. By default it is drawn as the `Signal` says.
    balance
        ``[resource]``: carried so far, per arm. A budget held on average holds over the plan.

    Examples
    --------
    >>> import wcmdp
    >>> wcmdp.plan(wcmdp.problem("rmab/yan"), [1, 0, 0], horizon=1)
    Plan of horizon 1: value 0.14960621 per arm
    """
    fluid, chosen = fluid_of(model, arms), as_solver(solver)
    problem, start = problem_and_start(
        fluid, x, horizon, terminal, chosen, checked_method(method), signal, balance
    )
    found = solve(problem, start, chosen, method)
    occupancy = fluid.layout.public_pairs(
        by_step(fluid, problem.stages, found.occupancy, weighted=True)
    )
    return Plan(
        found.value, read_only(occupancy), found.bound, found.gap, model, found.route, chosen.name
    )
