"""What all arms do at given prices, by array operations, for the two programs."""

import attrs
import numpy as np

from wcmdp._arrays import Array
from wcmdp.decomposition._price_search import Answer, Decomposition, Mixture, decompose
from wcmdp.decomposition._single_arm import ALMOST_ONE, backward, best_values, priced, resolve
from wcmdp.layout import Flat, Horizon, Steady
from wcmdp.solvers import violation


class _Groups:
    """Runs of whole types, and their totals under a policy."""

    def __init__(self, flat: Flat, rows: int) -> None:
        self._flat, self._cells = flat, np.arange(flat.cells)
        # More groups mean fewer rounds but a larger master, which small models cannot repay.
        count = min(
            flat.kinds, int(np.clip(flat.cells // 40, 16, 100)), max(20_000 // max(rows, 1), 1)
        )
        self._edges = np.linspace(0, flat.kinds, count + 1).astype(int) * flat.states
        self._table = np.vstack([flat.rewards[None], flat.use]).reshape(-1, flat.allowed.size)

    def pairs(self, policy: Array) -> Array:
        """``[cell]``: the flat index of the pair that each cell takes."""
        return policy.astype(np.intp).clip(0) * self._flat.cells + self._cells

    def totals(self, pairs: Array, mass: Array) -> Array:
        """``[1 + resource, group]``: the reward, then the use."""
        return self.sums(self._table.take(pairs, axis=1) * mass)

    def sums(self, values: Array) -> Array:
        """``[..., cell]`` to ``[..., group]``."""
        return np.add.reduceat(values, self._edges[:-1], axis=-1)

    def occupancy(self, pairs: Array, mass: Array) -> Array:
        """``[action, cell]``: the mass put on its pairs."""
        occupancy = np.zeros(self._flat.allowed.size)
        occupancy[pairs] = mass
        return occupancy.reshape(self._flat.allowed.shape)

    def spread(self, weights: Array) -> Array:
        """``[group]`` to ``[cell]``."""
        return np.repeat(weights, np.diff(self._edges))


def lagrangian(problem: Horizon, prices: Array) -> tuple[Array, Array]:
    """One arm's values ``[step + 1, cell]`` and best actions ``[step, cell]`` at the prices."""
    flat, factor = problem.flat, problem.discount
    if not problem.tail:
        return backward(flat, prices, problem.terminal, factor)
    rewards = priced(flat, prices[-1])
    last, policy = best_values(flat, rewards, factor)
    # Whatever policy iteration left undone is added, so that the values are upper bounds.
    last = last + max((rewards + factor * flat.expect(last) - last).max(), 0) / (1 - factor)
    values, actions = backward(flat, prices[:-1], last, factor)
    return np.vstack([values, last]), np.vstack([actions, policy.clip(0).astype(actions.dtype)])


class HorizonPricing:
    """The finite-horizon problem by backward induction."""

    def __init__(self, problem: Horizon) -> None:
        self._problem, self._groups = problem, _Groups(problem.flat, problem.budgets.size)

    def _masses(self, start: Array, actions: Array) -> list[tuple[Array, Array]]:
        flat, factor, path = self._problem.flat, self._problem.discount, []
        for step, policy in enumerate(actions):
            if self._problem.tail and step == len(actions) - 1:
                start = resolve(
                    flat, policy.astype(int), factor, (1 - factor) * start, forward=True
                )
            path.append((self._groups.pairs(policy), start))
            if step < len(actions) - 1:
                start = flat.advance(self._groups.occupancy(*path[-1]))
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
        flat, weights = problem.flat, problem.weights
        ending = problem.discount**problem.steps * flat.expect(problem.terminal).reshape(-1)

        def respond(prices: Array) -> Answer:
            values, actions = lagrangian(problem, prices)
            path = self._masses(start, actions)
            totals = np.array([groups.totals(*stage) for stage in path]) * weights[:, None, None]
            rewards = totals[:, 0].sum(axis=0) + groups.sums(ending[path[-1][0]] * path[-1][1])
            use = totals[:, 1:].reshape(-1, len(rewards)).T
            return Answer(rewards, use, float(start @ values[0]), (prices, actions[0].copy()))

        least = weights.sum() * flat.rewards.min() + ending.min()
        return decompose(respond, flat, problem.budgets, weights, least, settings, warm, leeway)

    def first(self, start: Array, mixture: Mixture) -> Array:
        """``[action, cell]``: the combination's first step."""
        groups, occupancy = self._groups, np.zeros(self._problem.flat.allowed.shape)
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
        flat, later = problem.flat, attrs.evolve(problem, budgets=problem.budgets[1:])
        values, actions = lagrangian(later, prices[1:])
        now = HorizonPricing(Horizon(flat, problem.budgets[:1], values[0], problem.discount))
        first = now.first(start, now.solve(start, settings, (prices[:1], box)))
        path = self._masses(flat.advance(first), actions)
        excess = [self._groups.totals(*stage)[1:].sum(axis=1) for stage in path] - later.budgets
        missed = violation(np.where(prices[1:] == 0, flat.signs, 0), excess)
        return first if (missed < leeway).all() else None

    def whole(self, start: Array, mixture: Mixture) -> Array:
        """``[step, action, cell]``. Answers are recomputed: keeping them all costs too much."""
        occupancy = np.zeros((self._problem.steps, *self._problem.flat.allowed.shape))
        for weights, (prices, _) in mixture.parts:
            actions = lagrangian(self._problem, prices)[1]
            path = self._masses(self._groups.spread(weights) * start, actions)
            for stage, (pairs, mass) in zip(occupancy, path, strict=True):
                stage.reshape(-1)[pairs] += mass
        return occupancy


def _per_type(flat: Flat, values: Array) -> Array:
    return flat.by_type(np.where(flat.present, values, -np.inf)).max(axis=1)


def gains(flat: Flat, rewards: Array, storage: Array) -> Array:
    """``[type]``: an upper bound on each type's average reward, valid for any ``storage``."""
    return _per_type(flat, (rewards + flat.expect(storage)).max(axis=0) - storage)


class SteadyPricing:
    """The relaxation by policy iteration."""

    def __init__(self, problem: Steady) -> None:
        self._problem, self._groups = problem, _Groups(problem.flat, problem.budgets.size)
        self._policy: Array | None = None

    def _bias(self, rewards: Array) -> tuple[Array, Array]:
        flat = self._problem.flat
        values, self._policy = best_values(flat, rewards, ALMOST_ONE, self._policy)
        return values - np.repeat(_per_type(flat, values), flat.states), self._policy

    def _respond(self, prices: Array) -> Answer:
        flat, shares = self._problem.flat, self._problem.shares
        rewards = priced(flat, prices[0])
        bias, policy = self._bias(rewards)
        best = flat.by_type(np.where(flat.present, bias, -np.inf)).argmax(axis=1)
        source = np.zeros(flat.cells)
        source[np.arange(flat.kinds) * flat.states + best] = 1
        mass = flat.by_type(resolve(flat, policy, ALMOST_ONE, source, forward=True).clip(0))
        mass = (mass * (shares / mass.sum(axis=1))[:, None]).reshape(-1)
        totals = self._groups.totals(self._groups.pairs(policy), mass)
        value = float(shares @ gains(flat, rewards, bias))
        return Answer(totals[0], totals[1:].T, value, (policy.astype(np.int32), mass))

    def solve(self, settings: Decomposition) -> tuple[Array, Array, Array, bool]:
        """Return the occupancy, the prices, the storage, and whether the budgets are met."""
        flat, groups = self._problem.flat, self._groups
        mixture = decompose(
            self._respond, flat, self._problem.budgets, np.ones(1), flat.rewards.min(), settings
        )
        occupancy = np.zeros(flat.allowed.shape)
        for weights, (policy, mass) in mixture.parts:
            occupancy.reshape(-1)[groups.pairs(policy)] += groups.spread(weights) * mass
        rewards = priced(flat, mixture.prices[0])
        storage, _ = self._bias(rewards)
        if storage[flat.present].min() < -1e5:
            # Traps are infinitely bad in the long run. The least dual solution is finite there.
            net = rewards - np.repeat(gains(flat, rewards, storage), flat.states) - 1e-9
            storage, _ = best_values(flat, net, ALMOST_ONE, stop=np.zeros(flat.cells))
        return occupancy, mixture.prices[0], storage, bool(np.isfinite(mixture.gap))
