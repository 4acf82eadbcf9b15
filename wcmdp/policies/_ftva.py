"""Follow the virtual advice."""

from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts
from wcmdp._util.sampling import Draws
from wcmdp.control import Engine, Policy
from wcmdp.layout import ByMoment, Moment, Population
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

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        return _Twins(population, rng, replications, self.solver)


class _Twins(Following):
    def __init__(
        self, population: Population, rng: Generator, replications: int, solver: Solver
    ) -> None:
        super().__init__(population, rng, replications, solver)
        self._move = ByMoment(
            population, lambda moment: Draws(population.layouts[moment.signal].kernel)
        )
        self._twins = np.full((replications, self.arms), -1)  # The states of those astray.

    def act(self, cells: Counts, moment: Moment) -> Counts:
        layout, own = self.population.layouts[moment.signal], self._twins[moment.rows]
        twins = np.where(own < 0, cells, cells - cells % layout.states + own)
        advice, apart = self.choose.at(moment)(twins, self.rng), twins != cells
        wishes = np.where(layout.allowed[advice, cells], advice, layout.cheapest[cells])
        order = self.order[np.argsort(apart[:, self.order], axis=1, kind="stable")]
        actions = self.grant(cells, wishes, order, moment, skipping=True)
        astray, later = apart | (actions != advice), np.full(cells.shape, -1)
        later[astray] = self._move.at(moment)((advice * layout.cells + twins)[astray], self.rng)
        self._twins[moment.rows] = np.where(astray, later % layout.states, -1)
        return actions

    def snapshot(self) -> dict[str, Any]:
        return {"arms": self._twins[0].copy()}

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._twins[0] = snapshot.get("arms", -1)
