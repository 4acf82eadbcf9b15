"""The finite-horizon problem (8) by decomposition, with backward induction for each arm."""

from typing import TypeAlias

import numpy as np

from wcmdp._util.arrays import Array, Flags, Floats
from wcmdp._util.threads import in_parts
from wcmdp.layout import FluidProblem, Start
from wcmdp.planning.decomposition._master import Proposal
from wcmdp.planning.decomposition._pass_arrays import PassResults, arm_arrays, stage_arrays
from wcmdp.planning.decomposition._price_search import Guess, Mixture, PriceSearch, group_edges
from wcmdp.planning.decomposition._settings import Decomposition
from wcmdp.planning.single_arm import LoopingStages, on_pairs
from wcmdp.solvers import Solver

# In cells: the least work for a thread, and half of what is solved at a time. Twice this must fit
# the processor's cache; a smaller one adds overhead.
_CHUNK = 1024

_Detail: TypeAlias = tuple[Floats, Array]  # A proposal's prices, and its first action by cell.
HorizonMixture: TypeAlias = Mixture[_Detail]


class HorizonPricing:
    """Solves one problem from any start."""

    def __init__(
        self, problem: FluidProblem, unit: float, settings: Decomposition, solver: Solver
    ) -> None:
        self.problem, stages, layout = problem, problem.stages, problem.layout
        self._search = PriceSearch(problem, unit, settings, solver)
        self._edges = group_edges(problem)
        self._arms, versions = arm_arrays(problem.layouts)
        self._tail = LoopingStages(problem) if stages.first_looping < len(stages) else None
        self._final = np.flatnonzero(
            stages.steps == stages.steps[stages.first_looping - 1]
        ).tolist()
        ending_of = np.full(stages.first_looping, -1)
        ending_of[self._final] = np.arange(len(self._final))
        self._time = stage_arrays(stages, versions, ending_of)
        self._endings = np.ascontiguousarray(problem.terminal[stages.signals[self._final]])
        self._operations = stages.first_looping * layout.kernel.nnz

        self._groups = np.repeat(
            np.arange(len(self._edges) - 1, dtype=np.uint8), np.diff(self._edges)
        )
        # Threads take *parts*, which are whole groups, and work through them in chunks.
        width = max(_CHUNK // layout.states, 1) * layout.states
        firsts = self._edges[np.unique(self._edges[:-1] // width, return_index=True)[1]]
        parts = np.append(firsts, layout.cells)
        self._chunks = np.concatenate(
            [*map(np.arange, parts[:-1], parts[1:], [2 * width] * len(firsts)), parts[-1:]]
        )
        self._parts = self._chunks.searchsorted(parts).tolist()

    def _reach(self, start: Floats) -> Flags:
        """``[stage, cell]``: where arms can get to from ``start``. Only those cells are solved."""
        from wcmdp.planning.decomposition._arm_loops import mark_reach

        reach, edges = (
            np.zeros((self.problem.stages.first_looping, len(start)), dtype=bool),
            self._edges,
        )

        def run(first: int, last: int) -> None:
            mark_reach(self._arms, self._time, start, reach, edges[first], edges[last])

        in_parts(run, len(edges) - 1, self._operations)
        return reach

    def _pass(self, prices: Floats, start: Floats, reach: Flags, occupancy: Floats) -> PassResults:
        """Solve every arm at ``prices[stage, resource]``, and follow its policy from ``start``.

        The weighted occupancy of the last ``len(occupancy)`` stages is added to ``occupancy``.
        """
        from wcmdp.planning.decomposition._arm_loops import priced_pass

        problem, groups, endings = self.problem, len(self._edges) - 1, self._endings
        stages, recorded = problem.stages, occupancy
        if self._tail is not None:
            values = np.zeros((len(stages), len(start)))
            values[stages.first_looping :] = self._tail.discounted_values(prices)
            endings = np.array([stages.after(stage, values) for stage in self._final])
            before_tail = max(len(occupancy) - len(stages) + stages.first_looping, len(self._final))
            recorded = np.zeros((before_tail, problem.layout.allowed.size))
        found = PassResults(
            np.zeros(groups),
            np.zeros((groups, *prices.shape)),
            np.zeros(len(start), np.uint16),
            recorded,
        )

        def run(first: int, last: int) -> None:
            chunks = self._chunks[self._parts[first] : self._parts[last] + 1]
            priced_pass(
                self._arms, self._time, endings, prices, start, reach, self._groups, chunks, found
            )

        in_parts(run, len(self._parts) - 1, self._operations)
        if self._tail is not None:
            rest = self._follow_tail(self._tail, found)
            if len(occupancy):
                occupancy += np.concatenate([recorded, rest])
        return found

    def _follow_tail(self, tail: LoopingStages, found: PassResults) -> Floats:
        """Add the tail's use to ``found``, and return its weighted ``[stage, pair]`` occupancy."""
        problem, stages = self.problem, self.problem.stages
        last = zip(self._final, found.occupancy[-len(self._final) :], strict=True)
        arriving = np.array(
            [problem.layout_at(stage).advance(stage_occupancy) for stage, stage_occupancy in last]
        )
        entering = (
            stages.discount * stages.onward[self._final][:, stages.first_looping :].T @ arriving
        )
        visits = tail.visits(entering, stages.discount)
        found.use[:, stages.first_looping :] = tail.totals(visits, self._edges)[..., 1:]
        return on_pairs(problem.layout, tail.policy, visits).reshape(len(visits), -1)

    def solve(
        self, start: Start, guess: Guess | None = None, later_violation: float = 0.0
    ) -> HorizonMixture:
        """Find the prices and the best mixture, by `PriceSearch.run`."""
        rows, reach = self._search.rows, self._reach(start.shares)
        if self._tail is not None:
            self._tail.forget()
        unrecorded = np.zeros((0, 0))

        def respond(row_prices: Floats) -> Proposal[_Detail]:
            prices = rows.prices(row_prices)
            found = self._pass(prices, start.shares, reach, unrecorded)
            values = found.values / rows.unit
            detail = prices, found.first_actions
            return Proposal(row_prices, values, rows.totals(found.use), values.sum(), detail)

        return self._search.run(respond, start, guess, later_violation)

    def first(self, start: Start, mixture: HorizonMixture) -> Floats:
        """``[action, cell]``: the mixture's first step."""
        occupancy, cells = np.zeros(self.problem.layout.allowed.shape), np.flatnonzero(start.shares)
        groups, shares = self._groups[cells], start.shares[cells]
        for weights, (_, actions) in mixture.parts:
            occupancy[actions[cells], cells] += weights[groups] * shares
        return occupancy

    def occupancy_of(self, start: Start, mixture: HorizonMixture) -> Floats:
        """``[stage, action, cell]``. Proposals are solved again, as storing them takes memory."""
        stages, allowed = self.problem.stages, self.problem.layout.allowed
        occupancy, reach = np.zeros((len(stages), allowed.size)), self._reach(start.shares)
        for weights, (prices, _) in mixture.parts:
            self._pass(prices, weights[self._groups] * start.shares, reach, occupancy)
        occupancy /= stages.weights[:, None]
        return occupancy.reshape(-1, *allowed.shape)
