"""Running a block of replications together, as arrays."""

from collections.abc import Callable

import attrs
import numpy as np

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.errors import PolicyError
from wcmdp.control import PolicyLike, check_allocations, engine_of, solver_of_policy
from wcmdp.control.improvement import starting_counts
from wcmdp.layout import Moment, Population
from wcmdp.planning import FluidOptimum
from wcmdp.simulation._accumulator import Accumulator, Steps, signal_groups
from wcmdp.simulation._dynamics import CountedArms, SignalPaths, TrackedArms
from wcmdp.simulation._study import Study
from wcmdp.simulation._trajectories import Trajectories

# Steps are checked and summed in chunks, which costs far less than one by one. Both limits are set
# by judgement. This many entries of allocations keep a chunk under a megabyte.
_CHUNK_ENTRIES = 100_000
# Steps in a chunk: enough to share the cost of a call, yet a policy's fault is reported soon.
_LONGEST_CHUNK = 50


@attrs.frozen(eq=False)
class Outcome:
    """The results of one block. Rewards, use and budgets are per arm, weighted by the objective."""

    raw: Floats  # [replication]: the reward
    reduced: Floats  # [replication]: the reward less the control variate, with less variance
    use: Floats  # [replication, resource]
    budgets: Floats  # [replication, resource]
    overruns: Floats  # [replication, resource]: the share of steps past a soft budget
    drift: Floats  # [replication]: the part of the gain that is owed to the start, in reward units
    bound: float
    route: str | None
    horizon: int | None
    methods: set[str]
    allocations: Counts | None  # [replication, step, action, cell], if recorded
    signals: Counts | None  # [replication, step], if recorded
    end: Counts | None  # [replication, cell]: the counts after the last step, if recorded
    trajectories: Trajectories | None


class _Block:
    """The state of a block's replications: the arms, the signal, the balances and the engine."""

    def __init__(self, study: Study, policy: PolicyLike, block: int) -> None:
        self._population = population = study.population
        self.rows, solver = study.blocks()[block], solver_of_policy(policy)
        self.optimum = FluidOptimum(population, solver)
        arms_rng, policy_rng, start_rng, signal_rng, truth_rng = study.generators(block)
        self.truth, self._first_allocation = population, study.first_allocation
        if study.draw_true_model is not None:
            self.truth = Population(
                study.draw_true_model(truth_rng), population.arms, population.sizes
            )
        self.engine = engine_of(policy, study.believed, policy_rng, self.rows)
        self.signals = SignalPaths(population.chain, self.rows, signal_rng)
        counts = starting_counts(population, solver, self.signals.now, start_rng)
        self.arms = (TrackedArms if self.engine.by_arm else CountedArms)(
            self.truth, self.engine, counts, arms_rng
        )
        opening = population.opening_balance()
        self._balances = np.tile(np.zeros(0) if opening is None else opening, (self.rows, 1))
        # With a balance, the limits differ by replication and step, so no chunk shares one check.
        self._checks_each_step = population.has_balance

    def _moments(self, step: int, groups: list[tuple[int, Counts | slice]]) -> list[Moment]:
        """Group the replications to decide together: by signal, or singly with a balance."""
        if not self._population.has_balance:
            return [Moment(step, signal, None, rows) for signal, rows in groups]
        return [
            Moment(step, signal, self._balances[row].copy(), np.array([row]))
            for row, signal in enumerate(self.signals.now.tolist())
        ]

    def _step(self, step: int, allocations: Counts) -> None:
        """Decide one step into ``allocations[row, action, cell]``, then sample the transitions."""
        population, groups = self._population, self.signals.groups()
        for moment in self._moments(step, groups):
            fixed = None if step or self.engine.by_arm else self._first_allocation
            allocations[moment.rows] = self.arms.decide(moment) if fixed is None else fixed
            taken = allocations[moment.rows]
            if self._checks_each_step:
                check_allocations(population, taken, self.arms.counts[moment.rows], moment)
            if moment.balance is not None:
                self._balances[moment.rows] = population.balance_left_by(taken, moment)
        for signal, rows in groups:
            self.arms.advance(allocations, signal, rows)
        self.signals.advance()

    def run(self, first: int, count: int) -> Steps:
        """Take ``count`` steps, and check them."""
        layout = self._population.layout
        steps = Steps(
            first,
            np.empty((count, self.rows, *layout.allowed.shape), dtype=np.int64),
            np.empty((count + 1, self.rows, layout.cells), dtype=np.int64),
            np.empty((count + 1, self.rows), dtype=np.int64),
        )
        for at in range(count + 1):
            steps.counts[at], steps.signals[at] = self.arms.counts, self.signals.now
            if at < count:
                self._step(first + at, steps.allocations[at])
        if not self._checks_each_step:
            self._check(steps)
        return steps

    def _check(self, steps: Steps) -> None:
        """Raise `PolicyError` if any allocation in the chunk is infeasible."""
        shape = self._population.layout.allowed.shape
        numbers = steps.first + np.indices(steps.allocations.shape[:2])[0]
        for signal, where in signal_groups(steps.signals[:-1]):
            allocations = steps.allocations[where].reshape(-1, *shape)
            counts = steps.counts[:-1][where].reshape(-1, shape[1])
            fault = self._population.fault(allocations, counts, Moment(steps.first, signal))
            if fault is not None:
                raise PolicyError(f"at step {numbers[where].flat[fault[0]]} the policy {fault[1]}")


def run_block(
    study: Study, policy: PolicyLike, block: int, report: Callable[[float], None] | None = None
) -> Outcome:
    """Simulate one block. ``report`` is called after each chunk, with its share of the steps."""
    population, running = study.population, _Block(study, policy, block)
    sums, recorded = Accumulator(study, running.truth, running.optimum, running.rows), []
    trajectories = (
        Trajectories.empty(population.layout, running.rows, study.steps)
        if study.keeps_trajectories
        else None
    )
    chunk = min(_CHUNK_ENTRIES // (running.rows * population.layout.allowed.size), _LONGEST_CHUNK)
    chunk = 1 if population.deadline else max(chunk, 1)
    for first in range(0, study.steps, chunk):
        steps = running.run(first, min(chunk, study.steps - first))
        used, totals = sums.add(steps)
        if trajectories is not None:
            trajectories.add(population.layout, steps, used, totals)
        if study.record:
            recorded.append((steps.allocations, steps.signals[:-1]))
        if report is not None:
            report(len(steps.allocations) / study.steps)
    terminal = population.terminal * (study.steps == population.deadline)
    earned = sums.earned + running.arms.counts @ terminal
    allocations = signals = None
    if study.record:
        allocations, signals = (
            np.concatenate(chunks).swapaxes(0, 1) for chunks in zip(*recorded, strict=True)
        )
    return Outcome(
        earned / population.arms,
        (earned - sums.control_variate) / population.arms,
        sums.use / (population.arms * sums.weight),
        sums.budgets / (population.arms * sums.weight),
        sums.overruns / sums.weight,
        sums.drift / (population.arms * running.optimum.solution.scale.unit),
        running.optimum.solution.bound,
        running.engine.route,
        running.engine.horizon,
        running.engine.methods,
        allocations,
        signals,
        running.arms.counts if study.record else None,
        trajectories,
    )
