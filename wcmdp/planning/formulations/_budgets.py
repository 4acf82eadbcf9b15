"""The rows ``D y <= b`` of both programs, in each way that a budget can hold."""

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo

from wcmdp._util.arrays import Floats
from wcmdp.layout import FluidProblem, use_range
from wcmdp.planning.formulations._terms import Key, Occupancy, constraints, pyomo_index
from wcmdp.solvers import relation


def add_budgets(
    lp: pyo.ConcreteModel, problem: FluidProblem, y: Occupancy, balance: Floats
) -> object:
    """Add ``budget[stage, resource]``, then ``mean_budget[resource]`` for those held on average.

    Returns the objective's terms: the penalties of soft budgets, and the value of final balances.
    """
    stages, use, penalties = problem.stages, y.use(), _Penalties(lp, problem)
    names = [entry.name for entry in problem.layout.resources]
    signs, budgets = problem.layout.signs.tolist(), problem.budgets.tolist()
    weights = stages.weights.tolist()
    carried = [(*key, names[k]) for key in y.stages for k in np.flatnonzero(problem.carried)]
    if carried:
        lp.carry = pyo.Var(carried, domain=pyo.NonNegativeReals)

    by_stage = {}
    for (at, stage), k in product(enumerate(y.stages), np.flatnonzero(~problem.averaged).tolist()):
        row = (*stage, names[k])
        spent, allowance = use[row], budgets[at][k]
        if problem.carried[k]:
            sources = stages.backward[[at]].tocoo()
            brought = sum(
                share * lp.carry[(*y.stages[source], names[k])]
                for source, share in zip(sources.col.tolist(), sources.data.tolist(), strict=True)
            )
            spent = spent + signs[k] * (lp.carry[row] - brought)
            if stages.steps[at] == 0:
                allowance += float(balance[k])
            if stages.is_last[at]:
                penalties.value_final_balance(lp.carry[row], k, stages.discount * weights[at])
        else:
            spent = penalties.with_slack(spent, row, k, weights[at])
        by_stage[row] = relation(spent, signs[k], allowance)

    on_average: dict[Key, object] = {}
    for k in np.flatnonzero(problem.averaged).tolist():
        spent = sum(w * use[(*stage, names[k])] for w, stage in zip(weights, y.stages, strict=True))
        if not np.any(use_range(problem.layouts), axis=0)[k]:
            spent = use[(*y.stages[0], names[k])]  # Pyomo compiles no other form of empty row.
        allowance = float(stages.weights @ problem.budgets[:, k] + balance[k])
        on_average[names[k],] = relation(
            penalties.with_slack(spent, (names[k],), k, 1), signs[k], allowance
        )

    lp.budget = constraints(by_stage)
    if on_average:
        lp.mean_budget = constraints(on_average)
    return sum(penalties.terms)


class _Penalties:
    """The slack variables ``over`` and ``under`` of soft budgets, and their objective terms."""

    def __init__(self, lp: pyo.ConcreteModel, problem: FluidProblem) -> None:
        self._lp, self._signs = lp, problem.layout.signs.tolist()
        self._least, self._most = problem.least_prices.tolist(), problem.most_prices.tolist()
        self.terms: list[pyo.Expression] = []

    def _variable(self, name: str, row: Key) -> pyo.Var:
        if self._lp.component(name) is None:
            self._lp.add_component(name, pyo.Var(pyo.Any, dense=False, domain=pyo.NonNegativeReals))
        return self._lp.component(name)[pyomo_index(row)]

    def with_slack(self, spent: pyo.Expression, row: Key, k: int, weight: float) -> pyo.Expression:
        """``spent - over + under``, with each slack only if missing that way has a finite price."""
        least, most, sign = self._least[k], self._most[k], self._signs[k]
        if math.isfinite(most) and not (sign < 0 and most == 0):
            over = self._variable("over", row)
            spent = spent - over
            self.terms.append(-weight * most * over)
        if math.isfinite(least) and not (sign > 0 and least == 0):
            under = self._variable("under", row)
            spent = spent + under
            self.terms.append(weight * least * under)
        return spent

    def value_final_balance(self, carry: pyo.Var, k: int, weight: float) -> None:
        """Add to the objective the value of the balance that a cumulative budget ends with."""
        price = self._least[k] if self._signs[k] > 0 else -self._most[k]
        if price:
            self.terms.append(weight * price * carry)
