"""The relaxation (5), written in Pyomo."""

from typing import Any

import pyomo.environ as pyo
from scipy import sparse

from wcmdp.layout import Steady, check_size
from wcmdp.lp._terms import Terms, budget_rows, constraints
from wcmdp.solvers import sums


def write_steady(problem: Steady) -> Any:
    """Rows come in the order ``flow``, ``mass``, ``budget``."""
    layout = problem.layout
    check_size(layout, 1)
    terms = Terms(layout)
    lp = pyo.ConcreteModel("steady_state")
    lp.y = pyo.Var(terms.pair_names, domain=pyo.NonNegativeReals)
    y = list(lp.y.values())
    lp.reward = pyo.Objective(expr=sums(terms.rewards[None], y)[0], sense=pyo.maximize)
    # Outflow is summed over the other states: 1 - P[s, s] would cancel on a slow chain.
    moving = terms.arriving - terms.arriving * terms.present
    balance = sparse.csr_array(terms.present * moving.sum(axis=0) - moving)
    balance.eliminate_zeros()
    lp.flow = constraints(terms.cell_names, [row == 0 for row in sums(balance, y)])
    masses = zip(sums(terms.members, y), problem.shares.tolist(), strict=True)
    lp.mass = constraints(layout.labels.types or ["all"], [row == share for row, share in masses])
    lp.budget = constraints(layout.resources, budget_rows(layout, terms, y, problem.budgets[0]))
    return lp
