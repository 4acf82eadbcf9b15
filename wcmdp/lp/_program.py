"""A linear program as arrays, and the passage to and from Pyomo."""

from typing import Any

import attrs
import numpy as np
import pyomo.environ as pyo
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from wcmdp._arrays import Array
from wcmdp.lp._formulations import relation, sums


def _by_rows(matrix: Any) -> Any:
    return sparse.csr_array(matrix)


@attrs.frozen(eq=False)
class Program:
    """Maximise ``cost @ x`` within the bounds, with ``matrix @ x`` compared with ``rhs``."""

    cost: Array
    matrix: Any = attrs.field(converter=_by_rows)
    rhs: Array
    signs: Array  # Per row: 1 for <=, 0 for ==, -1 for >=.
    lower: Array = attrs.field()
    upper: Array = attrs.field()

    @lower.default
    def _zeros(self) -> Array:
        return np.zeros(len(self.cost))

    @upper.default
    def _unbounded(self) -> Array:
        return np.full(len(self.cost), np.inf)

    def rows(self, keep: Array) -> "Program":
        """The program with only some of its rows."""
        return attrs.evolve(
            self, matrix=self.matrix[keep], rhs=self.rhs[keep], signs=self.signs[keep]
        )

    def with_split(self, free: Array) -> "Program":
        """Make ``free`` columns non-negative, and append one that is subtracted from each."""
        lower = np.append(self.lower, np.zeros(len(free)))
        lower[free] = 0
        return attrs.evolve(
            self,
            cost=np.append(self.cost, -self.cost[free]),
            matrix=sparse.hstack([self.matrix, -self.matrix[:, free]]),
            lower=lower,
            upper=np.append(self.upper, self.upper[free]),
        )

    def dual(self) -> "Program":
        """The dual of a program over x >= 0. Its variables are d(objective)/d(rhs)."""
        return Program(
            -self.rhs,
            self.matrix.T,
            self.cost,
            np.full(len(self.cost), -1),
            *price_range(self.signs),
        )


def price_range(signs: Array) -> tuple[Array, Array]:
    """The least and the greatest dual that rows of these signs can have."""
    return np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)


def violation(signs: Array, excess: Array) -> Array:
    """By how much rows are broken, given their left side less their right; at most 0 if kept."""
    return np.where(signs == 0, np.abs(excess), signs * excess)


def compiled(lp: Any) -> Program:
    """Compile a formulation, keeping the order and number of its rows and variables."""
    variables = list(lp.y.values())
    rows = list(lp.component_data_objects(pyo.Constraint))
    for row in rows:
        # The compiler raises on a row without coefficients that cannot hold; a solver reports it.
        if row.body.nargs() == 1 and row.body.arg(0).arg(0) == 0:
            row.deactivate()
    form = LinearStandardFormCompiler().write(
        lp, set_sense=None, format=StandardFormFormat.MIXED_STANDARD_FORM
    )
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
