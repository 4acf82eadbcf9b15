"""`relax` and its result: the upper bound, with its occupancy, prices and storage."""

import textwrap
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wcmdp._util.arrays import Floats, read_only, whole_number
from wcmdp._util.display import Record, Tabular, number, short_table, table
from wcmdp._util.errors import ModelError, NotApplicableError
from wcmdp.layout import Fluid, Moment, fluid_of
from wcmdp.model import Model, ordered
from wcmdp.planning._fluid_optimum import FluidOptimum
from wcmdp.planning._prices import BoundDerivatives
from wcmdp.planning._public_arrays import by_step, labelled_records, occupancy_axes
from wcmdp.planning._route import Method, checked_method
from wcmdp.planning._stuck import stuck_arms
from wcmdp.solvers import SolverLike, as_solver

_MOST_ROWS_SHOWN = 40  # Of the printed table of states: about a screenful.
_NOISE = 1e-9  # Relatively smaller numbers are solver noise, and print as 0.
_LEAST_SHARE_SHOWN = 0.0005  # Smaller shares of an action would print as 0.0%.
# Checking that prices are unique takes two solves for each resource. Printing does so only up to
# this many entries of the occupancy, so that it stays quick.
_MOST_ENTRIES_FOR_RANGES = 20_000


def _without_noise(values: Floats, size: Floats | float) -> Floats:
    return np.where(np.abs(values) > _NOISE * size, values, 0)


