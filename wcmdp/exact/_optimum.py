"""The optimal policy on counts, by backward induction or policy iteration.

A state is *dead* if every policy risks reaching from it a state with no feasible action. Its value
is minus infinity.
"""

import attrs
import numpy as np
from numpy.random import Generator

from wcmdp._util.arrays import Array, Counts, read_only
from wcmdp._util.chains import discounted, gain_and_bias
from wcmdp._util.errors import InfeasibleError, NotApplicableError, SolverError, listed
from wcmdp.control import Engine, Policy, ProposingEngine
from wcmdp.control.one_step import best_allocation
from wcmdp.exact._choices import JointChoices
from wcmdp.exact._evaluate import Evaluation
from wcmdp.exact._space import Space, joint_start, spaces_of, too_large
from wcmdp.layout import Moment, Population, population_of
from wcmdp.model import Model
from wcmdp.planning.single_arm import scale_of

# These three are set by judgement.
_MAX_TABLE = 50_000_000  # Entries of the optimal policy's table: 400 MB.
# Sweeps of value iteration after the last one that finds a dead state. Each is cheaper than
# evaluating a policy, and gives policy iteration a better start.
_SWEEPS = 10
_MOST_ITERATIONS = 200  # Must far exceed what policy iteration needs; it stops cycling.
# A smaller improvement than these absorb may be rounding error, on which iteration could cycle.
_REWARD_NOISE = 1e-11  # Relative to the reward unit.
_BIAS_NOISE = 1e-12  # Relative to the reward and the bias that are compared.
_FLOAT_NOISE = 1e-14  # Relative to the size of the gain, with any constant in the rewards.


@attrs.frozen(eq=False)
class _TabularPolicy(Policy):
    """An allocation by step, signal and count state; all zeros in a dead state."""

    allocations: Array = attrs.field(repr=False, converter=read_only)
    sizes: tuple[int, ...]
    name = "exact optimum"

    def start_engine(self, population: Population, rng: Generator, replications: int) -> Engine:
        shape = (
            population.deadline or 1,
            len(population.layouts),
            *population.layout.allowed.shape,
        )
        if tuple(population.sizes) != self.sizes or shape != self.allocations[:, :, 0].shape:
            raise NotApplicableError(
                f"this optimal policy is for {sum(self.sizes)} arms of the model it was computed on"
            )
        return _TabularEngine(population, rng, self.allocations)


class _TabularEngine(ProposingEngine):
    method = "exact optimum"

    def __init__(self, population: Population, rng: np.random.Generator, table: Array) -> None:
        super().__init__(population, rng)
        self._space, self._table = Space(population), table

    def allocate(self, counts: Counts, moment: Moment) -> Counts:
        table = self._table[min(moment.step, len(self._table) - 1), moment.signal]
        found = table[self._space.number(counts)]
        for row in np.flatnonzero(~found.any(axis=(1, 2))):
            raise _dead_end_error(self.population, counts[row], moment)
        return found


def _dead_end_error(population: Population, counts: Counts, moment: Moment) -> InfeasibleError:
    """The error for a dead state. If no action is feasible even now, that error is raised."""
    best_allocation(population, counts, moment, population.layout.rewards)
    return InfeasibleError(
        "from these states, every policy risks reaching states where no whole-arm action meets "
        "the budgets of "
        f"{listed(entry.name for entry in population.layout.resources)}; to make a budget "
        "soft, give it hold='average' or penalty="
    )


def _greedy(choices: JointChoices, step: int, values: Array, dead: Array) -> tuple[Array, Array]:
    """One Bellman backup, among the actions that cannot lead to a dead state."""
    if not dead.any():
        return choices.best(step, [values], lambda _, reward, next_value: reward + next_value)
    return choices.best(
        step,
        [np.where(dead, 0, values), dead.astype(float)],
        lambda _, reward, next_value, risk: np.where(risk > 0, -np.inf, reward + next_value),
    )


def _backward_induction(choices: JointChoices, steps: int) -> tuple[Array, Array]:
    """The optimal values at step 0, and the allocations ``[step, joint state, action, cell]``."""
    population, table = choices.population, []
    values = np.tile(
        choices.spaces[0].counts @ population.terminal / population.arms, len(choices.spaces)
    )
    for step in reversed(range(steps)):
        values, allocations = _greedy(choices, step, values, np.isinf(values))
        table.append(allocations)
    return values, np.array(table[::-1])


