"""One arm's value function at given prices, and the Lagrangian bound that follows from it.

Charging each arm for its use of the resources decouples the arms. By weak duality, one arm's
optimal value plus the priced budgets bounds the relaxation, at any prices of the right signs. No
solver's tolerance enters here, so this bound also certifies every solver's answer.
"""

from collections.abc import Callable

import attrs
import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Array, Counts, Flags, Floats, sample_of
from wcmdp._util.errors import TooLargeError
from wcmdp.layout import FluidProblem, Layout, Start, compact
from wcmdp.model import axis_of
from wcmdp.planning.single_arm._policy_iteration import ALMOST_ONE, best_values, evaluate_policy
from wcmdp.solvers import FEASIBLE

_MAX_TRANSITIONS = 100_000_000  # Of the joint chain of arm and signal: over a gigabyte of memory.
# A *trap* is a set of states with a lower long-run gain than others of the same type. This
# difference of gains, in reward units, counts as one; it must exceed the error of `ALMOST_ONE`.
_TRAP_GAIN = 1e-4
# A trap has a bias of about its loss of gain over `1 - ALMOST_ONE`. Under this bias, in reward
# units, the test for traps and its linear solves are skipped.
_FAR_APART = 1e5
# How often that test averages over time. Each time all but removes what is left of a one-off cost.
_AVERAGINGS = 3
_ROUNDING = 8 * np.finfo(float).eps  # Absorbs the relative rounding error of a Bellman backup.