@attrs.frozen(eq=False, repr=False, slots=False)
class Relaxation(Tabular):
    """The optimum when budgets need hold only in expectation. No policy earns more.

    With a `Signal`, arrays by state have an axis for its value, before that of the types, and
    ``occupancy`` sums to 1 over all values together.

    Attributes
    ----------
    model
        The model that was relaxed.
    gain
        The upper bound g on the model's objective, per arm.
    occupancy
        ``[action, state]``: the optimal shares y*. Under a discount or a deadline, their
        weighted mean over time.
    storage
        ``[state]``: lambda, the value of an arm in each state. Under the average objective its
        least entry (in each type) is 0. Otherwise it is the value to go at the first step, net
        of the prices.
    use, budgets
        ``[resource]``: the mean use and budget, per arm and step.
    gap
        The duality gap, ``gain`` less the value of ``occupancy``. On the flat route it is 0 once
        the optimum is certified, and a large one is warned of. It is infinite if the decomposition
        stopped before ``occupancy`` met the budgets.
    route, solver
        ``"flat"`` or ``"decomposition"``, and the name of the solver that was used.
    """

    model: Model
    gain: float
    occupancy: Floats
    storage: Floats
    use: Floats
    budgets: Floats
    gap: float
    route: str
    solver: str
    _optimum: FluidOptimum

    @cached_property
    def _rates(self) -> BoundDerivatives:
        return BoundDerivatives(self._optimum)

    @cached_property
    def prices(self) -> Floats:
        """``[resource]``: nu, the rise in ``gain`` per unit more of the budget per arm and step.

        Under the average objective, or with many local budgets, these are the duals that go with
        ``storage``, and where they are not unique they lie within `price_range`.
        """
        return read_only(self._rates.duals if self._optimum.fluid.average else self._rates.for_more)

    @property
    def price_range(self) -> Floats:
        """``[resource, 2]``: what a unit more adds to ``gain``, and what a unit less takes off.

        They differ where a price is not unique, and are infinite where the change is infeasible.
        This takes two more solves for each resource.
        """
        return read_only(self._rates.range)

    @property
    def prices_by_step(self) -> Floats:
        """``[step, (signal,) resource]``: the rise in ``gain`` per unit more at one step alone.

        Steps are those of `schedule`.
        """
        optimum = self._optimum
        return read_only(
            by_step(optimum.fluid, optimum.stages, self._rates.by_stage, weighted=False)
        )

    @property
    def schedule(self) -> Floats:
        """``[step, action, state]``: the occupancy by step.

        It has one row under the average objective. Under a discount, the last row is the mean of
        all later steps.
        """
        optimum = self._optimum
        occupancy = by_step(
            optimum.fluid, optimum.stages, optimum.solution.occupancy, weighted=True
        )
        return read_only(optimum.layout.public_pairs(occupancy))

    def resource_records(self) -> list[Record]:
        """One dict for each ``resource``, with its ``use``, ``budget`` and ``price``."""
        columns = {"use": self.use, "budget": self.budgets, "price": self.prices}
        return labelled_records({"resource": self.model.resource_names}, columns)

    def records(self) -> list[Record]:
        """One dict for each allowed pair, with its ``share`` and the ``storage``."""
        columns = {"share": self.occupancy, "storage": self.storage[..., None, :]}
        return labelled_records(occupancy_axes(self.model), columns, self.model.allowed)

    def rotated_cost(self, y: ArrayLike) -> float | Floats:
        """Return ``g - r.y + lambda.x - lambda.Phi(y)`` for ``y[..., action, state]``.

        It is at least 0 for every occupancy within the budgets, and 0 at the optimum.
        """
        optimum, layout = self._optimum, self._optimum.layout
        check_theory_applies(optimum.fluid, "the rotated cost")
        given = ordered(y, layout.labels.pair_axes(), "y", missing=0)
        if given.shape[-len(layout.pair_shape) :] != layout.pair_shape:
            raise ModelError(f"y: got shape {given.shape}, expected {layout.pair_shape}")
        cost = optimum.rotated_cost(layout.private_pairs(given))
        return cost if cost.ndim else float(cost)

    def __str__(self) -> str:
        lines = [f"Upper bound: {number(self.gain, 8)} ({self.model.objective})"]
        if self.gap or self.route != "flat":
            lines += [f"Duality gap: {self.gap:.2g} ({self.route} route, solver {self.solver})"]
        if self.model.resources:
            lines += ["", *self._resource_lines()]
        lines += ["", self._policy_table()]
        stuck = stuck_arms(self._optimum)
        return "\n".join([*lines, "", textwrap.fill(stuck, 88)] if stuck else lines)

    def _resource_lines(self) -> list[str]:
        """The table of resources, and a line for each price that is not unique."""
        optimum, resources = self._optimum, self._optimum.layout.resources
        uses = _without_noise(self.use, optimum.layout.use_units)
        rows = [
            [entry.name, number(use), f"{entry.sense} {number(budget)}", number(price)]
            for entry, use, budget, price in zip(
                resources, uses, self.budgets, self.prices, strict=True
            )
        ]
        weights = [
            (entry.is_shared, abs(price))
            for entry, price in zip(resources, self.prices, strict=True)
        ]
        lines = [short_table(["resource", "use per arm", "budget", "price"], rows, weights)]
        is_large = (
            optimum.solution.occupancy.size > _MOST_ENTRIES_FOR_RANGES or self._rates.are_slow
        )
        if is_large or optimum.layout.has_many_budgets:
            return [*lines, "Whether these prices are unique is not checked; see price_range."]
        for k in np.flatnonzero(~self._rates.is_unique):
            more, less = (number(rate, 5) for rate in self.price_range[k])
            adds = "more is infeasible" if more == "-" else f"a unit more adds {more}"
            costs = "less is infeasible" if less == "-" else f"a unit less costs {less}"
            lines.append(f"The price of {resources[k].name!r} is not unique: {adds}, and {costs}.")
        return lines

    def _state_table(self) -> str:
        """The occupancy by state and action, added up over all types."""
        layout = self._optimum.layout
        shares = layout.by_type(self._optimum.mean).sum(axis=1).T
        states = zip(layout.labels.states.names[:_MOST_ROWS_SHOWN], shares, strict=False)
        rows = [[name, *(f"{share:.2%}" for share in by_action)] for name, by_action in states]
        return table(["share of arms", *layout.labels.actions.names], rows)

    def _policy_table(self) -> str:
        """The actions taken in each cell; where y* has no arms, the best one at the prices."""
        optimum, layout, labels = self._optimum, self._optimum.layout, self._optimum.layout.labels
        now = Moment(0, int(optimum.stages.signals[0]))
        cost = optimum.fluid.layouts[now.signal].charge(optimum.prices(now))
        if optimum.solution.charges is not None:
            cost = cost + optimum.at(optimum.solution.charges, now.step, now.signal)
        net = optimum.q_values(now, optimum.bellman_values) - cost
        best = np.where(layout.allowed, net, -np.inf).argmax(axis=0)
        storage = self.storage.reshape(-1, layout.cells).mean(axis=0)
        storage = _without_noise(storage, np.abs(storage).max())
        cells, rows = np.flatnonzero(layout.present), []
        if self.model.arms is not None and len(cells) > _MOST_ROWS_SHOWN:
            return self._state_table()
        for cell in cells[:_MOST_ROWS_SHOWN]:
            arm_type, state = divmod(cell, layout.states)
            mass = optimum.mean[:, cell].sum()
            parts = (
                optimum.mean[:, cell] / mass
                if mass > _NOISE / layout.cells
                else np.eye(layout.actions)[best[cell]]
            )
            taken = [
                name if part > 1 - _LEAST_SHARE_SHOWN else f"{name} {part:.1%}"
                for name, part in zip(labels.actions.names, parts, strict=True)
                if part >= _LEAST_SHARE_SHOWN
            ]
            where = [labels.types.names[arm_type]] if labels.types else []
            figures = [f"{mass:.4f}", number(storage[cell], 5)]
            rows.append([*where, labels.states.names[state], ", ".join(taken), *figures])
        header = [*labels.state_axes(), "action", "share of arms", "storage"]
        lines = [table(header, rows, left=len(header) - 2)]
        if len(cells) > _MOST_ROWS_SHOWN:
            lines.append(f"... and {len(cells) - _MOST_ROWS_SHOWN:,} more")
        if self.model.signal is not None:
            lines.append("These are means over the signal; records() has each of its values.")
        return "\n".join(lines)


