"""Each arm's entropy-regularised MDP, whose optimal policy is a softmax of its Q-values.

The maximum in the Bellman equation becomes a log-sum-exp. That can only raise the values, so the
Lagrangian bound stays valid, and it becomes a smooth function of the prices.
"""

import attrs
import numpy as np
from scipy import special

from wcmdp._util.arrays import Array, Flags, Floats, typical
from wcmdp.layout import FluidProblem, Layout, Start, compact
from wcmdp.planning.single_arm import ALMOST_ONE, LoopingStages, evaluate_policy

# A type's temperature follows the span of its rewards, which counts as at least this share of the
# typical span. Less would leave the bound nearly kinked; more would blur that type's choices.
_LEAST_SIZE = 0.05
# An action that is worse by this many temperatures gets probability 0, in place of about 1e-13.
# That also keeps exp quick.
_CUTOFF = 30
# Under this share of unconverged types, policy iteration goes on with those alone. That saves work
# in each iteration, and costs a copy of their transitions.
_FEW_UNCONVERGED = 0.5
_CONVERGED = 1e-6  # The Bellman residual that ends policy iteration, relative to a type's rewards.
_MOST_ITERATIONS = 50  # A safeguard: policy iteration is Newton's method, and needs far fewer.


def _softmax(q_values: Floats, temperature: Floats, present: Flags) -> tuple[Floats, Floats]:
    """The log-sum-exp of ``q_values[action, cell]`` over the actions, and the softmax policy."""
    top = np.where(present, q_values.max(axis=0), 0)
    policy = q_values - top
    policy /= temperature
    np.exp(np.maximum(policy, -_CUTOFF, out=policy), out=policy)
    policy *= policy > 2 * np.exp(-_CUTOFF)
    total = np.where(present, policy.sum(axis=0), 1)
    policy /= total
    return top + temperature * np.log(total), policy


def _regularised_reward(net: Floats, temperature: Floats, policy: Floats) -> Floats:
    """``[cell]``: a step's expected reward, plus the temperature times the policy's entropy."""
    return (policy * np.where(policy > 0, net, 0) + temperature * special.entr(policy)).sum(axis=0)


def _evaluate_randomised(
    layout: Layout, policy: Floats, factor: float, rhs: Floats, forward: bool = False
) -> Floats:
    """`evaluate_policy` for the probabilities ``policy[action, cell]``."""
    pairs = np.arange(policy.size).reshape(policy.shape).T.reshape(-1)
    starts = np.arange(0, len(pairs) + 1, len(policy))
    transitions = compact(policy.T.reshape(-1), pairs, starts, len(pairs)) @ layout.kernel
    mixed = attrs.evolve(
        layout, kernel=compact(transitions.data, transitions.indices, transitions.indptr, len(rhs))
    )
    return evaluate_policy(mixed, np.zeros(len(rhs), dtype=np.int64), factor, rhs, forward)


