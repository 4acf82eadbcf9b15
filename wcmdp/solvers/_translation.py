"""Conversion between Pyomo models and programs as arrays."""

from collections.abc import Sequence

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn.plugins import standard_form
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Floats
from wcmdp.solvers._program import Program

# Pyomo 6.11 renamed this option.
_MIXED_FORM: dict[str, object] = {"mixed_form": True}
if hasattr(standard_form, "StandardFormFormat"):
    _MIXED_FORM = {"format": standard_form.StandardFormFormat.MIXED_STANDARD_FORM}


def sums(matrix: csr_array | Floats, variables: Sequence[VarData]) -> list[LinearExpression]:
    """One linear expression per row. Pyomo refuses an empty one, so that gets a zero term."""
    matrix = sparse.csr_array(matrix)
    terms = [
        MonomialTermExpression((weight, variables[column]))
        for weight, column in zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
    ]
    nothing = [MonomialTermExpression((0.0, variables[0]))]
    bounds = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    return [LinearExpression(terms[first:last] or list(nothing)) for first, last in bounds]


def relation(body: object, sign: int, amount: object) -> object:
    """``body <= amount``, ``==`` or ``>=``, with every variable on the left."""
    if sign == 0:
        return body == amount
    return (None, body, amount) if sign > 0 else (amount, body, None)


def _is_empty(row: ConstraintData) -> bool:
    """Whether a row is the zero term that `sums` gives for no coefficients."""
    body = row.body
    return type(body) is LinearExpression and body.nargs() == 1 and body.arg(0).arg(0) == 0


def _sign(low: float | None, high: float | None) -> int:
    if low is None:
        return 1
    return -1 if high is None else 0


def compiled(lp: pyo.ConcreteModel) -> Program:
    """Compile a model over non-negative variables, keeping all its rows and columns in order."""
    variables = list(lp.component_data_objects(pyo.Var))
    rows = list(lp.component_data_objects(pyo.Constraint))
    # The compiler raises on an empty row that cannot hold; a solver reports it.
    for row in filter(_is_empty, rows):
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
        np.array([_sign(low, high) for low, high in limits]),
    )


def to_pyomo(program: Program) -> pyo.ConcreteModel:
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
