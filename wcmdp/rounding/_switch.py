"""Models of two actions and one unit-cost resource, and Algorithm 2 for them."""

import math
from operator import sub

import numpy as np

from wcmdp._arrays import Array, Counts, Floats
from wcmdp.layout import INSIDE, Layout, Moment, Population

_TINY = 1e-300  # Spares a test for 0 before dividing.
_SNAP = 1e-7  # Arms. A plan this close to a whole number is one.


def unit_costs(layout: Layout) -> tuple[int, float, float] | None:
    """The dearer action and the two consumptions, lower first; None for any other model."""
    if (len(layout.resources), layout.actions) != (1, 2) or not layout.allowed.any(axis=1).all():
        return None
    costs = [use[mask] for use, mask in zip(layout.use[0], layout.allowed, strict=True)]
    if any(map(np.ptp, costs)) or costs[0][0] == costs[1][0]:
        return None
    dear = int(costs[1][0] > costs[0][0])
    return dear, costs[1 - dear][0], costs[dear][0]


class Switch:
    """A budget that only limits how many arms take the dearer of two actions.

    Under ``>=`` the roles swap, so that the limit is always a cap on the action ``capped``.
    """

    def __init__(self, population: Population, dear: int, low: float, high: float) -> None:
        self._population, self._low, self._high = population, low, high
        self.capped = dear if population.layout.signs[0] >= 0 else 1 - dear
        self._ranges: dict[int, tuple[int, int]] = {}

    @staticmethod
    def of(population: Population, signal: int = 0) -> "Switch | None":
        """Return None for any other model, and for a budget with a penalty."""
        costs = unit_costs(population.layouts[signal])
        if costs is None or np.isfinite(population.penalties).any():
            return None
        return Switch(population, *costs)

    def range(self, moment: Moment) -> tuple[int, int]:
        """The fewest and the most arms that may take the capped action."""
        population = self._population
        row, arms = population.budget_row(moment.step), population.arms
        if row not in self._ranges or population.has_balance:
            limits = np.ravel(population.limits(moment, INSIDE))
            least, most = ((limits - arms * self._low) / (self._high - self._low)).clip(
                -1, arms + 1
            )
            fewest, most = max(math.ceil(least), 0), min(math.floor(most), arms)
            flipped = population.layout.signs[0] < 0
            self._ranges[row] = (arms - most, arms - fewest) if flipped else (fewest, most)
        return self._ranges[row]

    def allocation(self, taken: Array, counts: Counts) -> Counts:
        """``[row, action, cell]`` from the arms that take the capped action."""
        allocation = np.empty((len(counts), 2, counts.shape[1]), dtype=np.int64)
        allocation[:, self.capped] = taken
        allocation[:, 1 - self.capped] = counts - allocation[:, self.capped]
        return allocation

    def split(self, plan: Floats, moment: Moment) -> tuple[Floats, Floats]:
        """The plan's whole parts, and the running sum of its fractions cut to the budget."""
        wanted = plan[:, self.capped]
        whole = np.floor(wanted + _SNAP)
        parts = wanted - whole
        parts[parts <= _SNAP] = 0
        edges = parts.cumsum(axis=1)
        room = self.range(moment)[1] - np.add.reduce(whole, axis=1, keepdims=True)
        total = edges[:, -1:]
        # Within the solver's precision of the room, the fractions fill it exactly.
        edges *= np.where(total > room - _SNAP, room / (total + _TINY), 1)
        return whole, edges

    def draw(self, whole: Floats, edges: Floats, counts: Counts, offsets: Floats) -> Counts:
        """Systematic sampling: a cell gets an arm where ``edges + offset`` passes an integer."""
        passed = np.floor(edges + offsets)
        taken = whole + passed
        taken[:, 1:] -= passed[:, :-1]
        return self.allocation(taken, counts)

    def draw_one(
        self, plan: Floats, counts: Counts, moment: Moment, offset: float
    ) -> Counts | None:
        """`split` and `draw` for one short row, in plain Python; None unless `valid`."""
        wanted, (fewest, most) = plan[self.capped].tolist(), self.range(moment)
        taken = [math.floor(arms + _SNAP) for arms in wanted]
        parts = [(at, part) for at, part in enumerate(map(sub, wanted, taken)) if part > _SNAP]
        room, total = most - sum(taken), sum(part for _, part in parts)
        scale = room / (total + _TINY) if total > room - _SNAP else 1
        edge, passed = 0.0, 0
        for at, part in parts:
            edge += part
            more = math.floor(edge * scale + offset) - passed
            taken[at], passed = taken[at] + more, passed + more
        others = list(map(sub, counts.tolist(), taken))
        if not fewest <= sum(taken) <= most or min(taken + others) < 0:
            return None
        return np.array([[others, taken] if self.capped else [taken, others]])

    def valid(self, allocation: Counts, moment: Moment) -> bool:
        """Whether every row is within the budget, which a solver's noise can upset."""
        fewest, most = self.range(moment)
        taken = np.add.reduce(allocation[:, self.capped], axis=1).tolist()
        return fewest <= min(taken) and max(taken) <= most and allocation.min() >= 0
