"""Follow-the-Virtual-Advice (FTVA), of Hong, Xie, Chen and Wang (2023)."""

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts
from wcmdp._util.sampling import Draws
from wcmdp.control import Engine, Policy, Snapshot
from wcmdp.layout import ByMoment, Moment, Population
from wcmdp.policies._single_arm_policy import SingleArmPolicyEngine
from wcmdp.solvers import HIGHS, Solver, as_solver


@attrs.frozen
class FTVA(Policy):
    """Follow the virtual advice: each arm copies a virtual arm that ignores the budgets.

    Virtual arms follow the relaxation's single-arm policy, and start where their real arms do. Arms
    in the same state as their virtual arm are served first. Where state and action agreed, the two
    are coupled and make the same transition; otherwise the virtual arm's is drawn independently.

    Attributes
    ----------
    solver
        As in `relax`.
    """

    solver: Solver = attrs.field(default=HIGHS, converter=as_solver)

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        return _VirtualArms(population, rng, replications, self.solver)


class _VirtualArms(SingleArmPolicyEngine):
    def __init__(
        self, population: Population, rng: Generator, replications: int, solver: Solver
    ) -> None:
        super().__init__(population, rng, replications, solver)
        self._transitions = ByMoment(
            population, lambda moment: Draws(population.layouts[moment.signal].kernel)
        )
        # [replication, arm]: the virtual arm's state, or -1 where it is coupled to the real arm,
        # and so is in whatever state that is next observed in.
        self._virtual_states = np.full((replications, self.arms), -1)

    def act(self, cells: Counts, moment: Moment) -> Counts:
        layout, stored = self.population.layouts[moment.signal], self._virtual_states[moment.rows]
        virtual_cells = np.where(stored < 0, cells, cells - cells % layout.states + stored)
        advice = self.choose.at(moment)(virtual_cells, self.rng)
        in_other_state = virtual_cells != cells
        requests = np.where(layout.allowed[advice, cells], advice, layout.cheapest[cells])
        # Arms that are in their virtual arm's state are served first.
        order = self.order[np.argsort(in_other_state[:, self.order], axis=1, kind="stable")]
        actions = self.grant(cells, requests, order, moment, skip_refused=True)
        is_uncoupled, next_cells = in_other_state | (actions != advice), np.full(cells.shape, -1)
        next_cells[is_uncoupled] = self._transitions.at(moment)(
            (advice * layout.cells + virtual_cells)[is_uncoupled], self.rng
        )
        self._virtual_states[moment.rows] = np.where(is_uncoupled, next_cells % layout.states, -1)
        return actions

    def snapshot(self) -> Snapshot:
        return {"arms": self._virtual_states[0].copy()}

    def restore(self, snapshot: Snapshot) -> None:
        self._virtual_states[0] = snapshot.get("arms", -1)
