"""The relaxation (5), written in Pyomo.

    maximise  r.y   over y >= 0   with   sum_a y = Phi(y),   sum y = 1,   D y <= b

With a signal, there is one y for each of its values.
"""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo

from wcmdp.layout import FluidProblem
from wcmdp.planning.formulations._budgets import add_budgets
from wcmdp.planning.formulations._terms import Occupancy, constraints
from wcmdp.planning.formulations._user_constraints import add_user_constraints


def write_steady(problem: FluidProblem, signal_names: Sequence[str] | None) -> pyo.ConcreteModel:
    """Rows come in the order ``flow``, ``mass``, ``budget``, ``mean_budget``, user constraints."""
    lp = pyo.ConcreteModel("steady_state")
    y = Occupancy(lp, problem, signal_names)

    leaving, entering = y.leaving_and_entering()
    lp.flow = constraints({state: leaving[state] - entering[state] == 0 for state in leaving})

    of_type, shares = y.of_type(), dict(zip(y.types, problem.shares.tolist(), strict=True))
    lp.mass = constraints({key: of_type[key] == shares[key[-1:]] for key in of_type})

    penalties = add_budgets(lp, problem, y, balance=np.zeros(len(problem.carried)))
    user_terms = add_user_constraints(lp, problem, y)
    lp.reward = pyo.Objective(expr=y.reward() + penalties + user_terms, sense=pyo.maximize)
    return lp
