"""The finite-horizon problem (8), solved from the observed counts at each step."""

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import DEAD_END, InfeasibleError
from wcmdp.layout import Moment, UnmetBudgets
from wcmdp.planning import Method
from wcmdp.planning.replanning._flat_planner import FlatPlanner
from wcmdp.planning.replanning._priced_plan import PricedPlan
from wcmdp.planning.replanning._pricing_planner import PricingPlanner, WarmStarts
from wcmdp.planning.replanning._receding_horizon import RecedingHorizon
from wcmdp.solvers import Solver, backend


class Lookahead:
    """Plans from observed counts, and less far ahead where the full plan is infeasible.

    The plan assumes that arms move as expected. From unlucky counts no such plan may exist,
    though the present step can still keep every budget.
    """

    def __init__(
        self,
        receding: RecedingHorizon,
        solver: Solver,
        method: Method,
        last: WarmStarts | None = None,
    ) -> None:
        """``last`` is where a decomposition keeps each replication's prices, to start from."""
        backend(solver)
        self._solver, self._method, settings = solver, method, receding.decomposition(method)
        self._receding, self.route = receding, "flat" if settings is None else "decomposition"
        self._planner = (
            FlatPlanner(receding, solver)
            if settings is None
            else PricingPlanner(receding, solver, settings, last, may_sample=method == "auto")
        )
        self._shorter: Lookahead | None = None

    def first(self, counts: Counts, moment: Moment) -> Floats:
        """``[row, action, cell]``: numbers of arms, not always whole, for ``counts[row, cell]``."""
        try:
            return self._planner.first(counts, moment)
        except UnmetBudgets as unmet:
            steps = self._receding.steps(moment.step)
            if self._receding.is_final(moment.step):
                what = unmet.named(self._receding.population.layout)
                raise InfeasibleError(
                    f"at step {moment.step}, no action meets the {what} from these "
                    f"states{unmet.reason}. {DEAD_END}"
                ) from None
        if len(counts) > 1:
            return np.concatenate([self.first(row[None], moment) for row in counts])
        return self._halved(steps).first(counts, moment)

    def _halved(self, steps: int) -> "Lookahead":
        steps = max(steps // 2, 1)
        if self._shorter is None or self._shorter._receding.horizon != steps:
            shorter = attrs.evolve(self._receding, horizon=steps, tail=False)
            self._shorter = Lookahead(shorter, self._solver, self._method)
        return self._shorter

    def priced(self, counts: Counts, moment: Moment, replication: int | None) -> PricedPlan:
        """The plan from ``counts[cell]``, with its duals.

        A decomposition starts from the last prices of the ``replication``, if one is given. Where
        not even one step is feasible, there is no occupancy, and the prices are the relaxation's.
        """
        receding = self._receding
        try:
            return self._planner.priced(counts, moment, replication)
        except UnmetBudgets:
            if not receding.is_final(moment.step):
                return self._halved(receding.steps(moment.step)).priced(counts, moment, None)
        problem = receding.problem(moment)
        return PricedPlan(None, problem, 0, receding.first_prices(problem, moment.step))

    def integer_first_step(self, counts: Counts, moment: Moment) -> Counts | None:
        """The first step of a plan in whole arms: see `FlatProgram.solve_in_whole_arms`.

        None if none is found, or if plans are solved by decomposition.
        """
        if not isinstance(self._planner, FlatPlanner):
            return None
        return self._planner.integer_first_step(counts, moment)

    def cut(self, counts: Floats, moment: Moment) -> Floats | None:
        """A cutting plane of the plan's value, concave in the arms by cell and the balances.

        The plane is exact at ``counts[cell]`` and an upper bound elsewhere, up to a constant that
        all cuts of one moment share. None if no plan of full length is feasible from there.
        """
        try:
            return self._planner.cut(counts, moment)
        except UnmetBudgets:
            return None
