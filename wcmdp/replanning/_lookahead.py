"""The first step of the plan, again and again for changing counts."""

from collections.abc import Hashable

import attrs
import numpy as np

from wcmdp._arrays import Counts, Floats
from wcmdp._errors import DEAD_END, InfeasibleError
from wcmdp.layout import Moment, UnmetBudgets
from wcmdp.planning import Method
from wcmdp.replanning._flat_planner import FlatPlanner
from wcmdp.replanning._outlook import Outlook
from wcmdp.replanning._pricing_planner import LastPrices, PricingPlanner
from wcmdp.single_arm import values_at
from wcmdp.solvers import Solver, backend

_STRAYING = 0.05  # As a share of a price.


@attrs.frozen(eq=False)
class Guide:
    """What a plan says about its first step."""

    worth: Floats  # [action, cell]: the reward, and the later value of the arm and the balances
    prices: Floats  # [resource]: of using more today, beyond what the worth has paid
    balance_prices: Floats  # [resource]: what it has paid
    straying: Floats  # [resource]: what it costs on top to pass the plan's use of an average
    plan: Floats | None = None  # [action, cell]: arms, in fractions


class Lookahead:
    """Plans from observed counts, and less far ahead where the full plan is infeasible.

    The plan assumes that arms move as expected. From unlucky counts no such plan may exist,
    though the present step can still keep every budget.
    """

    def __init__(
        self, outlook: Outlook, solver: Solver, method: Method, last: LastPrices | None = None
    ) -> None:
        """``last`` is where a decomposition keeps each replication's prices, to start from."""
        backend(solver)
        self._solver, self._method, settings = solver, method, outlook.route(method)
        self._outlook, self.route = outlook, "flat" if settings is None else "decomposition"
        self._planner = (
            FlatPlanner(outlook, solver)
            if settings is None
            else PricingPlanner(outlook, solver, settings, last, may_sample=method == "auto")
        )
        self._shorter: Lookahead | None = None
        # A decision's reasons ask for the guide that the decision has just had.
        self._latest: dict[Hashable, Guide] = {}
        self._starts_afresh = last is None or settings is None

    def first(self, counts: Counts, moment: Moment) -> Floats:
        """``[row, action, cell]``: arms, in fractions, for ``counts[row, cell]``."""
        try:
            return self._planner.first(counts, moment)
        except UnmetBudgets as unmet:
            steps = self._outlook.steps(moment.step)
            if self._outlook.is_final(moment.step):
                what = unmet.named(self._outlook.population.layout)
                raise InfeasibleError(
                    f"at step {moment.step}, no action meets the {what} from these "
                    f"states{unmet.reason}. {DEAD_END}"
                ) from None
        if len(counts) > 1:
            return np.concatenate([self.first(row[None], moment) for row in counts])
        return self._halved(steps).first(counts, moment)

    def _halved(self, steps: int) -> "Lookahead":
        steps = max(steps // 2, 1)
        if self._shorter is None or self._shorter._outlook.horizon != steps:
            shorter = attrs.evolve(self._outlook, horizon=steps, tail=False)
            self._shorter = Lookahead(shorter, self._solver, self._method)
        return self._shorter

    def guide(self, counts: Counts, moment: Moment) -> Guide:
        """The plan from ``counts[cell]``. Where none is feasible, today's facts may still allow."""
        balance = None if moment.balance is None else moment.balance.tobytes()
        key = counts.tobytes(), moment.step, moment.signal, balance
        if key not in self._latest or not self._starts_afresh:
            self._latest = {key: self._guide(counts, moment)}
        return self._latest[key]

    def _guide(self, counts: Counts, moment: Moment) -> Guide:
        outlook, layout = self._outlook, self._outlook.population.layouts[moment.signal]
        try:
            plan, problem, stage, prices = self._planner.priced(counts, moment)
        except UnmetBudgets:
            if not outlook.is_final(moment.step):
                return self._halved(outlook.steps(moment.step)).guide(counts, moment)
            plan, problem, stage = None, outlook.problem(moment), 0
            prices = outlook.first_prices(problem, moment.step)
        later = problem.balance_prices(stage, prices)
        worth = problem.worth(stage, values_at(problem, prices)) - layout.charge(later)
        # Prices alone leave arms indifferent, and would let an average stray far from the plan.
        debts = np.where(layout.signs < 0, problem.least_prices, problem.most_prices)
        steep = np.abs(np.where(problem.averaged & (later != 0), debts - later, 0))
        if not outlook.is_final(moment.step):
            steep = np.minimum(steep, _STRAYING * np.abs(later))
        return Guide(worth, prices[stage] - later, later, steep, plan)

    def whole_first(self, counts: Counts, moment: Moment) -> Counts | None:
        """The first step of a plan that is whole there, and wherever arms move for certain.

        None if none is found, or the plan is too large to be flat.
        """
        if not isinstance(self._planner, FlatPlanner):
            return None
        return self._planner.whole_first(counts, moment)

    def cut(self, counts: Floats, moment: Moment) -> Floats | None:
        """The plan's value as a linear function of the arms by cell, then of any balances.

        It is exact at ``counts[cell]`` and too high elsewhere, up to a constant that all cuts of
        one moment share. None if no plan of full length is feasible from there.
        """
        try:
            return self._planner.cut(counts, moment)
        except UnmetBudgets:
            return None
