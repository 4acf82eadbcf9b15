"""Calling the user's function, and turning what it wrote into rows."""

import math
import traceback
from collections.abc import Callable, Sequence
from itertools import product
from typing import cast

import attrs
import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.var import VarData
from pyomo.repn import generate_standard_repn
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Flags, Floats
from wcmdp._util.errors import ModelError
from wcmdp.layout.constraints._rows import UserRows
from wcmdp.layout.constraints._step import Step
from wcmdp.model import Deadline, Model, labels_of
from wcmdp.solvers import FEASIBLE, LARGEST_ENTRY, HighsSession, Program

_UNDERSTOOD = ("Var", "Constraint", "Param", "Set", "RangeSet", "SetOf", "Expression", "Block")


class UserConstraints:
    """Compiles the user's function to rows, and caches them.

    It is called again for another step or signal value only if it reads ``step`` or ``signal``.
    """

    def __init__(self, model: Model, allowed: Flags) -> None:
        """``allowed`` is ``[action, cell]``."""
        self._function = cast(Callable[[Step], object], model.constraints)
        self._labels = labels_of(model)
        self._signals = (None,) if model.signal is None else model.signal.values.labels
        self._has_steps, self._allowed = isinstance(model.objective, Deadline), allowed
        self._compiled: dict[tuple[int | None, int | None], UserRows] = {}

    def __call__(self, step: int, signal: int) -> UserRows:
        """The rows of one step."""
        for key in product((None, step), (None, signal)):
            if key in self._compiled:
                return self._compiled[key]
        block = Step(self._labels, step if self._has_steps else None, self._signals[signal])
        where = f"the constraints function {getattr(self._function, '__name__', self._function)!r}"
        try:
            cost = self._function(block)
        except Exception as error:
            raise ModelError(f"{where} fails{_place(error)}: {_described(error)}") from error
        try:
            rows = _Reader(block, self._allowed).rows(cost)
        except ModelError as error:
            raise ModelError(f"in {where}, {error}") from None
        asked = block.asked_for
        self._compiled[step if "step" in asked else None, signal if "signal" in asked else None] = (
            rows
        )
        return rows


