"""The relaxation (5) and the finite-horizon problem (8), written in Pyomo."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from scipy import sparse

from wcmdp._arrays import Array
from wcmdp.lp._problems import Horizon, Steady, check_size
from wcmdp.model._flat import Flat


class _Terms:
    """A model's coefficients over its allowed (action, cell) pairs, and their names."""

    def __init__(self, flat: Flat) -> None:
        labels, pairs = flat.labels, np.flatnonzero(flat.allowed)
        actions, cells = np.divmod(pairs, flat.cells)
        names = list(product(*filter(None, (labels.types, labels.states))))
        self.cell_names = [names[cell] for cell in np.flatnonzero(flat.present)]
        self.pair_names = [
            (*names[cell][:-1], labels.actions[action], names[cell][-1])
            for action, cell in zip(actions.tolist(), cells.tolist(), strict=True)
        ]
        self.rewards = flat.rewards.reshape(-1)[pairs]
        self.use = sparse.csr_array(flat.use.reshape(-1, flat.allowed.size)[:, pairs])
        self.members = _indicator(cells // flat.states, flat.kinds)
        self.present = _indicator(cells, flat.cells)[flat.present]
        self.arriving = flat.kernel[pairs].T.tocsr()[flat.present]


def _indicator(groups: Array, count: int) -> Any:
    columns = np.arange(len(groups))
    return sparse.csr_array((np.ones(len(groups)), (groups, columns)), shape=(count, len(groups)))


def sums(matrix: Any, variables: Sequence[Any]) -> list[Any]:
    """One linear expression per row. Pyomo refuses an empty one, so that gets a zero term."""
    matrix = sparse.csr_array(matrix)
    terms = [
        MonomialTermExpression((weight, variables[column]))
        for weight, column in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
    ]
    nothing = [MonomialTermExpression((0.0, variables[0]))]
    bounds = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    return [LinearExpression(terms[first:last] or list(nothing)) for first, last in bounds]


def relation(body: Any, sign: int, amount: Any) -> Any:
    """``body <= amount``, ``==`` or ``>=``, with every variable on the left."""
    if sign == 0:
        return body == amount
    return (None, body, amount) if sign > 0 else (amount, body, None)


def _constraints(index: Sequence[Any], relations: Sequence[Any]) -> Any:
    keys = [key[0] if isinstance(key, tuple) and len(key) == 1 else key for key in index]
    return pyo.Constraint(keys, rule=dict(zip(keys, relations, strict=True)) or None)


def _budget_rows(flat: Flat, terms: _Terms, y: Sequence[Any], budgets: Array) -> list[Any]:
    return list(map(relation, sums(terms.use, y), flat.signs.tolist(), budgets.tolist()))


def write_steady(problem: Steady) -> Any:
    """Rows come in the order ``flow``, ``mass``, ``budget``."""
    flat = problem.flat
    check_size(flat, 1)
    terms = _Terms(flat)
    lp = pyo.ConcreteModel("steady_state")
    lp.y = pyo.Var(terms.pair_names, domain=pyo.NonNegativeReals)
    y = list(lp.y.values())
    lp.reward = pyo.Objective(expr=sums(terms.rewards[None], y)[0], sense=pyo.maximize)
    # Outflow is summed over the other states: 1 - P[s, s] would cancel on a slow chain.
    moving = terms.arriving - terms.arriving * terms.present
    balance = sparse.csr_array(terms.present * moving.sum(axis=0) - moving)
    balance.eliminate_zeros()
    lp.flow = _constraints(terms.cell_names, [row == 0 for row in sums(balance, y)])
    masses = zip(sums(terms.members, y), problem.shares.tolist(), strict=True)
    lp.mass = _constraints(flat.labels.types or ["all"], [row == share for row, share in masses])
    lp.budget = _constraints(flat.resources, _budget_rows(flat, terms, y, problem.budgets[0]))
    return lp


def write_horizon(problem: Horizon, start: Array) -> Any:
    """Rows come in the order ``start``, ``flow``, ``budget``, the last two by step."""
    flat, steps, factor = problem.flat, problem.steps, problem.discount
    check_size(flat, steps)
    terms = _Terms(flat)
    lp = pyo.ConcreteModel("finite_horizon")
    lp.y = pyo.Var(
        [(t, *name) for t in range(steps) for name in terms.pair_names],
        domain=pyo.NonNegativeReals,
    )
    variables, width = list(lp.y.values()), len(terms.pair_names)
    y = [variables[t * width : (t + 1) * width] for t in range(steps)]

    earned = np.outer(problem.weights, terms.rewards)
    earned[-1] += factor**steps * (problem.terminal[flat.present] @ terms.arriving)
    lp.reward = pyo.Objective(expr=sums(earned.reshape(1, -1), variables)[0], sense=pyo.maximize)

    cells = [name if flat.labels.types else name[0] for name in terms.cell_names]
    shares = dict(zip(cells, start[flat.present].tolist(), strict=True))
    lp.x = pyo.Param(cells, initialize=shares, mutable=True, domain=pyo.Reals)
    observed = zip(sums(terms.present, y[0]), lp.x.values(), strict=True)
    lp.start = _constraints(cells, [row == share for row, share in observed])

    moves = [sparse.hstack([-terms.arriving, terms.present], format="csr")] * (steps - 1)
    if problem.tail:
        staying = terms.present - factor * terms.arriving
        moves[-1] = sparse.hstack([(factor - 1) * terms.arriving, staying], format="csr")
    lp.flow = _constraints(
        [(t, *name) for t in range(1, steps) for name in terms.cell_names],
        [row == 0 for t, move in enumerate(moves) for row in sums(move, y[t] + y[t + 1])],
    )
    lp.budget = _constraints(
        list(product(range(steps), flat.resources)),
        [row for t in range(steps) for row in _budget_rows(flat, terms, y[t], problem.budgets[t])],
    )
    return lp
