"""The relaxation (5) by decomposition, with policy iteration for the arms' subproblems."""

from typing import TypeAlias

import numpy as np

from wcmdp._util.arrays import Array, Floats
from wcmdp.layout import FluidProblem
from wcmdp.planning.decomposition._master import Proposal
from wcmdp.planning.decomposition._price_search import Guess, Mixture, PriceSearch, group_edges
from wcmdp.planning.decomposition._settings import Decomposition
from wcmdp.planning.single_arm import LoopingStages, gains, on_pairs
from wcmdp.solvers import Solver

_Detail: TypeAlias = tuple[Array, Floats]  # [stage, cell]: a policy, and its stationary mass.


class SteadyPricing:
    """Solves one relaxation."""

    def __init__(
        self, problem: FluidProblem, unit: float, settings: Decomposition, solver: Solver
    ) -> None:
        self._problem, self._edges = problem, group_edges(problem)
        self._search = PriceSearch(problem, unit, settings, solver)
        self._arms = LoopingStages(problem)

    def _respond(self, row_prices: Floats) -> Proposal[_Detail]:
        """Each arm's best average-reward policy at these prices, with its reward and use."""
        problem, rows = self._problem, self._search.rows
        prices, weights = rows.prices(row_prices), problem.stages.weights
        bias = self._arms.bias(prices)
        mass = self._arms.stationary_mass(bias, self._arms.visits)
        totals = self._arms.totals(weights[:, None] * mass, self._edges)
        use = rows.totals(totals[..., 1:])
        values = totals[..., 0].sum(axis=1) / rows.unit - use @ row_prices
        most = weights @ gains(problem, prices, bias) @ problem.shares / rows.unit
        detail = self._arms.policy.astype(np.uint16), mass
        return Proposal(row_prices, values, use, float(most), detail)

    def solve(self, guess: Guess | None) -> tuple[Mixture[_Detail], Floats, Floats]:
        """Return the mixture, its ``[stage, action, cell]`` occupancy, and the storage."""
        mixture, layout = self._search.run(self._respond, None, guess), self._problem.layout
        occupancy = np.zeros((len(self._problem.stages), *layout.allowed.shape))
        for weights, (policy, mass) in mixture.parts:
            occupancy += on_pairs(layout, policy, np.repeat(weights, np.diff(self._edges)) * mass)
        return mixture, occupancy, self._arms.storage(mixture.prices, self._search.rows.unit)
