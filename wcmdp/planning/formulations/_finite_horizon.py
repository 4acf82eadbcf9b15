"""The finite-horizon problem (8), written in Pyomo.

    maximise  sum_t r.y(t) + terminal.Phi(y(last))   over y >= 0
    with      sum_a y(0) = x,   sum_a y(t) = Phi(y(t - 1)),   D y(t) <= b

With a signal, there is one y(t) for each value that it can have at step t.
"""

from collections.abc import Sequence

import pyomo.environ as pyo

from wcmdp.layout import FluidProblem, Start
from wcmdp.planning.formulations._budgets import add_budgets
from wcmdp.planning.formulations._terms import Occupancy, constraints, pyomo_index
from wcmdp.planning.formulations._user_constraints import add_user_constraints


def write_horizon(
    problem: FluidProblem, start: Start, signal_names: Sequence[str] | None
) -> pyo.ConcreteModel:
    """Rows come in the order ``start``, ``flow``, ``budget``, ``mean_budget``, user constraints."""
    lp = pyo.ConcreteModel("finite_horizon")
    y = Occupancy(lp, problem, signal_names)
    in_state, arriving = y.in_state(), y.arriving()
    first = y.stages[: len(problem.stages.first)]
    later = y.stages[len(first) :]

    x = dict(
        zip(map(pyomo_index, y.states), start.shares[problem.layout.present].tolist(), strict=True)
    )
    lp.x = pyo.Param(list(x), initialize=x, mutable=True, domain=pyo.Reals)
    lp.start = constraints(
        {t[1:] + s: in_state[t + s] == lp.x[pyomo_index(s)] for t in first for s in y.states}
    )
    lp.flow = constraints(
        {t + s: in_state[t + s] - arriving[t + s] == 0 for t in later for s in y.states}
    )

    penalties = add_budgets(lp, problem, y, start.balance)
    user_terms = add_user_constraints(lp, problem, y)
    lp.reward = pyo.Objective(expr=y.reward() + penalties + user_terms, sense=pyo.maximize)
    return lp
