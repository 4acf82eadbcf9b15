"""Today's decision as one integer program: an action for each arm, within today's budgets."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from wcmdp._arrays import Counts, Floats, typical, without_gulfs
from wcmdp._errors import DEAD_END, InfeasibleError, SolverError
from wcmdp.layout import Layout, Moment, Population, UnmetBudgets
from wcmdp.rounding._kinds import Kinds
from wcmdp.rounding._sifting import Sifting
from wcmdp.solvers import FEASIBLE, HIGHS, LARGEST_ENTRY, MAX_NODES, Program, Solver, least_conflict

_NOISE = 1e-13  # A relative regret that is rounding alone.
_CAUTIONS = (0, 1e-7, 1e-5)  # Solvers' tolerances, which are wider than the budgets'.
_FEW_OPTIONS = 150  # Up to here, the program is solved whole and exactly.
_GAP, _NODES = 1e-3, 50  # Past it: the share of what acting adds that may be lost, and the effort.
_NEAR_ENOUGH = 0.05  # Arms, in the distance from a plan that is being mended.
_MENDING = 5  # There, one arm's distance counts as this many times the greatest regret.
_TIES = 0.03  # Elsewhere, as this share of a typical one: prices cannot tell tied plans apart.


def regrets(layout: Layout, worth: Floats) -> Floats:
    """``[action, cell]``: the worth less the best of its cell; minus infinity if forbidden."""
    regret = np.where(layout.allowed, worth, -np.inf)
    regret -= np.where(layout.present, regret.max(axis=0), 0)
    regret[-regret < _NOISE * np.abs(worth)] = 0
    return regret


@attrs.frozen(eq=False)
class WholeAction:
    """A whole-arm action."""

    taken: Counts  # [action, kind]
    allocation: Counts  # [action, cell]
    cost: float  # Of the penalties, and of the user's constraints.


class Today:
    """Its columns are the *options*, each an action open to a kind, the fines, and the user's."""

    def __init__(
        self, population: Population, moment: Moment, kinds: Kinds, solver: Solver = HIGHS
    ) -> None:
        self._population = population
        self._moment = moment
        self._kinds = kinds
        self._solver = solver
        self._layout = layout = population.layouts[moment.signal]
        self._owners, self._actions = np.nonzero(kinds.open.T)
        self._pairs = self._actions * layout.cells + kinds.cells[self._owners]
        self._rows = rows = np.flatnonzero(~population.on_average)
        self._units = units = layout.use_units[rows]
        use = self._use_of(rows)
        use.data = use.data.clip(-LARGEST_ENTRY, LARGEST_ENTRY)
        signs, fines = layout.signs[rows], population.penalties[rows] * units
        over, under = (np.flatnonzero(np.isfinite(fines) & (signs != side)) for side in (-1, 1))
        each = sparse.eye_array(len(rows), format="csc")
        reach = 2 * population.arms * (population.largest_use[rows] / units + 1)
        self._budgets = Program(
            np.concatenate([np.zeros(len(self._pairs)), -fines[over], -fines[under]]),
            sparse.hstack([use, -each[:, over], each[:, under]]),
            (population.available(moment)[rows] / units).clip(-reach, reach),
            signs,
        )
        self._whole = np.arange(len(self._budgets.cost)) < len(self._pairs)
        self._own = own = population.own_rows(moment)
        if own is not None:
            self._budgets.cost[: len(self._pairs)] = -own.arm_costs[self._pairs]
            added, on_options = own.program, own.on_arms[:, self._pairs]
            self._budgets = self._budgets.extended(
                added.cost, on_options, added.matrix, added.rhs, added.signs
            )
            self._whole = np.append(self._whole, own.whole)

    def _use_of(self, resources: Counts) -> sparse.csr_array:
        """``[resource, option]``, in `Layout.use_units`."""
        use = self._layout.sparse_use[:, self._pairs].tocsr()[resources]
        return sparse.diags_array(1 / self._layout.use_units[resources]) @ use

    def _valued(self, worths: Sequence[Floats]) -> tuple[Program, float]:
        """Maximise the least of several totals of ``worth[action, cell]``; and the unit of that."""
        count, budgets = len(self._pairs), self._budgets
        gain = regrets(self._layout, worths[0]).take(self._pairs)
        if len(worths) == 1 and not budgets.cost.any():
            gain = without_gulfs(gain)
        gain += budgets.cost[:count]
        unit = max(typical(gain), np.abs(gain).max() / LARGEST_ENTRY)
        program = attrs.evolve(budgets, cost=np.append(gain, budgets.cost[count:]) / unit)
        if len(worths) > 1:  # One more column takes off what the first total overrates.
            excess = np.array([(worths[0] - own).take(self._pairs) for own in worths[1:]]) / unit
            ones = np.ones(len(excess), dtype=int)
            program = program.extended(-np.ones(1), excess, -ones[:, None], 0.0 * ones, ones)
        return program, unit

    def _pulled(self, program: Program, target: Floats, pull: float) -> Program:
        """Each arm by which a pair falls short of ``target[action, cell]`` costs ``pull``."""
        pairs = np.flatnonzero(target > 0)
        every = np.arange(len(self._pairs))
        on_pairs = sparse.csr_array(
            (np.ones(len(every)), (self._pairs, every)), (target.size, len(every))
        )
        each, signs = sparse.eye_array(len(pairs)), np.full(len(pairs), -1)
        return program.extended(pull * signs, on_pairs[pairs], each, target.take(pairs), signs)

    def _sifting(self, program: Program) -> Sifting:
        return Sifting(program, self._owners, self._kinds.sizes, self._solver)

    def _relaxed(
        self, program: Program, unit: float, guess: Floats | None
    ) -> tuple[Floats, Floats]:
        duals = np.zeros(len(program.rhs))
        if guess is not None:
            duals[: len(self._rows)] = guess[self._rows] * self._units / unit
        found = self._sifting(program).relaxed(duals)
        if found is None:
            raise self._infeasible()
        return found

    def prices(self, worth: Floats, guess: Floats | None) -> Floats:
        """``[resource]``: what a unit more today adds to the worth, if arms could be split."""
        (program, unit), prices = self._valued([worth]), np.zeros(len(self._layout.resources))
        duals = self._relaxed(program, unit, guess)[1]
        prices[self._rows] = duals[: len(self._rows)] * unit / self._units
        return prices

    def _held_to(self, program: Program, plan: Floats, costs: Floats) -> Program:
        """Each unit by which the use passes that of the plan costs ``costs[resource]``."""
        layout, held = self._layout, np.flatnonzero(costs)
        rows = np.concatenate([held[layout.signs[held] >= 0], held[layout.signs[held] <= 0]])
        signs = np.where(np.arange(len(rows)) < (layout.signs[held] >= 0).sum(), 1, -1)
        units = layout.use_units[rows]
        use = self._use_of(rows)
        over = sparse.diags_array(-1.0 * signs)
        return program.extended(
            -costs[rows] * units, use, over, layout.used(plan)[rows] / units, signs
        )

    def best(
        self,
        worths: Sequence[Floats],
        plan: Floats | None = None,
        prices: Floats | None = None,
        straying: Floats | None = None,
        ties: float = _TIES,
    ) -> WholeAction:
        """The action whose least total worth is greatest.

        Ties go to the ``plan[action, cell]``, in arms, and to pass its use of a resource costs
        ``straying``. A guess of the ``prices`` only saves time.
        """
        program, unit = self._valued(worths)
        if plan is not None:
            # Prices tell single arms apart, unless the user's rows bind them together.
            is_tied = plan.sum(axis=0) > (1.5 if self._own is None else 0)
            program = self._pulled(program, np.where(is_tied, np.floor(plan + FEASIBLE), 0), ties)
        if plan is not None and straying is not None and straying.any():
            program = self._held_to(program, plan, straying / unit)
        if len(self._pairs) <= _FEW_OPTIONS:
            return self._solved(program, self._share_of(plan), None, FEASIBLE, MAX_NODES)
        values, duals = self._relaxed(program, unit, prices)
        idle = self._layout.cheapest_pairs[self._kinds.cells]
        lift = worths[0].take(self._pairs) @ values[: len(self._pairs)]
        lift -= worths[0].take(idle) @ self._kinds.sizes
        gap = max(_GAP * abs(float(lift)) / unit, FEASIBLE)
        # Prices tell which calls are close only while nothing but the arms is whole.
        known = None if self._whole[len(self._pairs) :].any() else duals
        return self._solved(program, values[: len(self._pairs)], known, gap, _NODES)

    def nearest(self, plan: Floats, worth: Floats) -> WholeAction:
        """The action nearest to ``plan[action, cell]``; the worth only breaks ties."""
        program = self._valued([worth])[0]
        cost = program.cost / (_MENDING * max(np.abs(program.cost).max(), 1))
        program = self._pulled(attrs.evolve(program, cost=cost), plan, 1.0)
        return self._solved(program, self._share_of(plan), None, _NEAR_ENOUGH, MAX_NODES)

    def _share_of(self, plan: Floats | None) -> Floats:
        """``[option]``: a point near the answer."""
        arms = self._kinds.sizes[self._owners]
        return np.zeros(len(arms)) if plan is None else plan.take(self._pairs).clip(0, arms)

    def _solved(
        self, program: Program, base: Floats, duals: Floats | None, gap: float, nodes: int
    ) -> WholeAction:
        population, kinds, count = self._population, self._kinds, len(self._pairs)
        whole = np.pad(self._whole, (0, len(program.cost) - len(self._whole)))
        taken = np.zeros(kinds.open.shape, np.int64)
        base = np.where(np.abs(base - np.rint(base)) < _CAUTIONS[1], np.rint(base), base)
        for caution in _CAUTIONS:
            rhs = program.rhs.copy()
            rhs[: len(self._rows)] -= caution * self._budgets.signs[: len(self._rows)]
            values = self._sifting(attrs.evolve(program, rhs=rhs)).whole(
                whole, base, duals, gap, nodes
            )
            if values is None:
                raise self._infeasible()
            taken[self._actions, self._owners] = values[:count]
            allocation, counts = (kinds.by_cell(self._layout, own) for own in (taken, kinds.sizes))
            fault = population.fault(allocation[None], counts[None], self._moment)
            if fault is None:
                used, totals = self._layout.used(allocation), population.totals(self._moment)
                own = population.own_costs(allocation, self._moment)
                return WholeAction(taken, allocation, float(population.fines(used, totals) + own))
            _, reason = fault
        raise SolverError(f"the nearest whole-arm action {reason}; try '<=' or '>=' for '=='")

    def _infeasible(self) -> InfeasibleError:
        population, moment = self._population, self._moment
        start = f"at step {moment.step}, no whole-arm action meets"
        least, most = population.limits(moment)
        lowest, highest = self._kinds.reach(self._layout)
        for k in np.flatnonzero((lowest > most) | (highest < least)).tolist():
            reach = f"in these states they use between {lowest[k]:.12g} and {highest[k]:.12g}"
            return InfeasibleError(f"{start} {population.demand(k, moment)}: {reach}. {DEAD_END}")
        search = attrs.evolve(self._budgets, cost=np.zeros(len(self._budgets.cost)))
        count, names = len(self._rows), () if self._own is None else self._own.names
        suspects = np.flatnonzero([True] * count + list(map(bool, names)))

        def can_hold(rows: Counts) -> bool:
            own = search.rows(~np.isin(np.arange(len(search.rhs)), np.setdiff1d(suspects, rows)))
            sifting = Sifting(own, self._owners, self._kinds.sizes, HIGHS)
            return sifting.whole(self._whole, self._share_of(None), None, 1, MAX_NODES) is not None

        rows = least_conflict(suspects, can_hold)
        needed = self._rows[rows[rows < count]]
        unmet = UnmetBudgets(needed, own=[names[at - count] for at in rows[rows >= count]])
        if len(needed) == 1 and not unmet.own:
            return InfeasibleError(
                f"{start} {population.demand(needed[0], moment)}: no choice of actions adds up to "
                "that; change the number of arms or the budget, or use '<='"
            )
        return InfeasibleError(
            f"{start} the {unmet.named(self._layout)} for {population.arms} arms "
            f"in these states. {DEAD_END}"
        )


def best_allocation(
    population: Population, counts: Counts, moment: Moment, worth: Floats
) -> Counts:
    """The ``[action, cell]`` within the hard budgets of greatest ``worth``."""
    return Today(population, moment, Kinds.of(population.layout, counts)).best([worth]).allocation