class SoftmaxArms:
    """Solves all arms at given prices. Temperatures are relative to each type's ``sizes``."""

    def __init__(self, problem: FluidProblem, unit: float) -> None:
        self._problem, layout, stages = problem, problem.layout, problem.stages
        best = np.where(layout.allowed, layout.rewards, -np.inf).max(axis=0)
        spans = layout.most_by_type(best) + layout.most_by_type(-layout.rewards.min(axis=0))
        self.sizes = np.maximum(spans / typical(spans), _LEAST_SIZE) * unit  # [type]
        self._cell_sizes = layout.per_cell(self.sizes)
        self._factor = min(stages.discount, ALMOST_ONE)
        if stages.first_looping < len(stages):
            self._looping = LoopingStages(problem)
            self._joint_sizes = self._looping.joint.per_cell(self.sizes)
        self.forget()

    def forget(self) -> None:
        """Start the next policy iteration afresh."""
        stages = self._problem.stages
        self._last_values: Floats = np.zeros(
            (len(stages) - stages.first_looping) * len(self._cell_sizes)
        )

    def solve_looping(self, prices: Floats, temperature: float) -> Floats | None:
        """``[joint cell]``: the values of the `LoopingStages`, or None if there are none.

        This is soft policy iteration, started from the values of the last call.
        """
        if self._problem.stages.first_looping == len(self._problem.stages):
            return None
        net = self._looping.priced(prices)
        joint, sizes = self._looping.joint, self._joint_sizes
        cells: Array = np.arange(joint.cells)
        values = self._last_values.copy()
        for _ in range(_MOST_ITERATIONS):
            q_values = net + joint.expect(self._factor * values[cells])
            best, policy = _softmax(q_values, temperature * sizes, joint.present)
            unconverged = joint.most_by_type(np.abs(best - values[cells]) / sizes) > _CONVERGED
            if not unconverged.any():
                break
            if unconverged.mean() < _FEW_UNCONVERGED:
                kept, joint = (
                    joint.per_cell(unconverged),
                    joint.of_types(np.flatnonzero(unconverged)),
                )
                cells, sizes, net, policy = cells[kept], sizes[kept], net[:, kept], policy[:, kept]
            earned = _regularised_reward(net, temperature * sizes, policy)
            values[cells] = _evaluate_randomised(joint, policy, self._factor, earned)
        self._last_values = values
        return values

    def trajectory(
        self, prices: Floats, temperature: float, looping_values: Floats | None, start: Start | None
    ) -> tuple[float, Floats]:
        """The regularised value at ``prices[stage, resource]``, and the weighted occupancy.

        ``looping_values`` are from `solve_looping`. ``start`` is None for the steady state.
        """
        problem, stages, layout = self._problem, self._problem.stages, self._problem.layout
        values: Floats = np.zeros((len(stages), layout.cells))
        mass: Floats = np.zeros(values.shape)
        occupancy: Floats = np.empty((len(stages), *layout.allowed.shape))  # At first, the policy.
        if looping_values is not None:
            first_looping, net = self._looping, self._looping.priced(prices)
            q_values: Floats = net + first_looping.joint.expect(self._factor * looping_values)
            policy = _softmax(
                q_values, temperature * self._joint_sizes, first_looping.joint.present
            )[1]
            values[stages.first_looping :] = first_looping.unfold(looping_values)
            occupancy[stages.first_looping :] = np.stack(
                list(map(first_looping.unfold, policy)), axis=1
            )

        def visits(entering: Floats, factor: float) -> Floats:
            found = _evaluate_randomised(
                first_looping.joint, policy, factor, first_looping.fold(entering), forward=True
            )
            return first_looping.unfold(found.clip(0))

        if start is None:
            mass[:] = stages.weights[:, None] * first_looping.stationary_mass(values, visits)
            earned = np.vdot(
                mass,
                first_looping.unfold(
                    _regularised_reward(net, temperature * self._joint_sizes, policy)
                ),
            )
            return float(earned), occupancy * mass[:, None]
        for stage in reversed(range(stages.first_looping)):
            stage_layout = problem.layout_at(stage)
            q_values = stage_layout.expect(stages.discount * problem.ahead(stage, values))
            q_values += stage_layout.priced(prices[stage])
            values[stage], occupancy[stage] = _softmax(
                q_values, temperature * self._cell_sizes, stage_layout.present
            )
        mass[stages.first] = np.outer(stages.weights[stages.first], start.shares)
        for stage in range(stages.first_looping):
            occupancy[stage] *= mass[stage]
            if not stages.is_last[stage]:
                edges = slice(*stages.onward.indptr[stage : stage + 2])
                arriving = stages.discount * problem.layout_at(stage).advance(occupancy[stage])
                mass[stages.onward.indices[edges]] += np.outer(stages.onward.data[edges], arriving)
        if looping_values is not None:
            occupancy[stages.first_looping :] *= visits(mass[stages.first_looping :], self._factor)[
                :, None
            ]
        return float(np.vdot(mass[stages.first], values[stages.first])), occupancy
