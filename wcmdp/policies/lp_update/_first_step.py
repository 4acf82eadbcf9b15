"""Choosing the whole-arm first step by the plan's own value from where it leads."""

import attrs
import numpy as np

from wcmdp._arrays import Array, Counts, Floats
from wcmdp.layout import Moment, Population
from wcmdp.planning import Method
from wcmdp.replanning import Guide, Lookahead, Outlook
from wcmdp.rounding import Today, WholeAction, neighbours
from wcmdp.solvers import Solver

_DEPTHS = (6, 4, 3, 2)  # Arms that may leave the rounded plan: the most that is quick to search.
_TRIALS = 12  # Later plans solved for one decision.
_CLOSE = 1e-4  # In reward units per arm: an integer program that promises less is not solved.
_BETTER = 1e-7  # In reward units; less is a tie, or the planner's own tie-break.


class FirstStepSearch:
    """The later plan's value is concave in the counts, so each solve bounds it everywhere.

    Candidates are tried in the order of their bounds, until none can beat the best.
    """

    def __init__(self, outlook: Outlook, solver: Solver, method: Method) -> None:
        self._outlook, self._population = outlook, outlook.population
        # Only a later plan knows what a balance is worth.
        shortest = int(outlook.population.has_balance)
        later = attrs.evolve(outlook, horizon=max(outlook.horizon - 1, shortest))
        if outlook.reaches_deadline(0):
            later = outlook
        self._later = Lookahead(later, solver, method) if later.horizon else None
        unit = outlook.scale(outlook.problem(Moment())).unit
        self._tie, self._close = _BETTER * unit, _CLOSE * unit * outlook.population.arms

    def _worth_around(
        self, allocation: Array, moment: Moment, today: Population | None = None
    ) -> Floats | None:
        """``[pair]``: a worth that is exact for ``allocation``, and too high for any other.

        None if the allocation leads to where no plan is feasible.
        """
        population, layout = today or self._population, self._population.layouts[moment.signal]
        if self._later is None or moment.step + 1 == population.deadline:
            terminal = np.broadcast_to(
                self._outlook.terminal, (len(population.layouts), layout.cells)
            )
            return (
                layout.rewards + population.discount * layout.expect(terminal[moment.signal])
            ).reshape(-1)
        arriving = layout.advance(allocation)
        balance = population.balance_left_by(allocation, moment)
        cuts = []
        for signal, chance in population.chain.successors(moment.signal):
            cut = self._later.cut(arriving, Moment(moment.step + 1, signal, balance))
            if cut is None:
                return None
            cuts.append(chance * cut)
        slopes = population.discount * np.add.reduce(cuts)
        worth = layout.rewards.reshape(-1) + layout.kernel @ slopes[: layout.cells]
        if moment.balance is not None:
            prices = slopes[layout.cells :] / np.where(
                population.on_average, population.discount, 1
            )
            worth += prices @ (moment.balance + population.totals(moment)) / population.arms
            worth -= layout.charge(prices).reshape(-1)
        return worth

    def refined(
        self,
        today: Today,
        choice: WholeAction,
        guide: Guide,
        moment: Moment,
        population: Population,
    ) -> WholeAction:
        """Solve today's program again with each of its answers' bounds, while it promises more."""
        if guide.plan is None or self._outlook.is_final(moment.step):
            return choice
        shape, worths = guide.worth.shape, list[Floats]()
        # The guide is a bound too, and is exact for its own plan, which gives its level.
        if (worth := self._worth_around(guide.plan, moment)) is not None:
            level = np.vdot(worth.reshape(shape) - guide.worth, guide.plan) / population.arms
            worths.append(guide.worth + level)
        best, record = choice, -np.inf
        for _ in range(_TRIALS):
            if (worth := self._worth_around(choice.allocation, moment, population)) is None:
                break
            promise = min((np.vdot(own, choice.allocation) for own in worths), default=np.inf)
            value = float(np.vdot(worth, choice.allocation))
            if value - choice.cost > record + self._tie:
                best, record = choice, value - choice.cost
            if promise - choice.cost <= record + self._close:
                break
            worths.append(worth.reshape(shape))
            choice = today.best(worths, prices=guide.prices)
        return best

    def best_near(self, rounded: Counts, moment: Moment) -> Counts:
        """``[action, cell]``: the best that is within a few arms of ``rounded``."""
        population, optimum = self._population, self._outlook.optimum
        layout, worth = population.layouts[moment.signal], self._worth_around(rounded, moment)
        if worth is None:
            return rounded
        fine, prices = 0.0, np.zeros(len(layout.signs))
        if population.bends:
            fine = float(population.fines(layout.used(rounded), population.totals(moment)))
        if optimum is not None:
            prices = np.where(population.cumulative, 0, optimum.prices(moment))
        near = neighbours(population, rounded, moment, worth, prices, self._tie - fine, _DEPTHS)
        if not len(near.times):
            return rounded
        # All values count from that of the rounded plan.
        saved: Floats = np.zeros(len(near.times))
        if population.bends:
            used = layout.used(rounded) + near.change(layout.pair_use.T)
            saved = fine - population.fines(used, population.totals(moment))
        base, bounds = worth @ rounded.reshape(-1), near.change(worth) + saved
        best, record = rounded, 0.0
        for _ in range(_TRIALS):
            at = int(bounds.argmax())
            if bounds[at] <= record + self._tie:
                break
            candidate = near.allocation(at)
            worth = self._worth_around(candidate, moment)
            if worth is not None:
                bounds = np.minimum(
                    bounds, worth @ rounded.reshape(-1) - base + near.change(worth) + saved
                )
                if bounds[at] > record + self._tie:
                    best, record = candidate, bounds[at]
            bounds[at] = -np.inf
        return best
