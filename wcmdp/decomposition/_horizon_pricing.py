"""What all arms do at given prices, by array operations, for the two programs."""

import attrs
import numpy as np

from wcmdp._arrays import Array
from wcmdp.decomposition._price_search import Answer, Decomposition, Mixture, decompose
from wcmdp.decomposition._single_arm import ALMOST_ONE, backward, best_values, priced, resolve
from wcmdp.layout import Horizon, Layout, Steady
from wcmdp.solvers import violation


class _Groups:
    """Runs of whole types, and their totals under a policy."""

    def __init__(self, layout: Layout, rows: int) -> None:
        self._layout, self._cells = layout, np.arange(layout.cells)
        # More groups mean fewer rounds but a larger master, which small models cannot repay.
        count = min(
            layout.types, int(np.clip(layout.cells // 40, 16, 100)), max(20_000 // max(rows, 1), 1)
        )
        self._edges = np.linspace(0, layout.types, count + 1).astype(int) * layout.states
        self._table = np.vstack([layout.rewards[None], layout.use]).reshape(-1, layout.allowed.size)

    def pairs(self, policy: Array) -> Array:
        """``[cell]``: the flat index of the pair that each cell takes."""
        return policy.astype(np.intp).clip(0) * self._layout.cells + self._cells

    def totals(self, pairs: Array, mass: Array) -> Array:
        """``[1 + resource, group]``: the reward, then the use."""
        return self.sums(self._table.take(pairs, axis=1) * mass)

    def sums(self, values: Array) -> Array:
        """``[..., cell]`` to ``[..., group]``."""
        return np.add.reduceat(values, self._edges[:-1], axis=-1)

    def occupancy(self, pairs: Array, mass: Array) -> Array:
        """``[action, cell]``: the mass put on its pairs."""
        occupancy = np.zeros(self._layout.allowed.size)
        occupancy[pairs] = mass
        return occupancy.reshape(self._layout.allowed.shape)

    def spread(self, weights: Array) -> Array:
        """``[group]`` to ``[cell]``."""
        return np.repeat(weights, np.diff(self._edges))


def lagrangian(problem: Horizon, prices: Array) -> tuple[Array, Array]:
    """One arm's values ``[step + 1, cell]`` and best actions ``[step, cell]`` at the prices."""
    layout, factor = problem.layout, problem.discount
    if not problem.tail:
        return backward(layout, prices, problem.terminal, factor)
    rewards = priced(layout, prices[-1])
    last, policy = best_values(layout, rewards, factor)
    # Whatever policy iteration left undone is added, so that the values are upper bounds.
    last = last + max((rewards + factor * layout.expect(last) - last).max(), 0) / (1 - factor)
    values, actions = backward(layout, prices[:-1], last, factor)
    return np.vstack([values, last]), np.vstack([actions, policy.clip(0).astype(actions.dtype)])


class HorizonPricing:
    """The finite-horizon problem by backward induction."""

    def __init__(self, problem: Horizon) -> None:
        self._problem, self._groups = problem, _Groups(problem.layout, problem.budgets.size)

    def _masses(self, start: Array, actions: Array) -> list[tuple[Array, Array]]:
        layout, factor, path = self._problem.layout, self._problem.discount, []
        for step, policy in enumerate(actions):
            if self._problem.tail and step == len(actions) - 1:
                start = resolve(
                    layout, policy.astype(int), factor, (1 - factor) * start, forward=True
                )
            path.append((self._groups.pairs(policy), start))
            if step < len(actions) - 1:
                start = layout.advance(self._groups.occupancy(*path[-1]))
        return path

    def solve(
        self,
        start: Array,
        settings: Decomposition,
        warm: tuple[Array, float] | None = None,
        leeway: float = 0.0,
    ) -> Mixture:
        """Find the prices, and the answers to combine."""
        problem, groups = self._problem, self._groups
        layout, weights = problem.layout, problem.weights
        ending = problem.discount**problem.steps * layout.expect(problem.terminal).reshape(-1)

        def respond(prices: Array) -> Answer:
            values, actions = lagrangian(problem, prices)
            path = self._masses(start, actions)
            totals = np.array([groups.totals(*stage) for stage in path]) * weights[:, None, None]
            rewards = totals[:, 0].sum(axis=0) + groups.sums(ending[path[-1][0]] * path[-1][1])
            use = totals[:, 1:].reshape(-1, len(rewards)).T
            return Answer(rewards, use, float(start @ values[0]), (prices, actions[0].copy()))

        least = weights.sum() * layout.rewards.min() + ending.min()
        return decompose(respond, layout, problem.budgets, weights, least, settings, warm, leeway)

    def first(self, start: Array, mixture: Mixture) -> Array:
        """``[action, cell]``: the combination's first step."""
        groups, occupancy = self._groups, np.zeros(self._problem.layout.allowed.shape)
        for weights, (_, policy) in mixture.parts:
            occupancy.reshape(-1)[groups.pairs(policy)] += groups.spread(weights) * start
        return occupancy

    def first_alone(
        self, start: Array, settings: Decomposition, warm: tuple[Array, float], leeway: float
    ) -> Array | None:
        """The first step with only its own prices searched, or None if the later ones are off.

        They are off if a later step misses a budget, or leaves a priced one, by over ``leeway``.
        """
        problem, (prices, box) = self._problem, warm
        layout, later = problem.layout, attrs.evolve(problem, budgets=problem.budgets[1:])
        values, actions = lagrangian(later, prices[1:])
        now = HorizonPricing(Horizon(layout, problem.budgets[:1], values[0], problem.discount))
        first = now.first(start, now.solve(start, settings, (prices[:1], box)))
        path = self._masses(layout.advance(first), actions)
        excess = [self._groups.totals(*stage)[1:].sum(axis=1) for stage in path] - later.budgets
        missed = violation(np.where(prices[1:] == 0, layout.signs, 0), excess)
        return first if (missed < leeway).all() else None

    def whole(self, start: Array, mixture: Mixture) -> Array:
        """``[step, action, cell]``. Answers are recomputed: keeping them all costs too much."""
        occupancy = np.zeros((self._problem.steps, *self._problem.layout.allowed.shape))
        for weights, (prices, _) in mixture.parts:
            actions = lagrangian(self._problem, prices)[1]
            path = self._masses(self._groups.spread(weights) * start, actions)
            for stage, (pairs, mass) in zip(occupancy, path, strict=True):
                stage.reshape(-1)[pairs] += mass
        return occupancy


def _per_type(layout: Layout, values: Array) -> Array:
    return layout.by_type(np.where(layout.present, values, -np.inf)).max(axis=1)


def gains(layout: Layout, rewards: Array, storage: Array) -> Array:
    """``[type]``: an upper bound on each type's average reward, valid for any ``storage``."""
    return _per_type(layout, (rewards + layout.expect(storage)).max(axis=0) - storage)


class SteadyPricing:
    """The relaxation by policy iteration."""

    def __init__(self, problem: Steady) -> None:
        self._problem, self._groups = problem, _Groups(problem.layout, problem.budgets.size)
        self._policy: Array | None = None

    def _bias(self, rewards: Array) -> tuple[Array, Array]:
        layout = self._problem.layout
        values, self._policy = best_values(layout, rewards, ALMOST_ONE, self._policy)
        return values - np.repeat(_per_type(layout, values), layout.states), self._policy

    def _respond(self, prices: Array) -> Answer:
        layout, shares = self._problem.layout, self._problem.shares
        rewards = priced(layout, prices[0])
        bias, policy = self._bias(rewards)
        best = layout.by_type(np.where(layout.present, bias, -np.inf)).argmax(axis=1)
        source = np.zeros(layout.cells)
        source[np.arange(layout.types) * layout.states + best] = 1
        mass = layout.by_type(resolve(layout, policy, ALMOST_ONE, source, forward=True).clip(0))
        mass = (mass * (shares / mass.sum(axis=1))[:, None]).reshape(-1)
        totals = self._groups.totals(self._groups.pairs(policy), mass)
        value = float(shares @ gains(layout, rewards, bias))
        return Answer(totals[0], totals[1:].T, value, (policy.astype(np.int32), mass))

    def solve(self, settings: Decomposition) -> tuple[Array, Array, Array, bool]:
        """Return the occupancy, the prices, the storage, and whether the budgets are met."""
        layout, groups = self._problem.layout, self._groups
        mixture = decompose(
            self._respond, layout, self._problem.budgets, np.ones(1), layout.rewards.min(), settings
        )
        occupancy = np.zeros(layout.allowed.shape)
        for weights, (policy, mass) in mixture.parts:
            occupancy.reshape(-1)[groups.pairs(policy)] += groups.spread(weights) * mass
        rewards = priced(layout, mixture.prices[0])
        storage, _ = self._bias(rewards)
        if storage[layout.present].min() < -1e5:
            # Traps are infinitely bad in the long run. The least dual solution is finite there.
            net = rewards - np.repeat(gains(layout, rewards, storage), layout.states) - 1e-9
            storage, _ = best_values(layout, net, ALMOST_ONE, stop=np.zeros(layout.cells))
        return occupancy, mixture.prices[0], storage, bool(np.isfinite(mixture.gap))
