"""Follow the virtual advice."""

import attrs
import numpy as np

from wcmdp._arrays import Array
from wcmdp._sampling import Draws
from wcmdp.layout import Population
from wcmdp.policies._contract import Policy
from wcmdp.policies._engine import Engine
from wcmdp.policies._following import Following
from wcmdp.solvers import HIGHS, Solver, as_solver


@attrs.frozen
class FTVA(Policy):
    """Each arm copies a virtual twin that follows the relaxation with no budget.

    Arms in their twin's state are served first. Where state and action agreed, the twin takes
    the arm's next observed state; otherwise it moves by itself. Twins start where their arms do.

    Attributes
    ----------
    solver
        As in `relax`.
    """

    solver: Solver = attrs.field(default=HIGHS, converter=as_solver)

    def start_engine(self, population: Population, rng: np.random.Generator) -> Engine:
        return _Twins(population, rng, self.solver)


class _Twins(Following):
    def __init__(self, population: Population, rng: np.random.Generator, solver: Solver) -> None:
        super().__init__(population, rng, solver)
        self._move = Draws(self.layout.kernel)
        self._last: tuple[Array, Array] | None = None  # The twins' pairs, and which went astray.

    def act(self, cells: Array, step: int) -> Array:
        layout, twins = self.layout, cells.copy()
        if self._last is not None:
            pairs, astray = self._last
            twins[astray] = self._move(pairs[astray], self.rng)
        advice, apart = self.choose.at(step)(twins, self.rng), twins != cells
        wishes = np.where(layout.allowed[advice, cells], advice, layout.cheapest[cells])
        order = self.order[np.argsort(apart[:, self.order], axis=1, kind="stable")]
        actions = self.grant(cells, wishes, order, step, skipping=True)
        self._last = advice * layout.cells + twins, apart | (actions != advice)
        return actions
