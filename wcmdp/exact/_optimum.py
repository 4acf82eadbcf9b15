"""The optimal policy on counts."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wcmdp._arrays import Array, read_only
from wcmdp._errors import InfeasibleError, NotApplicableError, SolverError
from wcmdp.exact._choices import Choices
from wcmdp.exact._evaluate import Evaluation
from wcmdp.exact._markov import discounted, gain_and_bias
from wcmdp.exact._space import Space, too_large
from wcmdp.layout import Population, population_of
from wcmdp.model import Model
from wcmdp.planning import start_counts
from wcmdp.policies import Engine, Policy
from wcmdp.rounding import best_allocation

_MAX_TABLE = 50_000_000


@attrs.frozen(eq=False)
class _Table(Policy):
    """One allocation per stage and count state; an empty one where no course keeps the budgets."""

    allocations: Array = attrs.field(repr=False, converter=read_only)
    sizes: tuple[int, ...]
    name = "exact optimum"

    def start_engine(self, population: Population, rng: np.random.Generator) -> Engine:
        shape = (population.deadline or 1, *population.layout.allowed.shape)
        if tuple(population.sizes) != self.sizes or shape != self.allocations[:, 0].shape:
            raise NotApplicableError(
                f"this optimal policy is for {sum(self.sizes)} arms of the model it was computed on"
            )
        return _LookingUp(population, rng, self.allocations)


class _LookingUp(Engine):
    def __init__(self, population: Population, rng: np.random.Generator, table: Array) -> None:
        super().__init__(population, rng)
        self._space, self._table = Space(population), table

    def allocate(self, counts: Array, step: int) -> Array:
        found = self._table[min(step, len(self._table) - 1), self._space.number(counts)]
        for row in np.flatnonzero(~found.any(axis=(1, 2))):
            raise _doomed(self.population, counts[row], step)
        return found


def _doomed(population: Population, counts: Array, step: int) -> InfeasibleError:
    best_allocation(
        population, counts, step, population.layout.rewards
    )  # Raises if none exists now.
    return InfeasibleError(
        "from these states, every policy risks reaching states where no whole-arm action meets "
        f"the budgets of {', '.join(map(repr, population.layout.resources))}"
    )


def _greedy(choices: Choices, step: int, values: Array, dead: Array) -> tuple[Array, Array]:
    """One step of dynamic programming, among the actions that cannot lead to a dead state."""
    if not dead.any():
        return choices.best(step, [values], lambda _, reward, ahead: reward + ahead)
    return choices.best(
        step,
        [np.where(dead, 0, values), 1.0 * dead],
        lambda _, reward, ahead, risk: np.where(risk > 0, -np.inf, reward + ahead),
    )


def _backward(choices: Choices, steps: int) -> tuple[Array, Array]:
    population = choices.space.population
    values, table = choices.space.counts @ population.terminal / population.arms, []
    for step in reversed(range(steps)):
        values, allocations = _greedy(choices, step, values, np.isinf(values))
        table.append(allocations)
    return values, np.array(table[::-1])


def _iterate(choices: Choices) -> tuple[Array, Array]:
    """Policy iteration, in Howard's multichain form under the average objective."""
    space, population = choices.space, choices.space.population
    values, dead, sweeps = np.zeros(space.size), np.zeros(space.size, dtype=bool), 0
    while sweeps < 10:  # These find the dead states, and a good first policy.
        values, allocations = _greedy(choices, 0, population.discount * values, dead)
        sweeps, dead = (sweeps + 1) * np.array_equal(dead, np.isinf(values)), np.isinf(values)
    alive = np.flatnonzero(~dead)
    if not len(alive):
        return values, allocations[None]
    layout, gain, bias = population.layout, np.zeros(space.size), np.zeros(space.size)
    span = np.ptp(layout.rewards[layout.allowed])
    # Rewards are centred, so that a large constant does not drown the comparisons.
    centre = layout.rewards[layout.allowed].min()
    chain, changed = np.zeros((space.size, space.size)), alive
    for _ in range(200):
        chain[changed] = space.laws(allocations[changed])
        rewards = space.rewards(allocations) - centre
        own = chain if len(alive) == space.size else chain[np.ix_(alive, alive)]
        if population.average:
            gain[alive], bias[alive] = gain_and_bias(own, rewards[alive])
        else:
            bias[alive] = discounted(own, rewards[alive], population.discount)
        noise = 1e-11 * span + 1e-14 * abs(centre)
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
    choices: Choices,
    gain: Array,
    bias: Array,
    dead: Array,
    chain: Array,
    rewards: Array,
    noise: float,
) -> tuple[Array, Array]:
    """Better actions and their states: for the gain if there are any, and else for the bias."""
    if np.ptp(gain[~dead]) <= noise:
        scores, allocations = _greedy(choices, 0, bias, dead)
    else:
        scores, allocations = choices.best(
            0, [gain, 1.0 * dead], lambda _, __, ahead, risk: np.where(risk > 0, -np.inf, ahead)
        )
        if (better := scores > gain + noise).any():
            return allocations, np.flatnonzero(better)
        scores, allocations = choices.best(
            0,
            [gain, bias, 1.0 * dead],
            lambda states, reward, kept, ahead, risk: np.where(
                (risk > 0) | (kept < gain[states] - noise), -np.inf, reward + ahead
            ),
        )
    margin = noise + 1e-12 * (chain @ np.abs(bias))
    return allocations, np.flatnonzero(scores > rewards + chain @ bias + margin)


def optimum(model: Model, arms: int, initial: ArrayLike | str | None = None) -> Evaluation:
    """Compute the best that any policy can earn with ``arms`` arms, and a policy that does.

    The start is that of `wcmdp.simulate`; it matters on a multichain model.

    Raises
    ------
    TooLargeError
        At once, past 6,000 count states or 20 million whole-arm actions.

    Examples
    --------
    >>> import wcmdp
    >>> round(wcmdp.exact.optimum(wcmdp.problem("rmab/yan"), arms=5).gain, 7)
    0.1105348
    """
    population = population_of(model, arms, initial)
    space, deadline = Space(population), population.deadline
    if (deadline or 1) * space.size * population.layout.allowed.size > _MAX_TABLE:
        raise too_large(population, f"its policy would hold over {_MAX_TABLE:,} numbers")
    choices, start = Choices(space), start_counts(population)
    values, table = _iterate(choices) if deadline is None else _backward(choices, deadline)
    gain = float(values[space.number(start)])
    if np.isinf(gain):
        raise _doomed(population, start, 0)
    return Evaluation(gain, _Table(table, tuple(population.sizes.tolist())), population.arms)