def _policy_iteration(choices: JointChoices) -> tuple[Array, Array]:
    """The optimal values and allocations, by Howard's policy iteration.

    Under the average objective it takes the multichain form (Puterman, 1994, section 9.2). Under a
    discount, ``gain`` stays 0 and ``bias`` holds the discounted value.
    """
    population = choices.population
    values, dead, sweeps = np.zeros(choices.size), np.zeros(choices.size, dtype=bool), 0
    while sweeps < _SWEEPS:  # Value iteration finds the dead states, and a good first policy.
        values, allocations = _greedy(choices, 0, population.discount * values, dead)
        sweeps = sweeps + 1 if np.array_equal(dead, np.isinf(values)) else 0
        dead = np.isinf(values)
    alive = np.flatnonzero(~dead)
    if not len(alive):
        return values, allocations[None]
    layout, gain, bias = population.layout, np.zeros(choices.size), np.zeros(choices.size)
    unit, earned = scale_of(population.steady()).unit, layout.rewards[layout.allowed]
    # Rewards are centred, so that a large constant does not drown the comparisons.
    centre = earned[np.abs(earned).argmin()]
    chain, changed = np.zeros((choices.size, choices.size)), alive
    for _ in range(_MOST_ITERATIONS):
        chain[changed] = choices.laws(allocations, changed)
        rewards = choices.rewards(allocations) - centre
        alive_chain = chain if len(alive) == choices.size else chain[np.ix_(alive, alive)]
        if population.average:
            gain[alive], bias[alive] = gain_and_bias(alive_chain, rewards[alive])
        else:
            bias[alive] = discounted(alive_chain, rewards[alive], population.discount)
        noise = _REWARD_NOISE * unit + _FLOAT_NOISE * (abs(centre) + np.abs(gain).max())
        improved, changed = _improve(
            choices, gain, population.discount * bias, dead, chain, rewards + centre, noise
        )
        if not len(changed):
            values = (
                gain + centre if population.average else bias + centre / (1 - population.discount)
            )
            return np.where(dead, -np.inf, values), allocations[None]
        allocations[changed] = improved[changed]
    raise SolverError("policy iteration did not settle; the chain is too close to decomposable")


def _improve(
    choices: JointChoices,
    gain: Array,
    bias: Array,
    dead: Array,
    chain: Array,
    rewards: Array,
    noise: float,
) -> tuple[Array, Array]:
    """Policy improvement: greedy allocations, and the states where they are better.

    The expected next gain is improved first. If no state can improve it, the bias is improved among
    the actions that keep it.
    """
    if np.ptp(gain[~dead]) <= noise:
        scores, allocations = _greedy(choices, 0, bias, dead)
    else:
        scores, allocations = choices.best(
            0,
            [gain, dead.astype(float)],
            lambda _, __, next_value, risk: np.where(risk > 0, -np.inf, next_value),
        )
        if (better := scores > gain + noise).any():
            return allocations, np.flatnonzero(better)
        scores, allocations = choices.best(
            0,
            [gain, bias, dead.astype(float)],
            lambda states, reward, next_gain, next_value, risk: np.where(
                (risk > 0) | (next_gain < gain[states] - noise), -np.inf, reward + next_value
            ),
        )
    margin = noise + _BIAS_NOISE * (chain @ np.abs(bias) + np.abs(rewards))
    return allocations, np.flatnonzero(scores > rewards + chain @ bias + margin)


def optimum(model: Model, arms: int | None = None, initial: object = None) -> Evaluation:
    """Compute the best that any policy can earn with ``arms`` arms, and a policy that does.

    The start is that of `wcmdp.simulate`; it matters on a multichain model.

    Raises
    ------
    TooLargeError
        At once, past 6,000 count states or 20 million whole-arm actions, times the signal's values.
    NotApplicableError
        For budgets that carry over.

    Examples
    --------
    >>> import wcmdp
    >>> round(wcmdp.exact.optimum(wcmdp.problem("rmab/yan"), arms=5).gain, 7)
    0.1105348
    """
    population = population_of(model, arms, initial)
    spaces, deadline = spaces_of(population), population.deadline
    size = spaces[0].size
    if (deadline or 1) * len(spaces) * size * population.layout.allowed.size > _MAX_TABLE:
        raise too_large(population, f"its policy would hold over {_MAX_TABLE:,} numbers")
    choices, start = JointChoices(spaces), joint_start(spaces)
    values, table = (
        _policy_iteration(choices) if deadline is None else _backward_induction(choices, deadline)
    )
    for state in np.flatnonzero((start > 0) & np.isinf(values)).tolist():
        raise _dead_end_error(population, spaces[0].counts[state % size], Moment(0, state // size))
    gain = float(start[start > 0] @ values[start > 0])
    table = table.reshape(len(table), len(spaces), size, *table.shape[2:])
    return Evaluation(
        gain, _TabularPolicy(table, tuple(population.sizes.tolist())), population.arms
    )