class LoopingStages:
    """The infinite-horizon part of a problem, as one MDP whose state is a stage and a cell.

    The *looping* stages are all those of the steady state, or the tail of a discounted problem.
    There are several only with a signal. ``joint`` is the MDP, and its states are the *joint
    cells*.
    """

    def __init__(self, problem: FluidProblem) -> None:
        self._problem, self._layout = problem, problem.layout
        self._stages = range(problem.stages.first_looping, len(problem.stages))
        self._policy: Counts | None = None
        self.joint = (
            problem.layout_at(self._stages[0]) if len(self._stages) == 1 else self._joined()
        )

    def _joined(self) -> Layout:
        """The product of the signal's chain and the arm's transitions."""
        layout, stages, count = self._layout, self._problem.stages, len(self._stages)
        edges = stages.onward[stages.first_looping :, stages.first_looping :].tocoo()
        if edges.nnz * layout.kernel.nnz > _MAX_TRANSITIONS:
            raise TooLargeError(
                f"the arms' transitions times the signal's pass the limit of {_MAX_TRANSITIONS:,}"
            )
        place = self.unfold(np.arange(count * layout.cells))  # [stage, cell]: the joint cell
        parts = []
        for now, then, probability in zip(edges.row, edges.col, edges.data, strict=True):
            transitions = self._problem.layout_at(self._stages[now]).kernel.tocoo()
            actions, cells = np.divmod(transitions.row, layout.cells)
            rows = actions * np.int64(place.size) + place[now, cells]
            parts.append((probability * transitions.data, rows, place[then, transitions.col]))
        probabilities, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        kernel = sparse.csr_array(
            (probabilities, (rows, columns)), (layout.actions * place.size, place.size)
        )
        allowed = self.fold(np.array([layout.allowed] * count))
        return attrs.evolve(
            layout,
            labels=attrs.evolve(
                layout.labels, states=axis_of(None, count * layout.states, "state")
            ),
            kernel=compact(kernel.data, kernel.indices, kernel.indptr, place.size),
            rewards=np.zeros(allowed.shape),
            draws=np.zeros((0, *allowed.shape)),
            owners=layout.owners[:0],
            allowed=allowed,
        )

    def fold(self, values: Array) -> Array:
        """``[stage, ..., cell]`` to ``[..., joint cell]``."""
        return np.moveaxis(self._layout.by_type(values), 0, -2).reshape(*values.shape[1:-1], -1)

    def unfold(self, values: Array) -> Array:
        """``[joint cell]`` to ``[stage, cell]``."""
        by_type = values.reshape(self._layout.types, len(self._stages), -1)
        return by_type.swapaxes(0, 1).reshape(len(self._stages), -1)

    def priced(self, prices: Floats) -> Floats:
        """``[action, joint cell]``: the rewards net of ``prices[stage, resource]``."""
        each = [self._problem.layout_at(stage).priced(prices[stage]) for stage in self._stages]
        return each[0] if len(each) == 1 else self.fold(np.array(each))

    def forget(self) -> None:
        """Start the next policy iteration afresh, so that earlier solves do not break its ties."""
        self._policy = None

    @property
    def policy(self) -> Counts:
        """``[stage, cell]``: the best actions at the last prices."""
        assert self._policy is not None
        return self.unfold(self._policy.clip(0))

    def discounted_values(self, prices: Floats) -> Floats:
        """``[stage, cell]``: an upper bound on the optimal values at these prices.

        Adding the Bellman residual over ``1 - discount`` covers any error of policy iteration.
        """
        joint, factor, rewards = self.joint, self._problem.stages.discount, self.priced(prices)
        values, self._policy = best_values(joint, rewards, factor, self._policy)
        residual = (rewards + factor * joint.expect(values) - values).max(axis=0)
        residual = (residual - _ROUNDING * np.abs(values)).max()
        return self.unfold(values + max(residual, 0) / (1 - factor))

    def bias(self, prices: Floats) -> Floats:
        """``[stage, cell]``: the bias, or relative value, of the optimal average-reward policy."""
        rewards = self.priced(prices)
        best = sample_of(rewards.max(axis=0)[self.joint.present])
        rewards -= best[np.abs(best).argmin()]  # A large constant would cost digits.
        values, self._policy = best_values(self.joint, rewards, ALMOST_ONE, self._policy)
        by_type = self._layout.by_type(self.unfold(values))
        sizes = np.where(self._layout.by_type(self._layout.present), np.abs(by_type), np.inf)
        centre = np.take_along_axis(by_type, sizes.argmin(axis=2)[..., None], axis=2)
        return np.where(self._layout.present, (by_type - centre).reshape(len(by_type), -1), 0)

    def storage(self, prices: Floats, unit: float) -> Floats:
        """As `bias`, but of moderate size in traps, whose true bias is minus infinity."""
        bias = self.bias(prices)
        if np.abs(bias).max() < _FAR_APART * unit or not self._has_traps(bias, unit):
            return bias
        # Take the least non-negative solution of the dual's inequalities. It is the value of an
        # optimal stopping problem with the rewards less the gain, and 0 for stopping.
        mean = self._layout.per_cell(
            self._problem.stages.weights @ gains(self._problem, prices, bias)
        )
        net = self.priced(prices) - self.fold(np.array([mean] * len(bias))) - FEASIBLE * unit
        stop = np.zeros(self.joint.cells)
        return self.unfold(best_values(self.joint, net, ALMOST_ONE, stop=stop)[0])

    def _has_traps(self, bias: Floats, unit: float) -> bool:
        """Whether the optimal gain differs between the states of a type.

        ``(1 - discount) bias`` holds the differences of gain, and any huge one-off cost. Averaging
        it over time under the policy removes the second and keeps the first.
        """
        assert self._policy is not None
        complement = 1 - ALMOST_ONE
        gain_offsets = self.fold(complement * bias)
        for _ in range(_AVERAGINGS):
            gain_offsets = complement * evaluate_policy(
                self.joint, self._policy, ALMOST_ONE, gain_offsets
            )
        by_stage, layout = self.unfold(gain_offsets), self._layout
        return bool(
            (layout.most_by_type(by_stage) + layout.most_by_type(-by_stage)).max()
            > _TRAP_GAIN * unit
        )

    def extended_to_unvisited(
        self, prices: Floats, values: Floats, visited: Flags, floor: float
    ) -> Floats:
        """Keep ``values`` where ``visited``, and solve the Bellman equation elsewhere.

        Another cell gets the value of the best way to reach a visited one, or ``floor`` if more.
        """
        levels = self._layout.per_cell(gains(self._problem, prices, values))
        net, known = self.priced(prices) - self.fold(levels), self.fold(visited)
        stop = np.where(known, self.fold(values), floor)
        return self.unfold(
            best_values(self.joint, np.where(known, -np.inf, net), ALMOST_ONE, stop=stop)[0]
        )

    def stationary_mass(self, bias: Floats, visits: Callable[[Floats, float], Floats]) -> Floats:
        """``[stage, cell]``: the stationary distribution of the policy with these `visits`.

        Arms start in the state of greatest bias, so a multichain arm ends in its best recurrent
        class.
        """
        layout, weights = self._layout, self._problem.stages.weights
        best = layout.by_type(np.where(layout.present, bias, -np.inf)).argmax(axis=2)
        source = np.where(best[..., None] == np.arange(layout.states), weights[:, None, None], 0)
        found = layout.by_type(visits(source.reshape(bias.shape), ALMOST_ONE))
        return (found * (self._problem.shares / found.sum(axis=2))[..., None]).reshape(bias.shape)

    def totals(self, mass: Floats, edges: Counts) -> Floats:
        """``[group, stage, 1 + resource]``: the reward and use of ``mass[stage, cell]``.

        Arms follow `policy`, and ``edges`` are the boundaries of the groups of cells.
        """
        found, cells = [], np.arange(self._layout.cells)
        for stage, policy, stage_mass in zip(self._stages, self.policy, mass, strict=True):
            layout, pairs = self._problem.layout_at(stage), policy * len(cells) + cells
            tables = layout.rewards, *layout.use
            found.append(
                [np.add.reduceat(table.take(pairs) * stage_mass, edges[:-1]) for table in tables]
            )
        return np.moveaxis(np.array(found), 2, 0)

    def visits(self, entering: Floats, factor: float) -> Floats:
        """``[stage, cell]``: discounted visits under `policy`, by arms that enter as given."""
        assert self._policy is not None
        found = evaluate_policy(self.joint, self._policy, factor, self.fold(entering), forward=True)
        return self.unfold(found.clip(0))


