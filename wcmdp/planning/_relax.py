"""The upper bound."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wcmdp._arrays import Array, floats, read_only
from wcmdp._display import Printable, number, table
from wcmdp._errors import ModelError
from wcmdp.layout import fluid_of
from wcmdp.model import Model
from wcmdp.planning._fluid_optimum import Relaxed, relaxed
from wcmdp.planning._route import Method, checked_method
from wcmdp.solvers import SolverLike, as_solver

_SHOWN = 40


def _without_dust(values: Array, size: Array) -> Array:
    return values * (np.abs(values) > 1e-9 * size)


@attrs.frozen(eq=False, repr=False)
class Relaxation(Printable):
    """The optimum when budgets need hold only in expectation. No policy earns more.

    Attributes
    ----------
    model
        The model that was relaxed.
    gain
        The upper bound g on the model's objective, per arm.
    occupancy
        ``[action, state]``: the optimal shares y*. Under a discount or a deadline, their
        weighted mean over time.
    prices
        ``[resource]``: nu, the rise in ``gain`` per unit more of the budget per arm.
    storage
        ``[state]``: lambda, the value of an arm in each state. Under the average objective it
        is strictly complementary, and its least entry (in each type) is 0. Otherwise it is the
        value to go at the first step, net of the prices.
    use, budgets
        ``[resource]``: the mean use and budget, per arm and step.
    schedule
        ``[step, action, state]``: the occupancy by step. It has one row under the average
        objective. Under a discount, the last row is the mean of all later steps.
    gap
        ``gain`` less the value of ``occupancy``: 0 unless decomposed, and infinite if the
        decomposition stopped before ``occupancy`` met the budgets.
    """

    model: Model
    gain: float
    occupancy: Array
    prices: Array
    storage: Array
    use: Array
    budgets: Array
    schedule: Array
    gap: float
    _relaxed: Relaxed

    def rotated_cost(self, y: ArrayLike) -> float | Array:
        """Return ``g - r.y + lambda.x - lambda.Phi(y)`` for ``y[..., action, state]``.

        It is at least 0 for every occupancy within the budgets, and 0 at the optimum.
        """
        solved, given = self._relaxed, floats(y, "y")
        layout = solved.layout
        if not solved.fluid.average:
            raise ModelError("the rotated cost is defined for the average objective only")
        if given.shape[-len(layout.pair_shape) :] != layout.pair_shape:
            raise ModelError(f"y: got shape {given.shape}, expected {layout.pair_shape}")
        cost = solved.rotated_cost(layout.private_pairs(given))
        return cost if cost.ndim else float(cost)

    def __str__(self) -> str:
        model = self.model
        lines = [f"Upper bound: {number(self.gain, 8)} ({model.objective})"]
        if self.gap:
            lines += [f"Duality gap: {self.gap:.2g}"]
        uses = _without_dust(self.use, self._relaxed.layout.use_units)
        rows = [
            [entry.name, number(use), f"{entry.sense} {number(budget)}", number(price)]
            for entry, use, budget, price in zip(
                model.resources, uses, self.budgets, self.prices, strict=True
            )
        ]
        if rows:
            lines += ["", table(["resource", "use per arm", "budget", "price"], rows)]
        return "\n".join([*lines, "", self._advice()])

    def _advice(self) -> str:
        solved = self._relaxed
        layout, labels = solved.layout, solved.layout.labels
        cost = np.tensordot(solved.path.prices[solved.stage(0)], layout.use, axes=1)
        best = np.where(layout.allowed, solved.bellman_worth(0) - cost, -np.inf).argmax(axis=0)
        cells, rows = np.flatnonzero(layout.present), []
        storage = _without_dust(self.storage.reshape(-1), np.abs(self.storage).max())
        for cell in cells[:_SHOWN]:
            arm_type, state = divmod(cell, layout.states)
            mass = solved.mean[:, cell].sum()
            parts = (
                solved.mean[:, cell] / mass if mass > 1e-12 else np.eye(layout.actions)[best[cell]]
            )
            taken = [
                name if part > 0.9995 else f"{name} {part:.1%}"
                for name, part in zip(labels.actions, parts, strict=True)
                if part >= 0.0005
            ]
            where = [labels.types[arm_type]] if labels.types else []
            figures = [f"{mass:.4f}", number(storage[cell], 5)]
            rows.append([*where, labels.states[state], ", ".join(taken), *figures])
        header = ["type"] * bool(labels.types) + ["state", "action", "share of arms", "storage"]
        more = f"\n... and {len(cells) - _SHOWN:,} more" * (len(cells) > _SHOWN)
        return table(header, rows, left=len(header) - 2) + more


def relax(
    model: Model, solver: SolverLike = "highs", *, arms: int | None = None, method: Method = "auto"
) -> Relaxation:
    """Solve the relaxation (5), which bounds every policy from above.

    Parameters
    ----------
    model
        Under a discount or a deadline, the bound holds from ``model.initial``.
    solver
        A Pyomo solver's name, a `Solver`, or a configured Pyomo solver.
    arms
        Needed where a resource gives a total. Types and the start are then whole arms too.
    method
        ``"auto"``, ``"flat"``, ``"decomposition"`` or a `Decomposition`.

    Examples
    --------
    >>> import wcmdp
    >>> round(wcmdp.relax(wcmdp.problem("rmab/yan")).gain, 6)
    0.1238
    """
    solved = relaxed(fluid_of(model, arms), as_solver(solver), checked_method(method))
    layout, path, weights = solved.layout, solved.path, solved.weights
    return Relaxation(
        model,
        path.bound,
        read_only(layout.public_pairs(solved.mean)),
        read_only(weights @ path.prices + 0.0),
        layout.public_states(path.values[0]),
        read_only(np.tensordot(layout.use, solved.mean, axes=2)),
        read_only(weights @ solved.fluid.budgets(0, len(weights)) / weights.sum()),
        read_only(layout.public_pairs(path.occupancy)),
        path.gap,
        solved,
    )
