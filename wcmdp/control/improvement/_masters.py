"""The cut search's master problem: which allocation do the cuts so far rate highest?"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from wcmdp._util.arrays import Array, Counts, Floats
from wcmdp.control.allocation import FirstStage, rounds_badly
from wcmdp.control.improvement._neighbours import Neighbours, neighbours
from wcmdp.control.one_step import OneStepProgram, StepProblem
from wcmdp.planning.replanning import RecedingHorizon

# The most arms for which the cut search follows a rounding. Up to here it gains about half a point
# of the optimum; with more arms, rounding loses less and the search takes longer.
FEW_ARMS = 50
# How many arms may differ from the rounded plan. The first depth that is quick to search is used.
_DEPTHS = (6, 4, 3, 2)
# In reward units per arm: an integer program that can gain less is not solved. It trades that much
# reward against one more solve. Set by judgement.
_MIN_GAIN = 1e-4

CutAt: TypeAlias = Callable[[StepProblem, Array], Floats | None]


class Master(ABC):
    """Proposes allocations to try, for one row of one step. ``unit`` is a typical reward."""

    def __init__(
        self,
        step: StepProblem,
        first: FirstStage,
        row: int,
        receding: RecedingHorizon,
        unit: float,
        cut_at: CutAt,
    ) -> None:
        self._step, self._first, self._row = step, first, row
        self._receding, self._unit, self._cut_at = receding, unit, cut_at

    @staticmethod
    @abstractmethod
    def is_worthwhile(step: StepProblem, receding: RecedingHorizon, route: str) -> bool:
        """Whether a search with this master gains enough for its time."""

    @property
    @abstractmethod
    def plan(self) -> Floats | None:
        """``[action, cell]``: the fractional plan that the search starts near."""

    @abstractmethod
    def next_candidate(self, tried: Counts, cut: Floats | None, to_beat: float) -> Counts | None:
        """Take the cut at the last candidate, and give the next; None if none can beat the value.

        There is no cut where a candidate leads to no feasible plan.
        """


class NeighbourMaster(Master):
    """Lists the allocations within a few arms of the first, and keeps an upper bound on each."""

    _near: Neighbours | None = None

    @staticmethod
    def is_worthwhile(step: StepProblem, receding: RecedingHorizon, route: str) -> bool:
        # Neighbours are listed by cell, so they know nothing of forced actions or user constraints.
        is_by_cell = step.restricted is None and not step.population.constraints
        return is_by_cell and step.population.arms <= FEW_ARMS

    @property
    def plan(self) -> Floats:
        return self._first.occupancy[self._row]

    def _list_neighbours(self, centre: Counts, cut: Floats, to_beat: float) -> Neighbours:
        step, population, optimum = self._step, self._step.population, self._receding.optimum
        prices = np.zeros(len(step.layout.signs))
        if optimum is not None:
            prices = np.where(population.cumulative, 0, optimum.prices(step.moment))
        needed = to_beat - float(np.vdot(cut, centre))
        near = neighbours(population, centre, step.moment, cut.reshape(-1), prices, needed, _DEPTHS)
        self._bounds = np.full(len(near.times), np.inf)
        self._penalties = near.penalties(population, step.moment)
        return near

    def next_candidate(self, tried: Counts, cut: Floats | None, to_beat: float) -> Counts | None:
        if self._near is None and cut is not None:
            self._near = self._list_neighbours(tried, cut, to_beat)
        near = self._near
        if near is None or not len(near.times):
            return None
        if cut is not None:
            values = np.vdot(cut, near.centre) + near.change(cut.reshape(-1)) - self._penalties
            self._bounds = np.minimum(self._bounds, values)
        best = int(self._bounds.argmax())
        if self._bounds[best] <= to_beat:
            return None
        self._bounds[best] = -np.inf  # It is tried now, and never again.
        return near.allocation(best)


class ProgramMaster(Master):
    """Solves the one-step integer program with all the cuts."""

    _cuts: list[Floats] | None = None

    @staticmethod
    def is_worthwhile(step: StepProblem, receding: RecedingHorizon, route: str) -> bool:
        # Among many distinct arms, today's choices hardly move the later prices.
        affects_prices = step.population.arms <= FEW_ARMS or not rounds_badly(step.population)
        return route == "flat" and affects_prices and not receding.is_final(step.moment.step)

    @property
    def plan(self) -> Floats | None:
        return self._first.duals(self._row).plan

    def _plans_cut(self) -> list[Floats]:
        """The plan's Q-values are a cut too, once they are raised to be exact at the plan."""
        duals = self._first.duals(self._row)
        planned_from, step = self._first.step, self._step
        exact = None if duals.plan is None else self._cut_at(planned_from, duals.plan)
        if duals.plan is None or exact is None:
            return []
        level = float(np.vdot(exact - duals.q_values, duals.plan))
        if step.moment.balance is not None and planned_from.moment.balance is not None:
            credit = step.moment.balance - planned_from.moment.balance
            level += float(duals.balance_prices @ credit)
        return [duals.q_values + level / step.population.arms]

    def next_candidate(self, tried: Counts, cut: Floats | None, to_beat: float) -> Counts | None:
        if cut is None:
            return None
        step, cuts = self._step, self._plans_cut() if self._cuts is None else self._cuts
        # The last candidate was the best under the earlier cuts, so its bound holds for all.
        bound = min((np.vdot(earlier, tried) for earlier in cuts), default=np.inf)
        if bound - step.costs(tried) <= to_beat + _MIN_GAIN * self._unit * step.population.arms:
            return None
        self._cuts, solver = [*cuts, cut], self._first.preferences.solver
        program = OneStepProgram(step.population, step.moment, step.classes(self._row), solver)
        return program.best(self._cuts, self._first.duals(self._row).prices)
