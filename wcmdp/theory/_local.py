"""Local properties of the relaxation's optimum: uniqueness, non-degeneracy and stability."""

from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from wcmdp._util.arrays import Array, floats, read_only
from wcmdp._util.errors import ModelError
from wcmdp.model import Axis, ordered
from wcmdp.planning import FluidOptimum
from wcmdp.planning.flat import USED, ZERO
from wcmdp.planning.single_arm import gains

# The checks factorise dense matrices, in time cubic in the cells. The limit is set by judgement.
MAX_CELLS = 1500
_RANK = 1e-9  # A smaller singular value, of rows of order 1, counts as 0.


@attrs.frozen(eq=False)
class LocalRule:
    """The affine rule ``y = y* + (x - x*) M`` that keeps y*'s tight constraints tight.

    Call it on ``x[state]`` to get ``y[action, state]``. Near a stable, non-degenerate x*, this
    is LP-update's first step (Lemma D.1).

    Attributes
    ----------
    occupancy
        ``[action, state]``: y*.
    matrix
        ``[state, action, state]``: M.
    dynamics
        ``[state, next state]``: the linear part of ``x -> Phi(y)``, which is P* for two actions.
        With types, its states and the first axis of ``matrix`` run over (type, state).
    """

    occupancy: Array = attrs.field(converter=read_only)
    matrix: Array = attrs.field(converter=read_only, repr=False)
    dynamics: Array = attrs.field(converter=read_only, repr=False)
    _axes: Mapping[str, Axis] | None = attrs.field(default=None, repr=False)

    def __call__(self, x: ArrayLike) -> Array:
        steady = self.occupancy.sum(axis=-2)
        given = floats(x, "x") if self._axes is None else ordered(x, self._axes, "x", missing=0)
        if given.shape != steady.shape:
            raise ModelError(f"x: got shape {given.shape}, expected {steady.shape}")
        return self.occupancy + np.tensordot((given - steady).reshape(-1), self.matrix, axes=1)


@attrs.frozen
class LocalProperties:
    """What `examine` finds. None means not computed, or not defined at a degenerate optimum."""

    unique: bool | None = None
    unique_duals: bool | None = None
    non_degenerate: bool | None = None
    radius: float | None = None  # The spectral radius of the local dynamics.
    rule: LocalRule | None = None
    binding: int = 0  # The number of tight budgets.


def _rank(matrix: Array) -> int:
    sizes = np.abs(matrix).max(axis=1, initial=0, keepdims=True)
    rows = matrix / np.where(sizes > 0, sizes, 1)
    return int(np.linalg.matrix_rank(rows, tol=_RANK)) if rows.size else 0


def examine(solved: FluidOptimum) -> LocalProperties:
    """Check uniqueness, non-degeneracy (Assumption 2) and stability (Assumption 3).

    ``solved`` must be a vertex with strictly complementary duals, as the flat program gives.
    """
    fluid, occupancy, found = solved.fluid, solved.mean, solved.solution
    unit, use_units = found.scale.unit, solved.layout.use_units
    draws, owners = solved.layout.use / use_units[:, None, None], np.arange(len(use_units))[:, None]
    layout = attrs.evolve(solved.layout, draws=draws, owners=owners)
    prices, budgets = found.prices[0] * use_units / unit, solved.problem.budgets[0] / use_units
    cells = np.flatnonzero(layout.present & np.repeat(fluid.shares > 0, layout.states))
    types = (cells // layout.states == np.unique(cells // layout.states)[:, None]).astype(float)
    is_used = layout.use.any(axis=(1, 2))

    def columns(chosen: Array) -> tuple[Array, Array, Array, Array]:
        """The chosen pairs, and their LP columns: the cell, the next cell's law, and the use."""
        pairs = np.flatnonzero(chosen & np.isin(np.arange(layout.cells), cells))
        present = (cells[:, None] == pairs % layout.cells).astype(float)
        return (
            pairs,
            present,
            layout.kernel[pairs][:, cells].toarray().T,
            layout.pair_use[:, pairs],
        )

    # Strict complementarity makes the pairs of no reduced cost exactly those that some optimum
    # uses, and the budgets with a price exactly those that all optima spend.
    (storage,), levels = found.values, gains(solved.problem, found.prices, found.values)[0]
    net = solved.layout.priced(found.prices[0]) + layout.expect(storage) - storage
    cost = (layout.per_cell(levels) - net) / unit
    pairs, present, arriving, use = columns((cost <= ZERO) | (occupancy > USED))
    spent = is_used & ((layout.signs == 0) | (np.abs(prices) > ZERO))
    moving = arriving * (1 - present)
    rank = _rank(np.vstack([present * moving.sum(axis=0) - moving, types @ present, use[spent]]))
    unique, unique_duals = rank == len(pairs), rank == len(cells) + int(spent.sum())

    # The optimum is non-degenerate if its tight constraints are linearly independent on its
    # support. Their pseudo-inverse then gives the response of y to a change in x.
    pairs, present, arriving, use = columns(occupancy > USED)
    tight = is_used & (np.abs(np.tensordot(layout.use, occupancy, axes=2) - budgets) <= ZERO / 10)
    stack = np.vstack([present, use[tight]])
    if _rank(stack) < len(stack):
        return LocalProperties(unique, unique_duals, False, binding=int(tight.sum()))
    response = np.linalg.pinv(stack)[:, : len(cells)].T
    matrix = np.zeros((layout.cells, layout.allowed.size))
    dynamics = np.zeros((layout.cells, layout.cells))
    matrix[np.ix_(cells, pairs)] = response
    dynamics[np.ix_(cells, cells)] = response @ arriving.T
    # Deviations keep each type's mass, which leaves out the eigenvalue 1.
    deviations = linalg.null_space(types)
    restricted = deviations.T @ dynamics[np.ix_(cells, cells)] @ deviations
    radius = float(np.abs(np.linalg.eigvals(restricted)).max(initial=0))
    matrix = layout.public_pairs(matrix.reshape(layout.cells, *layout.allowed.shape))
    rule = LocalRule(layout.public_pairs(occupancy), matrix, dynamics, layout.labels.state_axes())
    return LocalProperties(unique, unique_duals, True, radius, rule, int(tight.sum()))
