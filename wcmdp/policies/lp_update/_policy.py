"""LP-update (Algorithm 1)."""

from functools import cache, partial

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._arrays import Counts, Floats, whole_number
from wcmdp._errors import InfeasibleError, ModelError
from wcmdp.control import Engine, Policy
from wcmdp.layout import ByMoment, Moment, Population, Remembered
from wcmdp.model import Table, kept
from wcmdp.planning import (
    DEFAULT_HORIZON,
    FluidOptimum,
    Method,
    Terminal,
    checked_method,
    exact_method,
    terminal_values,
)
from wcmdp.policies.lp_update._first_step import FirstStepSearch
from wcmdp.policies.lp_update._horizon import UNSET, default_horizon, is_unset
from wcmdp.replanning import Lookahead, Outlook
from wcmdp.rounding import Kinds, Rounder, Today, is_lumpy
from wcmdp.solvers import HIGHS, Solver, as_solver

_FEW_ARMS = 50  # Up to here, the first step is chosen in whole arms by the plan's value.


def _horizon(value: int | None) -> int:
    return UNSET if value is None or is_unset(value) else whole_number(value, "horizon")


def _terminal(value: object) -> str | tuple[object, ...] | Table | None:
    if value is None or (isinstance(value, str) and value == "storage"):
        return value
    values = None if isinstance(value, str) else kept(value, "terminal")
    if isinstance(values, Table):
        return values
    if values is None or values.ndim not in (1, 2):
        raise ModelError(f"terminal must be 'storage', None or values by state, not {value!r}")
    return tuple(values.tolist() if values.ndim == 1 else map(tuple, values.tolist()))


@attrs.frozen
class LPUpdate(Policy):
    """Plan ahead from the observed states, round the first step to whole arms, and act.

    Under a `Deadline` it plans over all the time that is left and ends on the model's own
    terminal reward, whatever ``horizon`` and ``terminal`` say.

    Attributes
    ----------
    horizon
        The steps to look ahead (tau). Longer is not always better: see `choose_horizon`. Left
        out, it reads 10 and is fitted to the model; `Run.horizon` and `Controller.horizon` say how.
    terminal
        The value of the state a plan ends in: ``"storage"`` for `Relaxation.storage`, None for
        no value (the paper's practice), or ``[state]``.
    solver, method
        As in `relax`.

    Examples
    --------
    >>> import wcmdp
    >>> controller = wcmdp.LPUpdate().controller(wcmdp.problem("rmab/yan"), arms=5)
    >>> controller.act([0, 0, 2, 2, 2]).tolist()
    [1, 1, 0, 0, 0]
    """

    horizon: int = attrs.field(
        default=UNSET, converter=_horizon, eq=lambda own: (own, is_unset(own))
    )
    terminal: Terminal = attrs.field(default="storage", converter=_terminal)
    solver: Solver = attrs.field(default=HIGHS, converter=as_solver)
    method: Method = attrs.field(default="auto", converter=checked_method, kw_only=True)

    @property
    def name(self) -> str:
        """``LP-update``, with any settings that change what it does."""
        notes = []
        if self.horizon != DEFAULT_HORIZON:
            notes.append(f"horizon {self.horizon}")
        if self.terminal != "storage":
            notes.append("no terminal value" if self.terminal is None else "own terminal value")
        return f"LP-update ({', '.join(notes)})" if notes else "LP-update"

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        """See `Policy.start_engine`."""
        return _Updating(self, population, rng)


class _Updating(Engine):
    trusted = True

    def __init__(self, policy: LPUpdate, population: Population, rng: Generator) -> None:
        super().__init__(population, rng)
        solver, method = policy.solver, policy.method

        solve = cache(partial(FluidOptimum, population, solver, policy.method, rough=True))
        terminal = terminal_values(
            population, None if population.deadline else policy.terminal, solve
        )
        try:
            optimum = solve()
        except InfeasibleError:
            optimum = None  # No steady state keeps the budgets, but the steps asked for may.
        outlook = Outlook(population, population.deadline or int(policy.horizon), terminal, optimum)
        if population.deadline is None and is_unset(policy.horizon):
            steps = default_horizon(outlook, policy.terminal == "storage", method)
            outlook = attrs.evolve(outlook, horizon=steps)
        self._outlook, self.horizon = outlook, outlook.horizon
        self._wary = population.deadline is None and outlook.horizon > policy.horizon
        if self._wary and method == "auto":
            method = exact_method(outlook.problem(Moment()))
        self._planner = Lookahead(outlook, solver, method)
        self._rounder, self.route = ByMoment(population, self._rounder_at), self._planner.route
        self._search = cache(partial(FirstStepSearch, self._outlook, solver, method))
        self._searches = population.arms <= _FEW_ARMS and not population.on_average.any()
        self._solver, self._is_lumpy = solver, is_lumpy(population)
        self._remembered = Remembered(self._decide, population)

    def _rounder_at(self, moment: Moment) -> Rounder:
        population, optimum = self.population, self._outlook.optimum
        layout = population.layouts[moment.signal]
        if optimum is None:
            worth = layout.rewards + population.discount * layout.expect(self._outlook.terminal)
        else:
            worth = optimum.worth(moment)
        return Rounder(population, worth, moment.signal)

    def _looks_nearby(self, rounder: Rounder) -> bool:
        """The paper's two-action case keeps Algorithm 2, however few the arms."""
        return self._searches and not rounder.is_algorithm_2

    def _improved(self, rounded: Counts, plan: Floats, moment: Moment) -> Counts:
        """One rounding, moved out of a dead end, and made the best of those near it."""
        rounder = self._rounder.at(moment)
        if self._wary and not self._search().has_a_future(rounded, moment):
            others = rounder.alternatives(plan, rounded.sum(axis=0), moment)
            rounded = next(
                (own for own in others if self._search().has_a_future(own, moment)), rounded
            )
        if self._looks_nearby(rounder):
            return self._search().best_near(rounded, moment)
        return rounded

    def _by_program(self, counts: Counts, moment: Moment) -> Counts:
        guide, kinds = self._planner.guide(counts, moment), Kinds.of(self.layout, counts)
        today = Today(self.population, moment, kinds, self._solver)
        choice = today.best([guide.worth], guide.plan, guide.prices)
        if self.arms <= _FEW_ARMS and self.route == "flat":
            choice = self._search().refined(today, choice, guide, moment, self.population)
        return choice.allocation

    def _decide(self, counts: Counts, moment: Moment) -> Counts:
        if self._is_lumpy:
            return np.array([self._by_program(row, moment) for row in counts])
        plans, rounder = self._planner.first(counts, moment), self._rounder.at(moment)
        allocations = rounder.round(plans, counts, moment, self.rng)
        if self._wary or self._looks_nearby(rounder):
            for row, plan in enumerate(plans):
                allocations[row] = self._improved(allocations[row], plan, moment)
        return allocations

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        # Among many arms counts seldom repeat, and looking them up costs as much as deciding.
        if self._is_lumpy or (self._searches and not self._rounder.at(moment).draws):
            return self._remembered(counts, moment)
        return self._decide(counts, moment)

    def law(self, counts: Counts, moment: Moment) -> tuple[Floats, Counts]:
        if self._is_lumpy:
            return np.ones(1), self._decide(counts[None], moment)
        plan = self._planner.first(counts[None], moment)[0]
        chances, allocations = self._rounder.at(moment).law(plan, counts, moment)
        return chances, np.array([self._improved(own, plan, moment) for own in allocations])
