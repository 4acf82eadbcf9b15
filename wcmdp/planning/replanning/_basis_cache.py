"""A cache of optimal bases, so that most plans need no solver.

Only the right-hand side depends on the start. So a basis that is optimal for one start stays
optimal wherever its solution stays feasible: its *critical region*, in parametric linear
programming. Shares sum to 1, so that solution, the region and the value are all linear in the
counts. This is explicit model predictive control (Bemporad, Borrelli and Morari, 2002), with the
regions found as they are visited.
"""

import attrs
import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from wcmdp._util.arrays import Counts, Floats
from wcmdp.planning.flat import FlatProgram

MAX_BYTES = 64 * 2**20  # A planner's memory for rules. With less, evicted ones cost more solves.
_INSIDE = 1e-11  # How far a share may fall under 0 inside a region, by rounding.
_DENSE_ROWS = 150  # Up to here, dense algebra is quicker than sparse.
# Without a basis, a rule takes a dense least-squares solve, whose time is cubic in the tight rows.
_MOST_TIGHT = 1000
_TIGHT = 1e-7  # A row with less slack is tight.
_ZERO = 1e-12  # A smaller variable is 0.
_RANK = 1e-11  # A relatively smaller singular value is 0.
_ILL_CONDITIONED = 1e5  # A rule with larger entries magnifies the solver's noise too much.
_FIRST_SLOTS = 4  # The cache's first capacity, which doubles as needed.
_SPARE_ROWS = 4  # Room for slightly larger regions, so that the table is copied less often.


@attrs.frozen(eq=False)
class LinearRule:
    """One basis's solution. Each row is linear in the inputs: arms by cell, then any balances."""

    first: Floats  # [(action, cell), input]: the plan's first step.
    region: Floats  # [row, input]: the rule is optimal where none of these is negative.
    value: Floats | None  # [input]: an upper bound on the value everywhere; None without a basis.


class RuleMaker:
    """Turns the solver's last optimum into a rule."""

    def __init__(self, program: FlatProgram) -> None:
        self._program, matrix = program, program.session.program.matrix
        self._dense = matrix.shape[0] <= _DENSE_ROWS
        self._matrix = matrix.toarray() if self._dense else sparse.csc_array(matrix)

    def _face(self, solution: Floats) -> tuple[Counts, Counts]:
        # With no basis to go by: any feasible point with the same zeros and the same tight rows
        # is complementary to the same duals, and so optimal.
        session = self._program.session
        tight = np.abs(self._matrix @ solution - session.rhs) < _TIGHT
        return np.flatnonzero(solution > _ZERO), np.flatnonzero(
            tight | (session.program.signs == 0)
        )

    def _solved(self, system: Floats | csr_array, rhs: Floats, is_basis: bool) -> Floats | None:
        try:
            if is_basis:
                return np.linalg.solve(system, rhs) if self._dense else splu(system).solve(rhs)
            if not 0 < system.shape[1] <= system.shape[0] <= _MOST_TIGHT:
                return None
            dense = system if isinstance(system, np.ndarray) else system.toarray()
            shares, _, rank, _ = linalg.lstsq(dense, rhs, _RANK, lapack_driver="gelsy")
        except (np.linalg.LinAlgError, RuntimeError):
            return None
        return shares if rank == system.shape[1] else None

    def rule(self, solution: Floats) -> LinearRule | None:
        """Return None where the optimum is no vertex, or too ill-conditioned to extend."""
        program, session = self._program, self._program.session
        signs, basis, rhs = session.program.signs, session.basis(), program.linear_rhs()
        columns, tight = basis or self._face(solution)
        chosen = self._matrix[:, columns]
        shares = self._solved(chosen[tight], rhs[tight], basis is not None)
        if shares is None or not np.abs(shares * program.input_units).max() < _ILL_CONDITIONED:
            return None
        slack = rhs - chosen @ shares
        exact = signs == 0
        exact[tight] = True
        region = np.vstack([shares, (slack * signs[:, None])[~exact], slack[exact], -slack[exact]])
        # Arms are never negative, but a balance may be.
        cells = program.problem.layout.cells
        by_balance = np.abs(region[:, cells:] * program.input_units[cells:]) > _INSIDE
        region = region[(region[:, :cells].min(axis=1) < -_INSIDE) | by_balance.any(axis=1)]
        region[:, :cells] += _INSIDE
        first = np.zeros((program.problem.layout.allowed.size, rhs.shape[1]))
        place = columns - program.first[0] * len(program.pairs)
        now = (place >= 0) & (place < len(program.pairs))
        first[program.pairs[place[now]]] = shares[now]
        value = None if basis is None else session.program.cost[columns] @ shares
        return LinearRule(first, region, value)


