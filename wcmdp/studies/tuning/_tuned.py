"""The policy that `tune` returns."""

import attrs
from numpy.random import Generator

from wcmdp._util.errors import NotApplicableError
from wcmdp.control import Engine, Policy
from wcmdp.control.allocation import ALLOCATORS, Algorithm2
from wcmdp.control.pipeline import Pipeline
from wcmdp.layout import Population
from wcmdp.planning import FluidOptimum
from wcmdp.policies import LPUpdate
from wcmdp.policies.lp_update import planner_of
from wcmdp.simulation import Estimate
from wcmdp.studies.tuning._parts import ExactOptimum, HillClimb, LikeliestDraw
from wcmdp.studies.tuning._value import QuadraticValue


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
        refinement, table = self._refinement, list(ALLOCATORS)
        planner = planner_of(self, population)
        if isinstance(refinement, Policy):
            table.insert(0, ExactOptimum(refinement.start_engine(population, rng, replications)))
        elif refinement is not None:
            if (population.arms, population.layout.cells) != (
                self.arms,
                len(refinement.directions),
            ):
                raise NotApplicableError(
                    f"this policy is for {self.arms} arms of the model it was tuned on; tune again"
                )
            table[table.index(Algorithm2)] = LikeliestDraw
            optimum = FluidOptimum(population, self.solver, self.method)
            planner.refinements = [HillClimb(population, optimum, refinement)]
        return Pipeline(planner, rng, replications, table)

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
