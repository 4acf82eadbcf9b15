"""One decision as an integer program: an action for each arm, within the moment's budgets."""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Counts, Floats, cap_magnitude_ratios, typical
from wcmdp._util.errors import DEAD_END, InfeasibleError, SolverError
from wcmdp.control.one_step._classes import Classes
from wcmdp.control.one_step._sifting import Sifting
from wcmdp.layout import Layout, Moment, Population, UnmetBudgets
from wcmdp.solvers import (
    FEASIBLE,
    HIGHS,
    LARGEST_ENTRY,
    MAX_NODES,
    Program,
    Solver,
    irreducible_conflict,
)

_NOISE = 1e-13  # A relative regret that is floating-point error alone.
# Solvers' tolerances are wider than the budgets'. An answer that breaks a budget is sought again,
# with the budgets tightened by the next of these.
_MARGINS = (0, 1e-7, 1e-5)
# Up to this many options, the program is solved exactly and without sifting, in about a
# millisecond.
_FEW_OPTIONS = 150
# Larger programs stop at this optimality gap, as a share of the gain over idling, or after this
# many branch-and-bound nodes. Both trade reward against time, and were set by judgement. A limit on
# nodes, unlike one on time, gives the same answer on every run.
_GAP = 1e-3
_NODES = 50
# In `nearest`, the optimality gap, in arms of distance from the plan. It must be well under 1.
_NEAR_ENOUGH = 0.05
# In `nearest`, one arm's distance costs this many times the greatest regret. It must be well over
# 1, so that Q-values only break ties.
_DISTANCE_WEIGHT = 5


def regrets(layout: Layout, q_values: Floats) -> Floats:
    """``[action, cell]``: the Q-value less the best of its cell; minus infinity if forbidden."""
    regret = np.where(layout.allowed, q_values, -np.inf)
    regret -= np.where(layout.present, regret.max(axis=0), 0)
    regret[-regret < _NOISE * np.abs(q_values)] = 0
    return regret


class Deviation(NamedTuple):
    """A penalty on using more or less than ``centre``. All three are by resource."""

    centre: Floats
    over: Floats  # The cost of each unit above the centre.
    under: Floats  # The cost of each unit below it.