def _place(error: Exception) -> str:
    """The line of the user's function that raised, and the component that it was building."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    lines = [f" at line {frame.lineno}" for frame in frames if frame.filename == frames[0].filename]
    return " ".join([*lines[-1:], *getattr(error, "__notes__", ())[:1]])


def _described(error: Exception) -> str:
    return str(error) if isinstance(error, ModelError) else f"{type(error).__name__}: {error}"


class _Reader:
    """Reads a Pyomo block as a matrix. The columns are the pairs, then the user's variables."""

    def __init__(self, block: Step, allowed: Flags) -> None:
        self._block, self._allowed = block, allowed.reshape(-1)
        self._columns = {id(variable): pair for pair, variable in block.arms.by_pair.items()}
        self._variables: list[VarData] = []
        self._rows: list[tuple[str, dict[int, float], int, float]] = []

    def _column(self, variable: VarData) -> int:
        if id(variable) not in self._columns:
            if not (variable.is_continuous() or variable.is_integer()):
                raise ModelError(f"variable {variable.name!r} is neither real nor an integer")
            self._columns[id(variable)] = len(self._allowed) + len(self._variables)
            self._variables.append(variable)
        return self._columns[id(variable)]

    def _linear(self, expression: object, what: str) -> tuple[dict[int, float], float]:
        """The coefficients by column, and the constant, of a linear Pyomo expression."""
        try:
            form = generate_standard_repn(expression, quadratic=False)
            numbers = [float(number) for number in (*form.linear_coefs, form.constant)]
        except Exception as error:
            raise ModelError(f"{what} is no linear expression ({_described(error)})") from None
        if not form.is_linear():
            raise ModelError(f"{what} is nonlinear; only linear ones can be planned with")
        if not np.isfinite(numbers).all():
            raise ModelError(f"{what} has a number that is not finite")
        return dict(zip(map(self._column, form.linear_vars), numbers, strict=False)), numbers[-1]

    def _add(
        self, name: str, terms: dict[int, float], low: float | None, high: float | None
    ) -> None:
        for sign, limit in [(0, low)] if low == high else [(-1, low), (1, high)]:
            if limit is not None:
                self._rows.append((name, terms, sign, limit))

    def _read(self) -> None:
        block = self._block
        for ctype in block.collect_ctypes(active=True):
            if ctype.__name__ not in _UNDERSTOOD:
                name = next(block.component_objects(ctype, active=True)).name
                raise ModelError(
                    f"{name!r} is a Pyomo {ctype.__name__}; write linear constraints on real or "
                    "integer variables, and return any cost"
                )
        for variable in block.component_data_objects(pyo.Var):
            self._column(variable)
        for row in block.component_data_objects(pyo.Constraint, active=True):
            what = f"constraint {row.name!r}"
            try:
                body, low, high = row.body, row.lb, row.ub
            except ValueError as error:
                raise ModelError(f"{what} cannot be read ({error})") from None
            terms, constant = self._linear(body, what)
            self._add(
                row.name,
                terms,
                *(limit if limit is None else limit - constant for limit in (low, high)),
            )
        for pair, arms in block.arms.by_pair.items():
            self._add("a bound on arms", {pair: 1.0}, *_bounds(arms))

    def _matrix(self, rows: Sequence[dict[int, float]]) -> sparse.csc_array:
        entries = [(at, *term) for at, terms in enumerate(rows) for term in terms.items()]
        places, columns, values = np.reshape(entries, (-1, 3)).T
        is_real = np.append(self._allowed, np.ones(len(self._variables), dtype=bool))
        where = places.astype(int), columns.astype(int)
        found = sparse.csc_array((values * is_real[where[1]], where), (len(rows), len(is_real)))
        found.eliminate_zeros()
        return found

    def _standard_form(self) -> tuple[Floats, csr_array, Flags]:
        """Write the variables as ``offsets + matrix @ columns``, with nonnegative columns.

        A free variable is the difference of two columns. Also returns which columns are integers.
        """
        offsets, columns = np.zeros(len(self._variables)), list[tuple[int, int]]()
        for at, variable in enumerate(self._variables):
            low, high = _bounds(variable)
            if low is not None and high is not None and low > high:
                raise ModelError(f"variable {variable.name!r} has no value within its bounds")
            offsets[at] = next(bound for bound in (low, high, 0) if bound is not None)
            columns += [(at, 1)] if low is not None else [(at, -1), (at, 1)][: 1 + (high is None)]
            if low is not None:
                self._add("", {len(self._allowed) + at: 1.0}, None, high)
        owners, signs = np.reshape(columns, (-1, 2)).astype(int).T
        places = owners, np.arange(len(owners))
        whole = np.array([self._variables[at].is_integer() for at in owners], dtype=bool)
        return offsets, sparse.csr_array((1.0 * signs, places), (len(offsets), len(signs))), whole

    def rows(self, cost: object) -> UserRows:
        """The block's scaled rows, with ``cost``, which the user's function returned."""
        self._read()
        is_relation = getattr(cost, "is_logical_type", bool)() or isinstance(cost, bool)
        if is_relation or getattr(cost, "ctype", None) is pyo.Constraint:
            raise ModelError("a constraint is returned; put it on the step, and return only a cost")
        cost_terms, fixed_cost = self._linear(0 if cost is None else cost, "the cost")
        (offsets, to_variables, whole), pairs = self._standard_form(), len(self._allowed)
        names, terms, signs, limits = zip(*self._rows, strict=True) if self._rows else [()] * 4
        matrix, costs = self._matrix(terms), self._matrix([cost_terms]).toarray()[0]
        on_arms, on_columns = matrix[:, :pairs], matrix[:, pairs:] @ to_variables
        # Scale each row by its largest coefficient on the arms. Scale each continuous variable so
        # that its largest coefficient in those rows is 1; integers must keep their unit.
        sizes = _largest(on_arms, 1)
        spans = _largest(sparse.diags_array(_inverse(sizes, 0)) @ on_columns, 0)
        scaling = sparse.diags_array(np.where(whole, 1, _inverse(spans, 1)))
        on_columns, to_variables = on_columns @ scaling, sparse.csr_array(to_variables @ scaling)
        units = _inverse(np.where(sizes > 0, sizes, _largest(on_columns, 1)), 1)
        program = Program(
            -costs[pairs:] @ to_variables,
            sparse.diags_array(units) @ on_columns,
            units * (np.array(limits) - matrix[:, pairs:] @ offsets),
            np.array(signs, dtype=int),
        )
        _check_solvable(program, names)
        return UserRows(
            sparse.csr_array(sparse.diags_array(units) @ on_arms),
            program,
            whole,
            costs[:pairs],
            fixed_cost + float(costs[pairs:] @ offsets),
            tuple(names),
            tuple(variable.name for variable in self._variables),
            offsets,
            to_variables,
        )


def _bounds(variable: VarData) -> tuple[float | None, float | None]:
    low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
    if variable.is_integer():
        return low and math.ceil(low), high and math.floor(high)
    return low, high


def _largest(matrix: csr_array, axis: int) -> Floats:
    entries, found = sparse.coo_array(matrix), np.zeros(matrix.shape[1 - axis])
    np.maximum.at(found, entries.coords[1 - axis], np.abs(entries.data))
    return found


def _inverse(sizes: Floats, if_zero: float) -> Floats:
    return np.divide(1, sizes, np.full(len(sizes), float(if_zero)), where=sizes > 0)


def _check_solvable(program: Program, names: Sequence[str]) -> None:
    for row in np.flatnonzero(_largest(program.matrix, 1) > LARGEST_ENTRY)[:1]:
        raise ModelError(
            f"constraint {names[row]!r} has a coefficient over {LARGEST_ENTRY:g} times the arms', "
            "which a solver's tolerance would defeat; use the least that works"
        )
    if (program.cost > 0).any():
        # The cost is unbounded below if it falls along some direction of the recession cone.
        rays = attrs.evolve(program, rhs=0 * program.rhs, upper=np.ones(len(program.cost)))
        gain = program.cost @ HighsSession(rays).optimum("the cost's range")
        if gain > FEASIBLE * np.abs(program.cost).max():
            raise ModelError("the cost can fall without end; give its variables bounds")
