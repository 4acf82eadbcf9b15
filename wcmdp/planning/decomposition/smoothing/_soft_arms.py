"""How arms answer prices when they choose by a softmax, which makes the bound smooth in them."""

import attrs
import numpy as np
from scipy import special

from wcmdp._util.arrays import Array, Flags, Floats, typical
from wcmdp.layout import FluidProblem, Layout, Start, compact
from wcmdp.planning.single_arm import ALMOST_ONE, LoopingStages, resolve

_SMALLEST = 0.05  # No type's rewards count as smaller than this share of the usual ones.
_FAR = 30  # An action that is worse by this many heats has no chance, which also keeps exp quick.
_FEW_MOVING = 0.5  # Policy iteration goes on with the unsettled types alone, once they are so few.
_SETTLED, _MOST_ITERATIONS = 1e-6, 50  # For policy iteration; the first is relative to the rewards.


def _soft_best(worth: Floats, heat: Floats, present: Flags) -> tuple[Floats, Floats]:
    """The softened greatest of ``worth[action, cell]``, and each action's chance."""
    top = np.where(present, worth.max(axis=0), 0)
    chances = worth - top
    chances /= heat
    np.exp(np.maximum(chances, -_FAR, out=chances), out=chances)
    chances *= chances > 2 * np.exp(-_FAR)
    total = np.where(present, chances.sum(axis=0), 1)
    chances /= total
    return top + heat * np.log(total), chances


def _earned(net: Floats, heat: Floats, chances: Floats) -> Floats:
    """``[cell]``: a step's reward, with the bonus for choosing at random."""
    return (chances * np.where(chances > 0, net, 0) + heat * special.entr(chances)).sum(axis=0)


def _followed(
    layout: Layout, chances: Floats, factor: float, rhs: Floats, forward: bool = False
) -> Floats:
    """`resolve` for the policy that takes each action by ``chances[action, cell]``."""
    pairs = np.arange(chances.size).reshape(chances.shape).T.reshape(-1)
    starts = np.arange(0, len(pairs) + 1, len(chances))
    moves = compact(chances.T.reshape(-1), pairs, starts, len(pairs)) @ layout.kernel
    mixed = attrs.evolve(layout, kernel=compact(moves.data, moves.indices, moves.indptr, len(rhs)))
    return resolve(mixed, np.zeros(len(rhs), dtype=np.int64), factor, rhs, forward)


class SoftArms:
    """``heat`` is the difference of worth that arms overlook, as a share of their own rewards."""

    def __init__(self, problem: FluidProblem, unit: float) -> None:
        self._problem, layout, stages = problem, problem.layout, problem.stages
        best = np.where(layout.allowed, layout.rewards, -np.inf).max(axis=0)
        spans = layout.most_by_type(best) + layout.most_by_type(-layout.rewards.min(axis=0))
        self.sizes = np.maximum(spans / typical(spans), _SMALLEST) * unit  # [type]
        self._cell_sizes = layout.per_cell(self.sizes)
        self._factor = min(stages.discount, ALMOST_ONE)
        if stages.looping < len(stages):
            self._looping = LoopingStages(problem)
            self._joint_sizes = self._looping.joint.per_cell(self.sizes)
        self.forget()

    def forget(self) -> None:
        """Start the next policy iteration afresh."""
        stages = self._problem.stages
        self._endless: Floats = np.zeros((len(stages) - stages.looping) * len(self._cell_sizes))

    def endless_values(self, prices: Floats, heat: float) -> Floats | None:
        """``[joint cell]`` of the looping stages, if any, by policy iteration from the last."""
        if self._problem.stages.looping == len(self._problem.stages):
            return None
        net = self._looping.priced(prices)
        joint, sizes = self._looping.joint, self._joint_sizes
        cells: Array = np.arange(joint.cells)
        values = self._endless.copy()
        for _ in range(_MOST_ITERATIONS):
            worth = net + joint.expect(self._factor * values[cells])
            best, chances = _soft_best(worth, heat * sizes, joint.present)
            moving = joint.most_by_type(np.abs(best - values[cells]) / sizes) > _SETTLED
            if not moving.any():
                break
            if moving.mean() < _FEW_MOVING:
                own, joint = joint.per_cell(moving), joint.of_types(np.flatnonzero(moving))
                cells, sizes, net, chances = cells[own], sizes[own], net[:, own], chances[:, own]
            earned = _earned(net, heat * sizes, chances)
            values[cells] = _followed(joint, chances, self._factor, earned)
        self._endless = values
        return values

    def course(
        self, prices: Floats, heat: float, endless: Floats | None, start: Start | None
    ) -> tuple[float, Floats]:
        """What arms earn net of ``prices[stage, resource]``, and their weighted occupancy."""
        problem, stages, layout = self._problem, self._problem.stages, self._problem.layout
        values: Floats = np.zeros((len(stages), layout.cells))
        mass: Floats = np.zeros(values.shape)
        occupancy: Floats = np.empty((len(stages), *layout.allowed.shape))  # First, the chances.
        if endless is not None:
            looping, net = self._looping, self._looping.priced(prices)
            worth: Floats = net + looping.joint.expect(self._factor * endless)
            chances = _soft_best(worth, heat * self._joint_sizes, looping.joint.present)[1]
            values[stages.looping :] = looping.unfold(endless)
            occupancy[stages.looping :] = np.stack(list(map(looping.unfold, chances)), axis=1)

        def visits(entering: Floats, factor: float) -> Floats:
            found = _followed(looping.joint, chances, factor, looping.fold(entering), forward=True)
            return looping.unfold(found.clip(0))

        if start is None:
            mass[:] = stages.weights[:, None] * looping.settling(values, visits)
            earned = np.vdot(mass, looping.unfold(_earned(net, heat * self._joint_sizes, chances)))
            return float(earned), occupancy * mass[:, None]
        for stage in reversed(range(stages.looping)):
            own = problem.layout_at(stage)
            worth = own.expect(stages.discount * problem.ahead(stage, values))
            worth += own.priced(prices[stage])
            values[stage], occupancy[stage] = _soft_best(
                worth, heat * self._cell_sizes, own.present
            )
        mass[stages.first] = np.outer(stages.weights[stages.first], start.shares)
        for stage in range(stages.looping):
            occupancy[stage] *= mass[stage]
            if not stages.is_last[stage]:
                edges = slice(*stages.onward.indptr[stage : stage + 2])
                arriving = stages.discount * problem.layout_at(stage).advance(occupancy[stage])
                mass[stages.onward.indices[edges]] += np.outer(stages.onward.data[edges], arriving)
        if endless is not None:
            occupancy[stages.looping :] *= visits(mass[stages.looping :], self._factor)[:, None]
        return float(np.vdot(mass[stages.first], values[stages.first])), occupancy
