"""What a planner is: the part in which LP-update and the priority policies differ."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from wcmdp._util.arrays import Floats
from wcmdp.control.allocation import Duals, FirstStage, Preferences
from wcmdp.control.improvement import Improver
from wcmdp.control.one_step import StepProblem
from wcmdp.control.pipeline._martingale import BalanceCorrection
from wcmdp.layout import Moment, Population
from wcmdp.planning.replanning import Lookahead, PricedPlan, WarmStarts

# How many levels of the balances' prices a planner caches. Each level holds a compiled program, so
# this trades memory against compiling again. Set by judgement.
KEPT_PRICE_LEVELS = 64


class Planner(Protocol):
    """Gives the first stage of a plan from each step."""

    population: Population
    route: str | None  # As in `Engine`.
    horizon: int | None

    @property
    def warm_starts(self) -> WarmStarts | None:
        """What its plans remember of earlier ones, if anything."""

    def plan(self, step: StepProblem) -> FirstStage:
        """The plan's first stage. It should be lazy, and solve nothing until it is read."""

    def improvers(self, step: StepProblem) -> Sequence[Improver]:
        """The improvers that suit its plans, in the order in which they run."""

    def correction(self, replications: int) -> BalanceCorrection:
        """The correction of the balance that it needs for average budgets."""


class PricedPlanning(Protocol):
    """Holds a `Lookahead`, which it may build only when asked."""

    @property
    def lookahead(self) -> Lookahead:
        """Solves the plans."""


class PlannedStage(FirstStage):
    """The first stage of a linear program's solution."""

    def __init__(self, step: StepProblem, preferences: Preferences, source: PricedPlanning) -> None:
        super().__init__(step, preferences)
        self._source = source
        self._priced: dict[int, PricedPlan] = {}

    def _priced_plan(self, row: int) -> PricedPlan:
        if row not in self._priced:
            counts, moment = self.step.counts[row], self.step.moment
            replication = row if isinstance(moment.rows, slice) else int(moment.rows[row])
            self._priced[row] = self._source.lookahead.priced(counts, moment, replication)
        return self._priced[row]

    def _solve(self) -> Floats:
        lookahead, step = self._source.lookahead, self.step
        # A cached basis gives a flat plan without its duals. A decomposition finds both at once.
        if lookahead.route != "flat":
            plans = [self._priced_plan(row).occupancy for row in range(len(step.counts))]
            if all(plan is not None for plan in plans):
                return np.array(plans)
        return lookahead.first(step.counts, step.moment)

    def duals(self, row: int, moment: Moment | None = None) -> Duals:
        """See `FirstStage.duals`. Only the flat route is solved again for other totals.

        A decomposition's tolerance is too coarse to see a small change, so it keeps its prices.
        """
        lookahead = self._source.lookahead
        if moment is not None and lookahead.route == "flat":
            plan = lookahead.priced(self.step.counts[row], moment, None)
        else:
            plan = self._priced_plan(row)
        problem, paid = plan.problem, plan.balance_prices
        return Duals(
            plan.q_values,
            plan.prices[plan.stage] - paid,
            paid,
            plan.occupancy,
            (problem.least_prices, problem.most_prices) if problem.averaged.any() else None,
            bool(problem.stages.is_last[plan.stage]),
        )