class RuleCache:
    """A store of rules in bounded memory, which evicts the least recently used."""

    def __init__(self, pairs: int, inputs: int, share: float) -> None:
        """It may take this ``share`` of `MAX_BYTES`."""
        self._bytes = int(share * MAX_BYTES)
        self._pairs, self._size, self._clock = pairs, 0, 0
        # [slot, row, input]: each rule's first step, then its region.
        self._tables = np.zeros((_FIRST_SLOTS, pairs + 1, inputs))
        self._values = np.zeros((_FIRST_SLOTS, inputs))
        self._used = np.zeros(_FIRST_SLOTS, dtype=np.int64)
        self._has_values = True

    @property
    def nbytes(self) -> int:
        """The memory held."""
        return self._tables.nbytes

    def add(self, rule: LinearRule) -> None:
        """Keep a rule."""
        slots, height, inputs = self._tables.shape
        needed = self._pairs + len(rule.region)
        if needed > height or self._size == slots:
            if needed > height:
                height = needed + _SPARE_ROWS
            room = max(self._bytes // (8 * height * inputs), 1)
            slots = min(slots * 2 if self._size == slots else slots, room)
            if (slots, height) != self._tables.shape[:2]:
                self._resize(slots, height)
        slot = self._size if self._size < slots else int(self._used.argmin())
        self._size = max(self._size, slot + 1)
        self._tables[slot, : self._pairs] = rule.first
        self._tables[slot, self._pairs : needed] = rule.region
        self._tables[slot, needed:] = 0
        self._used[slot] = self._clock
        if rule.value is None:
            self._has_values = False
        else:
            self._values[slot] = rule.value

    def _resize(self, slots: int, height: int) -> None:
        kept = np.sort(np.argsort(-self._used[: self._size], kind="stable")[:slots])
        tables, self._size = self._tables, len(kept)
        self._tables = np.zeros((slots, height, tables.shape[2]))
        self._tables[: len(kept), : tables.shape[1]] = tables[kept]
        self._values = np.resize(self._values[kept], (slots, tables.shape[2]))
        self._used = np.resize(self._used[kept], slots)

    def look_up_one(self, counts: Floats) -> Floats | None:
        """A quicker `look_up` for one ``[input]``. After None, `look_up` may still find a rule."""
        if not (self._size and self._has_values):
            return None
        slot = self._values[: self._size].dot(counts).argmin()
        self._clock += 1
        self._used[slot] = self._clock
        found = self._tables[slot].dot(counts)
        margins = found[self._pairs :]
        return found[: self._pairs] if margins[margins.argmin()] >= 0 else None

    def least_value(self, counts: Floats) -> Floats:
        """The `LinearRule.value` that is lowest at one ``[input]``."""
        return self._values[self._values[: self._size].dot(counts).argmin()]

    def look_up(self, counts: Floats) -> tuple[Floats, Counts]:
        """Return ``[row, (action, cell)]`` first steps, and which rows no rule covers."""
        size, pairs = self._size, self._pairs
        if not size:
            return np.zeros((len(counts), pairs)), np.arange(len(counts))
        if self._has_values:
            # Every basis bounds the value from above, so only the lowest can be optimal.
            slots = (counts @ self._values[:size].T).argmin(axis=1)
        else:
            slots = (self._tables[:size, pairs:] @ counts.T).min(axis=1).argmax(axis=0)
        self._clock += 1
        self._used[slots] = self._clock
        found = (self._tables.take(slots, axis=0) @ counts[:, :, None])[:, :, 0]
        return found[:, :pairs], (np.minimum.reduce(found[:, pairs:], axis=1) < 0).nonzero()[0]