def check_theory_applies(fluid: Fluid, what: str) -> None:
    """Refuse a model outside the setting of the paper's rotated cost."""
    if not fluid.average:
        raise ModelError(f"{what} is defined for the average objective only")
    if len(fluid.layouts) > 1 or fluid.has_more_than_hard_budgets:
        raise NotApplicableError(
            f"{what} is defined for hard budgets at every step alone, and no signal; compare a "
            "simulated gain with the bound instead"
        )


def _storage(optimum: FluidOptimum) -> Floats:
    """``[(signal,) cell]``: the values at the first step.

    Under the average objective, they are shifted so that each type's least is 0.
    """
    layout, stages, values = optimum.layout, optimum.stages, optimum.solution.values
    first, by_signal = stages.steps == 0, []
    for signal in range(len(optimum.fluid.layouts)):
        chosen = first & (stages.signals == signal)
        chosen = chosen if chosen.any() else first
        by_signal.append(np.average(values[chosen], axis=0, weights=stages.weights[chosen]))
    storage = np.array(by_signal)
    if optimum.fluid.average:
        storage = np.where(
            layout.present, storage + layout.per_cell(layout.most_by_type(-storage)), 0
        )
    return storage[0] if optimum.fluid.model.signal is None else storage


def relax(
    model: Model,
    solver: SolverLike = "highs",
    *,
    arms: int | None = None,
    method: Method = "auto",
    memory: int = 1,
) -> Relaxation:
    """Solve the relaxation (5), which bounds every policy from above.

    Parameters
    ----------
    model
        Under a discount or a deadline, the bound holds from ``model.initial``.
    solver
        A Pyomo solver's name, a `Solver`, or a configured Pyomo solver.
    arms
        Needed where a resource gives a total. Each type then has a whole number of arms.
    method
        ``"auto"``, ``"flat"``, ``"decomposition"`` or a `Decomposition`.
    memory
        With a `Signal`, how many of its last values the budgets are conditioned on. More gives a
        tighter bound and a larger program.

    Examples
    --------
    >>> import wcmdp
    >>> round(wcmdp.relax(wcmdp.problem("rmab/yan")).gain, 6)
    0.1238
    """
    fluid, chosen = fluid_of(model, arms), as_solver(solver)
    optimum = FluidOptimum(fluid, chosen, checked_method(method), whole_number(memory, "memory"))
    layout, stages, found = fluid.layout, optimum.stages, optimum.solution
    weights, occupancy = stages.weights / stages.weights.sum(), optimum.mean
    if model.signal is not None:
        occupancy = np.zeros((len(fluid.layouts), *occupancy.shape))
        np.add.at(occupancy, stages.signals, weights[:, None, None] * found.occupancy)
    return Relaxation(
        model,
        found.bound,
        read_only(layout.public_pairs(occupancy)),
        layout.public_states(_storage(optimum)),
        read_only(weights @ optimum.problem.use(found.occupancy)),
        read_only(weights @ optimum.problem.budgets),
        found.gap,
        found.route,
        chosen.name,
        optimum,
    )
