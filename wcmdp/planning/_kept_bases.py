"""Optimal bases kept as linear rules, so that most plans need no solver.

A basis that is optimal for one start stays optimal wherever its solution stays feasible. Starts
sum to 1, so that solution, its feasibility and its value are all linear in the counts.
"""

import attrs
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from wcmdp._arrays import Array
from wcmdp.planning._solve_horizon import FlatHorizon

MAX_BYTES = 64 * 2**20
_INSIDE = 1e-11  # How far a share may fall under 0 inside a region.


@attrs.frozen(eq=False)
class Rule:
    """Each row is a linear function of the counts."""

    first: Array  # [(action, cell), cell]: the plan's first step.
    region: Array  # [row, cell]: the rule is optimal where none of these is negative.
    value: Array | None  # [cell]: at least the optimal value everywhere, for a basis.


class RuleMaker:
    """Turns the solver's last optimum into a rule."""

    def __init__(self, held: FlatHorizon) -> None:
        self._held, matrix = held, held.session.program.matrix
        self._dense = matrix.shape[0] <= 150
        self._matrix = matrix.toarray() if self._dense else sparse.csc_array(matrix)

    def _face(self, solution: Array) -> tuple[Array, Array]:
        # With no basis to go by: any feasible point with the same zeros and the same tight rows
        # is complementary to the same duals, and so optimal.
        session = self._held.session
        tight = np.abs(self._matrix @ solution - session.rhs) < 1e-7
        return np.flatnonzero(solution > 1e-12), np.flatnonzero(
            tight | (session.program.signs == 0)
        )

    def rule(self, solution: Array) -> Rule | None:
        """Return None where the optimum is no vertex, or too ill-conditioned to extend."""
        held, session = self._held, self._held.session
        layout, signs, basis = held.problem.layout, session.program.signs, session.basis()
        columns, tight = basis or self._face(solution)
        rhs = np.repeat(session.rhs[:, None], layout.cells, axis=1)
        rhs[held.rows] = 0
        rhs[held.rows, held.cells] = 1
        chosen = self._matrix[:, columns]
        try:
            if basis is None:
                if not 0 < len(columns) <= len(tight) <= 1000:
                    return None
                system = chosen[tight] if self._dense else chosen[tight].toarray()
                shares, _, rank, _ = linalg.lstsq(system, rhs[tight], 1e-11, lapack_driver="gelsy")
                if rank < len(columns):
                    return None
            elif self._dense:
                shares = np.linalg.solve(chosen[tight], rhs[tight])
            else:
                shares = splu(chosen[tight]).solve(rhs[tight])
        except (np.linalg.LinAlgError, RuntimeError):
            return None
        if not np.abs(shares).max() < 1e5:
            return None
        spare = rhs - chosen @ shares
        exact = signs == 0
        exact[tight] = True
        region = np.vstack([shares, (spare * signs[:, None])[~exact], spare[exact], -spare[exact]])
        region = region[region.min(axis=1) < -_INSIDE] + _INSIDE
        first = np.zeros((layout.allowed.size, layout.cells))
        place = columns - held.step * len(held.pairs)
        now = (place >= 0) & (place < len(held.pairs))
        first[held.pairs[place[now]]] = shares[now]
        value = None if basis is None else session.program.cost[columns] @ shares
        return Rule(first, region, value)


class RuleBook:
    """A bounded store of rules, which forgets the least recently used."""

    def __init__(self, pairs: int, cells: int) -> None:
        self._pairs, self._size, self._clock = pairs, 0, 0
        self._tables = np.zeros((4, pairs + 1, cells))  # The first step, then the region.
        self._values = np.zeros((4, cells))
        self._used = np.zeros(4, dtype=np.int64)
        self._ranked = True

    @property
    def nbytes(self) -> int:
        """The memory held."""
        return self._tables.nbytes

    def add(self, rule: Rule) -> None:
        """Keep a rule."""
        slots, height, cells = self._tables.shape
        needed = self._pairs + len(rule.region)
        if needed > height or self._size == slots:
            height = max(height, needed + 4 * (needed > height))
            room = max(MAX_BYTES // (8 * height * cells), 1)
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
            self._ranked = False
        else:
            self._values[slot] = rule.value

    def _resize(self, slots: int, height: int) -> None:
        kept = np.sort(np.argsort(-self._used[: self._size], kind="stable")[:slots])
        tables, self._size = self._tables, len(kept)
        self._tables = np.zeros((slots, height, tables.shape[2]))
        self._tables[: len(kept), : tables.shape[1]] = tables[kept]
        self._values = np.resize(self._values[kept], (slots, tables.shape[2]))
        self._used = np.resize(self._used[kept], slots)

    def look_up_one(self, counts: Array) -> Array | None:
        """`look_up` for one ``[cell]``, in half as many calls; None may only mean "ask that"."""
        if not (self._size and self._ranked):
            return None
        slot = self._values[: self._size].dot(counts).argmin()
        self._clock += 1
        self._used[slot] = self._clock
        found = self._tables[slot].dot(counts)
        margins = found[self._pairs :]
        return found[: self._pairs] if margins[margins.argmin()] >= 0 else None

    def look_up(self, counts: Array) -> tuple[Array, Array]:
        """Return ``[row, (action, cell)]`` first steps, and which rows no rule covers."""
        size, pairs = self._size, self._pairs
        if not size:
            return np.zeros((len(counts), pairs)), np.ones(len(counts), dtype=bool)
        if self._ranked:
            # Every basis bounds the value from above, so only the lowest can be optimal.
            slots = (counts @ self._values[:size].T).argmin(axis=1)
        else:
            slots = (self._tables[:size, pairs:] @ counts.T).min(axis=1).argmax(axis=0)
        self._clock += 1
        self._used[slots] = self._clock
        found = (self._tables.take(slots, axis=0) @ counts[:, :, None])[:, :, 0]
        return found[:, :pairs], np.minimum.reduce(found[:, pairs:], axis=1) < 0
