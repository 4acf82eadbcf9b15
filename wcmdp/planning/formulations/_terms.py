"""The sums that both programs are written in, built in bulk because that is ten times quicker."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import product
from typing import TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Counts
from wcmdp._util.errors import TooLargeError
from wcmdp.layout import FluidProblem, Layout
from wcmdp.solvers import sums

# The largest `flat_size`. Pyomo keeps a Python object for each coefficient, so this bounds the
# memory and the time of building a program.
MAX_NONZEROS = 5_000_000
_VARIABLE_SIZE = 5  # A Pyomo variable takes the memory of about this many coefficients.

Key: TypeAlias = tuple[Hashable, ...]
Sums: TypeAlias = dict[Key, LinearExpression]


def flat_size(problem: FluidProblem) -> int:
    """The memory that the Pyomo program takes, counted in coefficients."""
    variables = len(problem.stages) * int(np.count_nonzero(problem.layout.allowed))
    return problem.nonzeros + _VARIABLE_SIZE * variables


def _check_size(problem: FluidProblem) -> None:
    if flat_size(problem) > MAX_NONZEROS:
        raise TooLargeError(
            f"the linear program over {problem.steps:,} steps and {problem.layout.cells:,} states "
            f"has size {flat_size(problem):,}, past the limit of {MAX_NONZEROS:,}; shorten the "
            "horizon, or use method='decomposition'"
        )


def _stage_keys(problem: FluidProblem, signal_names: Sequence[str] | None) -> list[Key]:
    """``(step, signal)``, each left out where the program has none."""
    stages = problem.stages
    parts: list[Sequence[Hashable]] = [] if stages.is_steady else [stages.steps.tolist()]
    if signal_names is not None:
        parts.append([signal_names[signal] for signal in stages.signals])
    keys: list[Key] = [tuple(part[at] for part in parts) for at in range(len(stages))]
    if len(set(keys)) < len(keys):  # Stages that differ only in earlier signals.
        return [(*key, at) for at, key in enumerate(keys)]
    return keys


def _indicator(groups: Counts, count: int) -> csr_array:
    columns = np.arange(len(groups))
    return sparse.csr_array((np.ones(len(groups)), (groups, columns)), shape=(count, len(groups)))


def constraints(relations: Mapping[Key, object]) -> pyo.Constraint:
    """An indexed constraint, with its rows in this order."""
    by_index = {pyomo_index(key): relation for key, relation in relations.items()}
    return pyo.Constraint(list(by_index), rule=by_index or None)


def pyomo_index(key: Key) -> Hashable:
    """Pyomo's form of a key."""
    return key[0] if len(key) == 1 else key


class Occupancy:
    """Declares ``lp.y`` over the stages and the allowed pairs, and gives its sums by name."""

    def __init__(
        self, lp: pyo.ConcreteModel, problem: FluidProblem, signal_names: Sequence[str] | None
    ) -> None:
        _check_size(problem)
        layout, labels = problem.layout, problem.layout.labels
        self._problem, self._pairs = problem, np.flatnonzero(layout.allowed)
        actions, self._cells = np.divmod(self._pairs, layout.cells)
        names = list(product(*(axis.names for axis in labels.state_axes().values())))
        pair_keys = [
            (*names[cell][:-1], labels.actions.names[action], names[cell][-1])
            for action, cell in zip(actions.tolist(), self._cells.tolist(), strict=True)
        ]
        self.stages = _stage_keys(problem, signal_names)
        self.states: list[Key] = [names[cell] for cell in np.flatnonzero(layout.present)]
        self.types: list[Key] = (
            [(name,) for name in labels.types.names] if labels.types else [("all",)]
        )
        keys = [stage + pair for stage in self.stages for pair in pair_keys]
        lp.y = pyo.Var(keys, domain=pyo.NonNegativeReals)
        self._variables = list(lp.y.values())
        self._in_state = _indicator(self._cells, layout.cells)[layout.present]

    def at(self, stage: int) -> list[pyo.Var]:
        """One stage's variables, in the order of the pairs."""
        return self._variables[stage * len(self._pairs) : (stage + 1) * len(self._pairs)]

    def _sums(self, matrix: csr_array, keys: Sequence[Key]) -> Sums:
        named = [stage + key for stage in self.stages for key in keys]
        return dict(zip(named, sums(matrix, self._variables), strict=True))

    def _by_stage(self, block: Callable[[Layout], csr_array]) -> csr_array:
        """A block-diagonal matrix, with each stage's block made from the layout of its signal."""
        signals = self._problem.stages.signals.tolist()
        blocks = {signal: block(self._problem.layouts[signal]) for signal in set(signals)}
        return sparse.block_diag([blocks[signal] for signal in signals], format="csr")

    def _transitions(self, layout: Layout) -> csr_array:
        return layout.kernel[self._pairs].T.tocsr()[layout.present]

    def _from_earlier_stages(self, transitions: csr_array) -> csr_array:
        same_state = sparse.eye_array(len(self.states))
        return sparse.kron(self._problem.stages.backward, same_state, format="csr") @ transitions

    def reward(self) -> LinearExpression:
        """``r.y``, weighted over the stages, plus the terminal value after the last ones."""
        problem, nothing_later = self._problem, np.zeros((len(self.stages), 1))
        earned = []
        for stage, weight in enumerate(problem.stages.weights):
            rewards = problem.layout_at(stage).rewards
            if problem.stages.is_last[stage]:
                rewards = problem.q_values(stage, nothing_later)
            earned.append(weight * rewards.reshape(-1)[self._pairs])
        return sums(np.concatenate(earned)[None], self._variables)[0]

    def in_state(self) -> Sums:
        """``sum_a y[a, s]``, by stage and state."""
        return self._sums(self._by_stage(lambda _: self._in_state), self.states)

    def arriving(self) -> Sums:
        """``Phi(y)[s]`` of the stages before, by stage and state."""
        return self._sums(self._from_earlier_stages(self._by_stage(self._transitions)), self.states)

    def leaving_and_entering(self) -> tuple[Sums, Sums]:
        """`in_state` and `arriving` without the arms that stay, as ``1 - P[s, s]`` loses digits."""
        here, transitions = (
            self._by_stage(lambda _: self._in_state),
            self._by_stage(self._transitions),
        )
        arriving = self._from_earlier_stages(transitions)
        returning = np.repeat(self._problem.stages.backward.diagonal(), len(self._pairs))
        moving = (transitions - transitions.multiply(here)).sum(axis=0)
        leaving = here.multiply(1 - returning + returning * np.ravel(moving))
        entering = arriving - arriving.multiply(here)
        return self._sums(leaving, self.states), self._sums(entering, self.states)

    def of_type(self) -> Sums:
        """``sum y``, by stage and type."""
        members = _indicator(self._cells // self._problem.layout.states, len(self.types))
        return self._sums(self._by_stage(lambda _: members), self.types)

    def use(self) -> Sums:
        """``D.y``, by stage and resource."""
        names: list[Key] = [(entry.name,) for entry in self._problem.layout.resources]
        if not names:
            return {}
        use = self._by_stage(lambda layout: layout.sparse_use[:, self._pairs].tocsr())
        return self._sums(use, names)