class OneStepProgram:
    """The integer program that gives each arm an action, within the budgets of one step.

    An *option* is an action that is open to a class of arms, and its variable is the number of arms
    that take it. The columns are the options, then the excesses over soft budgets, then the
    variables of the user constraints.
    """

    def __init__(
        self, population: Population, moment: Moment, classes: Classes, solver: Solver = HIGHS
    ) -> None:
        self._population = population
        self._moment = moment
        self._classes = classes
        self._solver = solver
        self._layout = layout = population.layouts[moment.signal]
        self._option_classes, self._actions = np.nonzero(classes.open.T)
        self._pairs = self._actions * layout.cells + classes.cells[self._option_classes]
        self._rows = rows = np.flatnonzero(~population.on_average)
        self._units = units = layout.use_units[rows]
        use = self._use_of(rows)
        use.data = use.data.clip(-LARGEST_ENTRY, LARGEST_ENTRY)
        signs, penalties = layout.signs[rows], population.penalties[rows] * units
        over, under = (np.flatnonzero(np.isfinite(penalties) & (signs != side)) for side in (-1, 1))
        each = sparse.eye_array(len(rows), format="csc")
        # No allocation can use this much. Clipping a larger budget to it keeps the program well
        # scaled.
        reach = 2 * population.arms * (population.largest_use[rows] / units + 1)
        self._budgets = Program(
            np.concatenate([np.zeros(len(self._pairs)), -penalties[over], -penalties[under]]),
            sparse.hstack([use, -each[:, over], each[:, under]]),
            (population.available(moment)[rows] / units).clip(-reach, reach),
            signs,
        )
        self._whole = np.arange(len(self._budgets.cost)) < len(self._pairs)
        self._user_rows = user_rows = population.user_rows(moment)
        if user_rows is not None:
            self._budgets.cost[: len(self._pairs)] = -user_rows.arm_costs[self._pairs]
            added, on_options = user_rows.program, user_rows.on_arms[:, self._pairs]
            self._budgets = self._budgets.extended(
                added.cost, on_options, added.matrix, added.rhs, added.signs
            )
            self._whole = np.append(self._whole, user_rows.whole)

    def _use_of(self, resources: Counts) -> sparse.csr_array:
        """``[resource, option]``, in `Layout.use_units`."""
        use = self._layout.sparse_use[:, self._pairs].tocsr()[resources]
        return sparse.diags_array(1 / self._layout.use_units[resources]) @ use

    def _maximising(self, cuts: Sequence[Floats]) -> tuple[Program, float]:
        """The program that maximises the least of the sums of ``cuts[number][action, cell]``.

        Its objective is scaled to order 1, and the unit of that scale is returned with it.
        """
        count, budgets = len(self._pairs), self._budgets
        gain = regrets(self._layout, cuts[0]).take(self._pairs)
        if len(cuts) == 1 and not budgets.cost.any():
            gain = cap_magnitude_ratios(gain)
        gain += budgets.cost[:count]
        unit = max(typical(gain), np.abs(gain).max() / LARGEST_ENTRY)
        program = attrs.evolve(budgets, cost=np.append(gain, budgets.cost[count:]) / unit)
        if len(cuts) > 1:  # Epigraph form: subtract the first cut's greatest excess over another.
            excess = np.array([(cuts[0] - cut).take(self._pairs) for cut in cuts[1:]]) / unit
            ones = np.ones(len(excess), dtype=int)
            program = program.extended(-np.ones(1), excess, -ones[:, None], 0.0 * ones, ones)
        return program, unit

    def _with_distance_penalty(self, program: Program, target: Floats, weight: float) -> Program:
        """Each arm by which a pair falls short of ``target[action, cell]`` costs ``weight``."""
        # Where a pair is to have all arms of its cell, the shortfall is linear and needs no row.
        is_whole_cell = target >= self._classes.by_cell(self._layout, self._classes.sizes)
        cost = program.cost.copy()
        cost[: len(self._pairs)] += weight * is_whole_cell.take(self._pairs)
        pairs, options = np.flatnonzero((target > 0) & ~is_whole_cell), np.arange(len(self._pairs))
        on_pairs = sparse.csr_array(
            (np.ones(len(options)), (self._pairs, options)), (target.size, len(options))
        )
        each, signs = sparse.eye_array(len(pairs)), np.full(len(pairs), -1)
        return attrs.evolve(program, cost=cost).extended(
            weight * signs, on_pairs[pairs], each, target.take(pairs), signs
        )

    def _with_deviation_penalty(
        self, program: Program, deviation: Deviation, unit: float
    ) -> Program:
        """With a row and a column for each side of a resource that has a penalty."""
        over, under = np.flatnonzero(deviation.over), np.flatnonzero(deviation.under)
        rows, signs = np.append(over, under), np.repeat([1, -1], [len(over), len(under)])
        costs, units = (
            np.append(deviation.over[over], deviation.under[under]),
            self._layout.use_units[rows],
        )
        excess = sparse.diags_array(-1.0 * signs)
        return program.extended(
            -costs * units / unit, self._use_of(rows), excess, deviation.centre[rows] / units, signs
        )

    def _sifting(self, program: Program) -> Sifting:
        return Sifting(program, self._option_classes, self._classes.sizes, self._solver)

    def _relaxed(
        self, program: Program, unit: float, guess: Floats | None
    ) -> tuple[Floats, Floats]:
        """The linear relaxation's solution and duals, from a ``guess[resource]`` of the prices."""
        duals = np.zeros(len(program.rhs))
        if guess is not None:
            duals[: len(self._rows)] = guess[self._rows] * self._units / unit
        found = self._sifting(program).relaxed(duals)
        if found is None:
            raise self._infeasible()
        return found

    def duals(self, q_values: Floats, guess: Floats | None) -> Floats:
        """``[resource]``: the budgets' duals in the linear relaxation. They may not be unique."""
        (program, unit), prices = (
            self._maximising([q_values]),
            np.zeros(len(self._layout.resources)),
        )
        duals = self._relaxed(program, unit, guess)[1]
        prices[self._rows] = duals[: len(self._rows)] * unit / self._units
        return prices

    def best(
        self,
        cuts: Sequence[Floats],
        prices: Floats | None = None,
        target: Counts | None = None,
        target_weight: float = 0.0,
        deviation: Deviation | None = None,
    ) -> Counts:
        """The ``[action, cell]`` whose least sum of ``cuts[number][action, cell]`` is greatest.

        A single cut is a table of Q-values. Each arm short of ``target[action, cell]`` costs the
        share ``target_weight`` of a typical regret. A guess of the ``prices`` only saves time.
        """
        program, unit = self._maximising(cuts)
        if target is not None and target_weight:
            program = self._with_distance_penalty(program, target.astype(float), target_weight)
        if deviation is not None and (deviation.over.any() or deviation.under.any()):
            program = self._with_deviation_penalty(program, deviation, unit)
        if len(self._pairs) <= _FEW_OPTIONS:
            return self._solved(program, self._by_option(target), None, FEASIBLE, MAX_NODES)
        values, duals = self._relaxed(program, unit, prices)
        idle = self._layout.cheapest_pairs[self._classes.cells]
        gain_over_idling = cuts[0].take(self._pairs) @ values[: len(self._pairs)]
        gain_over_idling -= cuts[0].take(idle) @ self._classes.sizes
        gap = max(_GAP * abs(float(gain_over_idling)) / unit, FEASIBLE)
        # Duals tell which options are nearly tied only while nothing but the arms is integer.
        sifting_duals = None if self._whole[len(self._pairs) :].any() else duals
        return self._solved(program, values[: len(self._pairs)], sifting_duals, gap, _NODES)

    def nearest(self, plan: Floats, q_values: Floats) -> Counts:
        """The allocation nearest to ``plan[action, cell]``; the Q-values only break ties."""
        program = self._maximising([q_values])[0]
        cost = program.cost / (_DISTANCE_WEIGHT * max(np.abs(program.cost).max(), 1))
        program = self._with_distance_penalty(attrs.evolve(program, cost=cost), plan, 1.0)
        return self._solved(program, self._by_option(plan), None, _NEAR_ENOUGH, MAX_NODES)

    def _by_option(self, plan: Floats | Counts | None) -> Floats:
        """``[option]``: a plan by pair as a starting point for the solver, or zeros without one."""
        arms = self._classes.sizes[self._option_classes].astype(float)
        return np.zeros(len(arms)) if plan is None else plan.take(self._pairs).clip(0, arms)

    def _solved(
        self, program: Program, base: Floats, duals: Floats | None, gap: float, nodes: int
    ) -> Counts:
        """``[action, cell]``: the solution of `Sifting.whole`, checked against the budgets."""
        classes, count = self._classes, len(self._pairs)
        whole = np.pad(self._whole, (0, len(program.cost) - len(self._whole)))
        taken, counts = (
            np.zeros(classes.open.shape, np.int64),
            classes.by_cell(self._layout, classes.sizes),
        )
        base = np.where(np.abs(base - np.rint(base)) < _MARGINS[1], np.rint(base), base)
        for margin in _MARGINS:
            rhs = program.rhs.copy()
            rhs[: len(self._rows)] -= margin * self._budgets.signs[: len(self._rows)]
            values = self._sifting(attrs.evolve(program, rhs=rhs)).whole(
                whole, base, duals, gap, nodes
            )
            if values is None:
                raise self._infeasible()
            taken[self._actions, self._option_classes] = values[:count]
            allocation = classes.by_cell(self._layout, taken)
            fault = self._population.fault(allocation[None], counts[None], self._moment)
            if fault is None:
                return allocation
            _, reason = fault
        raise SolverError(f"the nearest whole-arm action {reason}; try '<=' or '>=' for '=='")

    def _infeasible(self) -> InfeasibleError:
        """An error that names one budget out of reach, or else a minimal conflicting set."""
        population, moment = self._population, self._moment
        start = f"at step {moment.step}, no whole-arm action meets"
        least, most = population.limits(moment)
        lowest, highest = self._classes.use_range(self._layout)
        for k in np.flatnonzero((lowest > most) | (highest < least)).tolist():
            reach = f"in these states they use between {lowest[k]:.12g} and {highest[k]:.12g}"
            return InfeasibleError(f"{start} {population.demand(k, moment)}: {reach}. {DEAD_END}")
        search = attrs.evolve(self._budgets, cost=np.zeros(len(self._budgets.cost)))
        count, names = len(self._rows), () if self._user_rows is None else self._user_rows.names
        suspects = np.flatnonzero([True] * count + list(map(bool, names)))

        def can_hold(rows: Counts) -> bool:
            kept = search.rows(~np.isin(np.arange(len(search.rhs)), np.setdiff1d(suspects, rows)))
            sifting = Sifting(kept, self._option_classes, self._classes.sizes, HIGHS)
            return sifting.whole(self._whole, self._by_option(None), None, 1, MAX_NODES) is not None

        rows = irreducible_conflict(suspects, can_hold)
        needed = self._rows[rows[rows < count]]
        unmet = UnmetBudgets(needed, constraints=[names[at - count] for at in rows[rows >= count]])
        if len(needed) == 1 and not unmet.constraints:
            return InfeasibleError(
                f"{start} {population.demand(needed[0], moment)}: no choice of actions adds up to "
                "that; change the number of arms or the budget, or use '<='"
            )
        return InfeasibleError(
            f"{start} the {unmet.named(self._layout)} for {population.arms} arms "
            f"in these states. {DEAD_END}"
        )


def best_allocation(
    population: Population, counts: Counts, moment: Moment, q_values: Floats
) -> Counts:
    """The ``[action, cell]`` within the hard budgets whose sum of ``q_values`` is greatest."""
    classes = Classes.of(population.layout, counts)
    return OneStepProgram(population, moment, classes).best([q_values])
