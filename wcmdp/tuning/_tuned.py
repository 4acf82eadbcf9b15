"""The policy that `tune` returns."""

from typing import Any

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._arrays import Counts, Floats
from wcmdp._errors import NotApplicableError
from wcmdp.control import Engine, Policy
from wcmdp.layout import ByMoment, Moment, Population, Remembered
from wcmdp.planning import FluidOptimum
from wcmdp.policies import LPUpdate
from wcmdp.replanning import Guide
from wcmdp.rounding import Kinds, neighbours
from wcmdp.simulation import Estimate
from wcmdp.solvers import FEASIBLE
from wcmdp.tuning._value import QuadraticValue

_DEPTHS = (3, 2, 1)  # Arms changed in one round of climbing: the most that is quick to search.
_MANY_MOVES = 20
_CLIMBS = 4


@attrs.frozen(eq=False, repr=False)
class Tuned(LPUpdate):
    """LP-update as `tune` left it. Print it for the report.

    If nothing better was found, it acts as the policy that tuning began with, and equals it.

    Attributes
    ----------
    arms
        The number of arms that it is for.
    found
        What was better: ``"nothing"``, ``"horizon"``, ``"fitted value"`` or ``"exact optimum"``.
    gain, lift
        Its gain, and its gain over the policy that tuning began with, on fresh paired runs.
    """

    arms: int = attrs.field(kw_only=True)
    found: str = attrs.field(kw_only=True, default="nothing")
    gain: Estimate | None = attrs.field(kw_only=True, default=None)
    lift: Estimate | None = attrs.field(kw_only=True, default=None)
    _refinement: QuadraticValue | Policy | None = attrs.field(kw_only=True, default=None)

    @property
    def _plain(self) -> LPUpdate:
        return LPUpdate(self.horizon, self.terminal, self.solver, method=self.method)

    def __eq__(self, other: object) -> bool:
        return self is other or (self._refinement is None and self._plain == other)

    def __hash__(self) -> int:
        return hash(self._plain)

    @property
    def name(self) -> str:
        """``tuned``, unless it is plain LP-update."""
        return self._plain.name if self._refinement is None else "tuned"

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        if isinstance(self._refinement, Policy):
            return self._refinement.start_engine(population, rng, replications)
        plain = self._plain.start_engine(population, rng, replications)
        if self._refinement is None:
            return plain
        if (population.arms, population.layout.cells) != (
            self.arms,
            len(self._refinement.directions),
        ):
            raise NotApplicableError(
                f"this policy is for {self.arms} arms of the model it was tuned on; tune again"
            )
        return _Climbing(
            plain, FluidOptimum(population, self.solver, self.method), self._refinement
        )

    def __repr__(self) -> str:
        if self.found == "nothing":
            return f"{self.name}, {self.arms:,} arms: nothing better was found; gain {self.gain}"
        what = {
            "horizon": f"horizon {self.horizon}",
            "fitted value": f"horizon {self.horizon} and a fitted value",
            "exact optimum": "the exact optimum, which was in reach",
        }[self.found]
        return (
            f"Tuned for {self.arms:,} arms: {what}\n"
            f"On fresh paired runs: gain {self.gain}, which is {self.lift} over the default"
        )


class _Climbing(Engine):
    """From LP-update's choice, change a few arms at a time while the fitted value rises."""

    trusted = True

    def __init__(self, plain: Engine, optimum: FluidOptimum, value: QuadraticValue) -> None:
        super().__init__(plain.population, plain.rng)
        self._plain, self._optimum, self._value, self.route = plain, optimum, value, plain.route
        self.horizon = plain.horizon
        self._terms = ByMoment(self.population, self._terms_at)
        self._remembered = Remembered(self._decide, self.population)

    def _terms_at(self, moment: Moment) -> tuple[Floats, Floats, Floats]:
        period = moment.step if self.population.deadline else 0, moment.signal
        linear, moves, square = self._value.of_allocations(self.population, period)
        return linear + self._optimum.worth(moment).reshape(-1), moves, square

    def _climb(self, allocation: Counts, moment: Moment) -> Counts:
        population, layout = self.population, self.population.layouts[moment.signal]
        (linear, moves, square), totals = self._terms.at(moment), population.totals(moment)
        tie = FEASIBLE * self._optimum.solution.scale.unit
        for _ in range(_CLIMBS):
            here = allocation.reshape(-1) @ moves - self._value.centre
            used = layout.used(allocation)
            slope = linear + moves @ ((square + square.T) @ here)
            depths = (
                _DEPTHS
                if np.count_nonzero(allocation) * (layout.actions - 1) <= _MANY_MOVES
                else _DEPTHS[1:]
            )
            near = neighbours(
                population, allocation, moment, slope, self._optimum.prices(moment), -np.inf, depths
            )
            shifts = near.change(moves)
            rises = near.change(slope) + ((shifts @ square) * shifts).sum(axis=1)
            if population.bends:
                rises -= population.fines(
                    used + near.change(layout.pair_use.T), totals
                ) - population.fines(used, totals)
            if not len(rises) or rises.max() <= tie:
                break
            allocation = near.allocation(int(rises.argmax()))
        return allocation

    def _decide(self, counts: Counts, moment: Moment) -> Counts:
        laws = (self._plain.law(row, moment) for row in counts)
        return np.array(
            [self._climb(options[chances.argmax()], moment) for chances, options in laws]
        )

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        return self._remembered(counts, moment)

    def _allocate_by_facts(self, kinds: Kinds, moment: Moment, today: Population) -> Counts:
        # A day with facts of its own is not one that the value was fitted to.
        return self._plain._allocate_by_facts(kinds, moment, today)

    def _guide_for(self, counts: Counts, moment: Moment) -> Guide:
        return self._plain._guide_for(counts, moment)

    def snapshot(self) -> dict[str, Any]:
        return self._plain.snapshot()

    def restore(self, snapshot: dict[str, Any]) -> None:
        self._plain.restore(snapshot)
