"""The relaxation (5) and the finite-horizon problem (8), written in Pyomo."""

from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from wcmdp._arrays import Array
from wcmdp.layout import Horizon, check_size
from wcmdp.lp._terms import Terms, budget_rows, constraints
from wcmdp.solvers import sums


def write_horizon(problem: Horizon, start: Array) -> Any:
    """Rows come in the order ``start``, ``flow``, ``budget``, the last two by step."""
    layout, steps, factor = problem.layout, problem.steps, problem.discount
    check_size(layout, steps)
    terms = Terms(layout)
    lp = pyo.ConcreteModel("finite_horizon")
    lp.y = pyo.Var(
        [(t, *name) for t in range(steps) for name in terms.pair_names],
        domain=pyo.NonNegativeReals,
    )
    variables, width = list(lp.y.values()), len(terms.pair_names)
    y = [variables[t * width : (t + 1) * width] for t in range(steps)]

    earned = np.outer(problem.weights, terms.rewards)
    earned[-1] += factor**steps * (problem.terminal[layout.present] @ terms.arriving)
    lp.reward = pyo.Objective(expr=sums(earned.reshape(1, -1), variables)[0], sense=pyo.maximize)

    cells = [name if layout.labels.types else name[0] for name in terms.cell_names]
    shares = dict(zip(cells, start[layout.present].tolist(), strict=True))
    lp.x = pyo.Param(cells, initialize=shares, mutable=True, domain=pyo.Reals)
    observed = zip(sums(terms.present, y[0]), lp.x.values(), strict=True)
    lp.start = constraints(cells, [row == share for row, share in observed])

    moves = [sparse.hstack([-terms.arriving, terms.present], format="csr")] * (steps - 1)
    if problem.tail:
        staying = terms.present - factor * terms.arriving
        moves[-1] = sparse.hstack([(factor - 1) * terms.arriving, staying], format="csr")
    lp.flow = constraints(
        [(t, *name) for t in range(1, steps) for name in terms.cell_names],
        [row == 0 for t, move in enumerate(moves) for row in sums(move, y[t] + y[t + 1])],
    )
    lp.budget = constraints(
        list(product(range(steps), layout.resources)),
        [row for t in range(steps) for row in budget_rows(layout, terms, y[t], problem.budgets[t])],
    )
    return lp