def on_pairs(layout: Layout, policy: Array, mass: Floats) -> Floats:
    """``[stage, action, cell]``: ``mass[stage, cell]`` on the actions ``policy[stage, cell]``."""
    return np.where(policy[:, None] == np.arange(layout.actions)[:, None], mass[:, None], 0)


def values_at(problem: FluidProblem, prices: Floats, unit: float = 1.0) -> Floats:
    """``[stage, cell]``: one arm's optimal value when it pays ``prices[stage, resource]``.

    Looping stages are solved by policy iteration, and those before them by backward induction.
    """
    stages, present = problem.stages, problem.layout.present
    if stages.is_steady:
        return LoopingStages(problem).storage(prices, unit)
    values = np.zeros((len(stages), problem.layout.cells))
    if stages.first_looping < len(stages):
        values[stages.first_looping :] = LoopingStages(problem).discounted_values(prices)
    for stage in reversed(range(stages.first_looping)):
        layout = problem.layout_at(stage)
        q_values = layout.expect(stages.discount * problem.ahead(stage, values))
        q_values += layout.priced(prices[stage])
        values[stage] = np.where(present, q_values.max(axis=0), 0)
    return values


def gains(problem: FluidProblem, prices: Floats, storage: Floats) -> Floats:
    """``[stage, type]``: the greatest ``r - prices.D + P storage - storage`` over the pairs.

    The storage terms telescope over time. So the weighted sum of these bounds one arm's average
    reward net of the prices, whatever ``storage[stage, cell]`` is.
    """
    found = []
    for stage, current in enumerate(storage):
        layout = problem.layout_at(stage)
        q_values = layout.expect(problem.ahead(stage, storage))
        q_values += layout.priced(prices[stage])
        found.append(
            layout.most_by_type(q_values.max(axis=0) - current - _ROUNDING * np.abs(current))
        )
    return np.array(found)


def lagrangian_bound(
    problem: FluidProblem, prices: Floats, values: Floats, start: Start | None
) -> float:
    """The bound by weak duality: an arm's value net of the prices, plus the priced budgets.

    From a ``start``, ``values`` must be the `values_at` these prices. In the steady state any
    values give a valid bound, and the optimal storage gives the tightest.
    """
    weights, first = problem.stages.weights, problem.stages.first
    if start is None:
        earned = weights @ gains(problem, prices, values) @ problem.shares
    else:
        earned = weights[first] @ values[first] @ start.shares
    return float(earned) + problem.budget_value(prices, start)


def centred(problem: FluidProblem, storage: Floats, occupancy: Floats) -> Floats:
    """Shift each type's storage to be 0 in its most occupied state, where digits matter most."""
    layout = problem.layout
    fullest = layout.by_type(np.where(layout.present, occupancy.sum(axis=1), -1)).argmax(axis=2)
    level = np.take_along_axis(layout.by_type(storage), fullest[..., None], axis=2)[..., 0]
    return np.where(layout.present, storage - layout.per_cell(problem.stages.weights @ level), 0)
