"""User constraints with their integers relaxed, at every stage of both programs."""

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from wcmdp.layout import FluidProblem
from wcmdp.planning.formulations._terms import Occupancy, constraints, pyomo_index
from wcmdp.solvers import relation, sums


def add_user_constraints(lp: pyo.ConcreteModel, problem: FluidProblem, y: Occupancy) -> object:
    """Add ``own_variable[stage, column]``, per arm, and ``own_constraint[stage, row]``.

    The rows are made homogeneous: their constants multiply one more variable, which one more row
    sets to the stage's sum of y. So they hold trivially at a stage that no arms reach. Returns the
    objective's terms for the user's cost.
    """
    if not problem.constraints:
        return 0
    lp.own_variable = pyo.Var(pyo.Any, dense=False, domain=pyo.NonNegativeReals)
    rows, earned, pairs = {}, [], np.flatnonzero(problem.layout.allowed)
    for at, (stage, user_rows) in enumerate(zip(y.stages, problem.constraints, strict=True)):
        program = user_rows.program
        columns = range(len(program.cost) + 1)
        variables = y.at(at) + [lp.own_variable[pyomo_index((*stage, c))] for c in columns]
        matrix = sparse.block_array(
            [
                [user_rows.on_arms[:, pairs], program.matrix, -program.rhs[:, None] / problem.arms],
                [np.ones((1, len(pairs))), None, -np.ones((1, 1))],
            ]
        )
        for row, (body, sign) in enumerate(
            zip(sums(matrix, variables), [*program.signs.tolist(), 0], strict=True)
        ):
            rows[*stage, row] = relation(body, sign, 0)
        gains = [*-user_rows.arm_costs[pairs], *program.cost, -user_rows.fixed_cost / problem.arms]
        earned += sums(problem.stages.weights[at] * np.array([gains]), variables)
    lp.own_constraint = constraints(rows)
    return sum(earned)
