"""Algorithm 2 of Gast and Narasimha (2025), for two actions and one unit-cost resource.

Keep the plan's whole parts, cut its fractions to the budget, and draw them by systematic sampling.
"""

import math
from operator import sub

import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Counts, Floats
from wcmdp.control.allocation._allocator import Allocator
from wcmdp.control.allocation._first_stage import SNAP, FirstStage, Preferences
from wcmdp.control.allocation._rounding import Rounding
from wcmdp.control.allocation._two_actions import ArmLimit
from wcmdp.control.one_step import StepProblem
from wcmdp.layout import Moment

_TINY = 1e-300  # Added to a divisor that may be 0.
_EDGE = 1e-9  # Offsets stay this far inside (0, 1), clear of the sums' floating-point error.
# Up to this many cells, one plan is rounded in plain Python, which avoids NumPy's overhead per
# call. One replication takes 1.3 to 1.6 times as long without it; see docs/architecture.md.
_SHORT_ROW = 64


class Algorithm2(Allocator):
    """Its mean is the plan cut to the budget (Lemma B.1)."""

    name = "Algorithm 2"
    is_random = True
    is_searched = False  # No cut search, so that the paper's setting gets the paper's policy.

    def __init__(self, step: StepProblem, preferences: Preferences) -> None:
        super().__init__(step, preferences)
        self._limit, layout = ArmLimit(step), step.layout
        self._has_mask = not (layout.allowed | ~layout.present).all()
        self._is_short = layout.cells <= _SHORT_ROW and not self._has_mask

    @staticmethod
    def accepts(step: StepProblem, preferences: Preferences) -> bool:
        return ArmLimit.describes(step) and not preferences.tracks_noise

    def allocate(self, step: StepProblem, first: FirstStage, rng: Generator) -> Counts:
        plan = first.occupancy
        if len(plan) == 1 and self._is_short:
            offset = _EDGE + (1 - 2 * _EDGE) * rng.random()
            allocation = self._draw_one(plan[0], step.counts[0], step.moment, offset)
            if allocation is not None:
                return allocation
        offsets = _EDGE + (1 - 2 * _EDGE) * rng.random((len(plan), 1))
        return self._draw(step, first.preferences, plan, offsets)

    def law(self, step: StepProblem, first: FirstStage, rng: Generator) -> tuple[Floats, Counts]:
        return self.draws(step, first.preferences, first.occupancy)

    def draws(
        self, step: StepProblem, preferences: Preferences, plan: Floats
    ) -> tuple[Floats, Counts]:
        """The distribution of the draw for one row: the probabilities, and the allocations."""
        edges = self._split(plan, step.moment)[1][0]
        # The allocation changes only at the offsets where some edge reaches an integer.
        breaks = np.unique(np.append(np.round(-edges % 1, 8), [0, 1]))
        offsets = (breaks[:-1, None] + breaks[1:, None]) / 2
        each = step._replace(counts=np.repeat(step.counts, len(offsets), 0))
        plans = np.repeat(plan, len(offsets), 0)
        return np.diff(breaks), self._draw(each, preferences, plans, offsets)

    def _split(self, plan: Floats, moment: Moment) -> tuple[Floats, Floats]:
        """The plan's whole parts, and the running sum of its fractions cut to the budget."""
        wanted = plan[:, self._limit.capped]
        whole = np.floor(wanted + SNAP)
        parts = wanted - whole
        parts[parts <= SNAP] = 0
        edges = parts.cumsum(axis=1)
        room = self._limit.range(moment)[1] - np.add.reduce(whole, axis=1, keepdims=True)
        total = edges[:, -1:]
        # Within the solver's precision of the room, the fractions fill it exactly.
        edges *= np.where(total > room - SNAP, room / (total + _TINY), 1)
        return whole, edges

    def _draw(
        self, step: StepProblem, preferences: Preferences, plan: Floats, offsets: Floats
    ) -> Counts:
        """A cell gets one more arm where ``edges + offset`` passes an integer."""
        whole, edges = self._split(plan, step.moment)
        passed = np.floor(edges + offsets)
        taken = whole + passed
        taken[:, 1:] -= passed[:, :-1]
        allocations = self._limit.allocation(taken, step.counts)
        if self._has_mask or not self._are_valid(allocations, step.moment):
            self._round_invalid_rows(step, preferences, plan, allocations)
        return allocations

    def _are_valid(self, allocations: Counts, moment: Moment) -> bool:
        fewest, most = self._limit.range(moment)
        taken = np.add.reduce(allocations[:, self._limit.capped], axis=1).tolist()
        return fewest <= min(taken) and max(taken) <= most and allocations.min() >= 0

    def _round_invalid_rows(
        self, step: StepProblem, preferences: Preferences, plan: Floats, allocations: Counts
    ) -> None:
        """A mask or a solver's noise can make a draw infeasible. `Rounding` then replaces it."""
        rows, counts = np.arange(len(plan)), step.counts
        while len(rows) and (
            fault := self._population.fault(allocations[rows], counts[rows], step.moment)
        ):
            row, rows = rows[fault[0]], np.delete(rows, fault[0])
            rounding = Rounding(step, preferences)
            allocations[row] = rounding.round(plan[[row]], counts[[row]], step.moment)[0]

    def _draw_one(
        self, plan: Floats, counts: Counts, moment: Moment, offset: float
    ) -> Counts | None:
        """`_draw` for one short row, in plain Python; None if the result is not valid."""
        capped, (fewest, most) = self._limit.capped, self._limit.range(moment)
        wanted = plan[capped].tolist()
        taken = [math.floor(arms + SNAP) for arms in wanted]
        parts = [(at, part) for at, part in enumerate(map(sub, wanted, taken)) if part > SNAP]
        room, total = most - sum(taken), sum(part for _, part in parts)
        scale = room / (total + _TINY) if total > room - SNAP else 1
        edge, passed = 0.0, 0
        for at, part in parts:
            edge += part
            more = math.floor(edge * scale + offset) - passed
            taken[at], passed = taken[at] + more, passed + more
        others = list(map(sub, counts.tolist(), taken))
        if not fewest <= sum(taken) <= most or min(taken + others) < 0:
            return None
        return np.array([[others, taken] if capped else [taken, others]])
