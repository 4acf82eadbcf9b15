"""The first step of the plan, again and again for changing counts."""

import attrs
import numpy as np

from wcmdp._arrays import Counts, Floats
from wcmdp._errors import DEAD_END, InfeasibleError
from wcmdp.layout import Moment, UnmetBudgets
from wcmdp.planning._flat_planner import FlatPlanner
from wcmdp.planning._forgetting import useful_horizon
from wcmdp.planning._outlook import Outlook
from wcmdp.planning._pricing_planner import PricingPlanner
from wcmdp.planning._route import Method, route
from wcmdp.solvers import Solver, backend

# A plan may lose this share of one arm's typical reward a step, which is far less than rounding to
# whole arms does; but per arm, no less than the first of these shares and no more than the second.
_OF_ONE_ARM, _TOLERANCES = 0.03, (3e-5, 2e-4)


class Lookahead:
    """Plans from observed counts, and less far ahead where the full plan is infeasible.

    The plan assumes that arms move as expected. From unlucky counts no such plan may exist,
    though the present step can still keep every budget.
    """

    def __init__(
        self, outlook: Outlook, solver: Solver, method: Method, may_shorten: bool = False
    ) -> None:
        """With ``may_shorten``, a decomposition leaves out steps that hardly matter."""
        backend(solver)
        self._solver, self._method, population = solver, method, outlook.population
        first = outlook.problem(Moment(0, int(population.chain.start.argmax())))
        tolerance = float(np.clip(_OF_ONE_ARM / population.arms, *_TOLERANCES))
        settings = route(method, first, tolerance)
        if may_shorten and settings is not None and outlook.optimum is not None:
            steps = useful_horizon(outlook.optimum, outlook.horizon, settings.tolerance)
            outlook = attrs.evolve(outlook, horizon=steps)
        self._outlook, self.route = outlook, "flat" if settings is None else "decomposition"
        self._planner = (
            FlatPlanner(outlook, solver)
            if settings is None
            else PricingPlanner(outlook, solver, settings)
        )
        self._shorter: Lookahead | None = None

    def first(self, counts: Counts, moment: Moment) -> Floats:
        """``[row, action, cell]``: arms, in fractions, for ``counts[row, cell]``."""
        try:
            return self._planner.first(counts, moment)
        except UnmetBudgets as unmet:
            steps = self._outlook.steps(moment.step)
            if steps == 1:
                what = unmet.named(self._outlook.population.layout)
                raise InfeasibleError(
                    f"no action meets the {what} from these states{unmet.reason}. {DEAD_END}"
                ) from None
        if len(counts) > 1:
            return np.concatenate([self.first(row[None], moment) for row in counts])
        if self._shorter is None or self._shorter._outlook.horizon != steps // 2:
            shorter = attrs.evolve(self._outlook, horizon=steps // 2)
            self._shorter = Lookahead(shorter, self._solver, self._method)
        return self._shorter.first(counts, moment)

    def cut(self, counts: Floats, moment: Moment) -> Floats | None:
        """The plan's value as a linear function of the arms by cell, then of any balances.

        It is exact at ``counts[cell]`` and too high elsewhere, up to a constant that all cuts of
        one moment share. None if no plan of full length is feasible from there.
        """
        try:
            return self._planner.cut(counts, moment)
        except UnmetBudgets:
            return None
