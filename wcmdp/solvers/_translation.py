"""The passage between Pyomo models and programs as arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn.plugins import standard_form
from scipy import sparse

from wcmdp.solvers._program import Program

# Pyomo 6.11 renamed this option.
_MIXED_FORM: dict[str, object] = {"mixed_form": True}
if hasattr(standard_form, "StandardFormFormat"):
    _MIXED_FORM = {"format": standard_form.StandardFormFormat.MIXED_STANDARD_FORM}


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


def compiled(lp: Any) -> Program:
    """Compile a formulation, keeping the order and number of its rows and variables."""
    variables = list(lp.y.values())
    rows = list(lp.component_data_objects(pyo.Constraint))
    for row in rows:
        # The compiler raises on a row without coefficients that cannot hold; a solver reports it.
        if row.body.nargs() == 1 and row.body.arg(0).arg(0) == 0:
            row.deactivate()
    form = standard_form.LinearStandardFormCompiler().write(lp, set_sense=None, **_MIXED_FORM)
    place = {id(entry): at for group in (variables, rows) for at, entry in enumerate(group)}
    columns = np.array([place[id(variable)] for variable in form.columns], dtype=int)
    kept = np.array([place[id(entry.constraint)] for entry in form.rows], dtype=int)
    entries = form.A.tocoo()
    cost = np.zeros(len(variables))
    cost[columns] = form.c.toarray()[0]
    limits = [(row.lb, row.ub) for row in rows]
    return Program(
        cost,
        sparse.coo_array(
            (entries.data, (kept[entries.row], columns[entries.col])),
            shape=(len(rows), len(variables)),
        ),
        np.array([low if high is None else high for low, high in limits], dtype=float),
        np.array([(low is None) - (high is None) for low, high in limits]),
    )


def to_pyomo(program: Program) -> Any:
    """Write a program with mutable right-hand sides. Rows without coefficients are left out."""
    lp = pyo.ConcreteModel()
    bounds = list(zip(program.lower.tolist(), program.upper.tolist(), strict=True))
    lp.x = pyo.Var(range(len(bounds)), bounds=lambda _, column: bounds[column])
    x = list(lp.x.values())
    lp.objective = pyo.Objective(expr=sums(program.cost[None], x)[0], sense=pyo.maximize)
    amounts = dict(enumerate(program.rhs.tolist()))
    lp.rhs = pyo.Param(list(amounts), initialize=amounts, mutable=True, domain=pyo.Reals)
    rows = sums(program.matrix, x)
    lp.rows = pyo.Constraint(
        np.flatnonzero(abs(program.matrix).sum(axis=1)).tolist(),
        rule=lambda _, row: relation(rows[row], int(program.signs[row]), lp.rhs[row]),
    )
    return lp
