"""One step's constraints and cost as arrays."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Counts, Flags, Floats
from wcmdp._util.errors import listed
from wcmdp.solvers import FEASIBLE, Program, irreducible_conflict, solve_integer, violation

# The memory for the cache of `UserRows.settled`, traded against solving again. Set by judgement.
_KEPT_BYTES = 2**24
_SLACK = 1e-9  # Absorbs floating-point error in the scaled rows, relative to the right-hand sides.


class Completion(NamedTuple):
    """The cheapest feasible values of the user's variables, given one allocation of the arms."""

    cost: float  # Infinite if there are none.
    columns: Floats | None


@attrs.frozen(eq=False, slots=False)
class UserRows:
    """One step's user constraints: ``on_arms @ arms + program.matrix @ columns`` against the rhs.

    The columns are nonnegative, and the rows are scaled to order 1. The user's variables are
    ``offsets + to_variables @ columns``. The program maximises minus their cost.
    """

    on_arms: csr_array  # [row, pair]
    program: Program
    whole: Flags  # [column]: whether it is an integer
    arm_costs: Floats  # [pair]
    fixed_cost: float
    names: tuple[str, ...]  # [row]; empty for the bound of a variable
    variables: tuple[str, ...]
    offsets: Floats
    to_variables: csr_array

    @property
    def needs_the_number_of_arms(self) -> bool:
        """Whether a row or the cost has a constant term, which does not scale with the arms."""
        return bool(self.fixed_cost or self.program.rhs.any())

    @cached_property
    def _cache(self) -> dict[bytes, Completion]:
        return {}

    def _solved(self, program: Program) -> Floats | None:
        if len(program.cost):
            return solve_integer(program, self.whole, 0.0)
        is_broken = violation(program.signs, -program.rhs) > _SLACK * (
            1 + np.abs(program.rhs).max(initial=0)
        )
        return None if is_broken.any() else np.zeros(0)

    def _given(self, activity: Floats) -> Program:
        return attrs.evolve(self.program, rhs=self.program.rhs - activity)

    def settled(self, activity: Floats) -> Completion:
        """Solve for the user's variables, given the arms' term in each row, ``activity[row]``."""
        key = activity.tobytes()
        found = self._cache.get(key)
        if found is None:
            columns, cost = self._solved(self._given(activity)), np.inf
            if columns is not None:
                columns = np.where(self.whole, np.rint(columns), columns)
                cost = self.fixed_cost - float(self.program.cost @ columns)
            if len(self._cache) * (len(key) + self.program.cost.nbytes) > _KEPT_BYTES:
                self._cache.clear()
            found = self._cache[key] = Completion(cost, columns)
        return found

    def costs_at(self, activities: Floats) -> Floats:
        """``[case]``: the least cost for each of ``activities[case, row]``, without `arm_costs`."""
        distinct, places = np.unique(activities, axis=0, return_inverse=True)
        return np.array([self.settled(activity).cost for activity in distinct])[places.reshape(-1)]

    def costs(self, allocations: Counts) -> Floats:
        """``[...]``: the least cost of ``[..., action, cell]``; infinite if it breaks a row."""
        arms = allocations.reshape(-1, len(self.arm_costs))
        found = self.costs_at((self.on_arms @ arms.T).T) + arms @ self.arm_costs
        return found.reshape(allocations.shape[:-2])

    def values(self, allocation: Counts) -> dict[str, float]:
        """The user's variables, by name."""
        columns = self.settled(self.on_arms @ allocation.reshape(-1)).columns
        values = self.offsets + self.to_variables @ columns + 0.0
        return dict(zip(self.variables, values.tolist(), strict=True))

    def broken_by(self, allocation: Counts) -> str:
        """Names the constraints that an action cannot meet together."""
        program, named = self._given(self.on_arms @ allocation.reshape(-1)), self.named_rows

        def can_hold(rows: Counts) -> bool:
            kept = ~np.isin(np.arange(len(self.names)), np.setdiff1d(named, rows))
            return self._solved(program.rows(kept)) is not None

        return constraints_named([self.names[at] for at in irreducible_conflict(named, can_hold)])

    @cached_property
    def named_rows(self) -> Counts:
        """The rows that the user wrote as constraints, as opposed to variables' bounds."""
        return np.flatnonzero(list(map(bool, self.names)))

    def blocking_rows(self, allocation: Counts, old: Counts, new: Counts) -> Counts:
        """For each switch of one arm from pair ``old`` to ``new``: a row that it breaks, or -1."""
        activity, found = self.on_arms @ allocation.reshape(-1), np.full(len(old), -1)
        excess = activity + self.program.matrix @ self.settled(activity).columns - self.program.rhs
        by_pair = sparse.csc_array(self.on_arms)
        change = sparse.coo_array(by_pair[:, new] - by_pair[:, old])
        passed = violation(self.program.signs[change.row], excess[change.row] + change.data)
        found[change.col[passed > FEASIBLE]] = change.row[passed > FEASIBLE]
        return found


def constraints_named(names: Sequence[str]) -> str:
    """For example ``constraint 'batch'``."""
    names = list(dict.fromkeys(names))
    return f"constraint{'s' * (len(names) > 1)} {listed(names, 6)}"
