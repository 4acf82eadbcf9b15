"""The exact value of a policy on counts."""

import attrs
import numpy as np
from scipy import sparse

from wcmdp._util.arrays import Counts, Floats
from wcmdp._util.chains import discounted, gain_and_bias
from wcmdp._util.display import Printable, number
from wcmdp._util.errors import NotApplicableError
from wcmdp.control import (
    Engine,
    PolicyLike,
    check_allocations,
    engine_of,
    name_of,
    solver_of_policy,
)
from wcmdp.exact._space import Space, joint_start, spaces_of, with_next_signal
from wcmdp.layout import Moment, population_of
from wcmdp.model import Model


@attrs.frozen(eq=False, repr=False)
class Evaluation(Printable):
    """An exact value.

    Attributes
    ----------
    gain
        The model's objective per arm, from the start.
    policy
        The policy that earns it. From `optimum`, an ordinary policy for this number of arms.
    arms
        The number of arms.
    """

    gain: float
    policy: PolicyLike
    arms: int

    def __str__(self) -> str:
        return f"{name_of(self.policy)}, {self.arms:,} arms: exact gain {number(self.gain, 8)}"


def _step(space: Space, engine: Engine, states: Counts, step: int) -> tuple[Floats, Floats]:
    """The policy's next-state laws and expected rewards in the count states ``states``."""
    moment = Moment(step, space.signal)
    chances, options = zip(
        *(engine.law(space.counts[state], moment) for state in states), strict=True
    )
    owners = np.repeat(np.arange(len(states)), list(map(len, chances)))
    allocations = np.concatenate(options)
    check_allocations(space.population, allocations, space.counts[states[owners]], moment)
    mixing = sparse.csc_array((np.concatenate(chances), (owners, np.arange(len(owners)))))
    return space.laws(allocations, mixing), mixing @ space.rewards(allocations, step)


def _finite_horizon_value(spaces: list[Space], engine: Engine, start: Floats, steps: int) -> float:
    """The expected total reward, by carrying the law of the joint state forward."""
    population, law, total = spaces[0].population, start.reshape(len(spaces), -1), 0.0
    for step in range(steps):
        next_law = np.zeros(law.shape)
        for signal in np.flatnonzero(law.any(axis=1)):
            states = np.flatnonzero(law[signal])
            laws, rewards = _step(spaces[signal], engine, states, step)
            next_law[signal], total = (
                law[signal, states] @ laws,
                total + law[signal, states] @ rewards,
            )
        law = population.chain.transitions.T @ next_law
    return float(total + law.sum(axis=0) @ spaces[0].counts @ population.terminal / population.arms)


def _value(spaces: list[Space], engine: Engine, start: Floats) -> float:
    """The policy's objective per arm, from the law ``start`` of the joint state."""
    population, size = spaces[0].population, spaces[0].size
    if population.deadline is not None:
        return _finite_horizon_value(spaces, engine, start, population.deadline)
    # Build the chain on the reachable states alone: elsewhere the policy may have no action.
    chain, rewards = np.zeros((len(start), len(start))), np.zeros(len(start))
    reached, new = start > 0, np.flatnonzero(start)
    while len(new):
        for signal in np.unique(new // size):
            joint_states = new[new // size == signal]
            laws, rewards[joint_states] = _step(spaces[signal], engine, joint_states % size, 0)
            chain[joint_states] = with_next_signal(spaces[signal], laws)
        new = np.flatnonzero(chain[new].any(axis=0) & ~reached)
        reached[new] = True
    chain, rewards = chain[np.ix_(reached, reached)], rewards[reached]
    if population.average:
        return float(start[reached] @ gain_and_bias(chain, rewards)[0])
    return float(start[reached] @ discounted(chain, rewards, population.discount))


def evaluate(
    model: Model, policy: PolicyLike, arms: int | None = None, initial: object = None
) -> Evaluation:
    """Compute what a policy on counts earns, the randomness of its rounding included.

    The policy's answer must depend on the counts and the signal alone, and on the step under a
    deadline. The start is that of `wcmdp.simulate`.

    Raises
    ------
    TooLargeError
        At once, past 6,000 count states, times the signal's values.
    NotApplicableError
        For a policy that follows individual arms, or randomises with unknown probabilities, and
        for budgets that carry over.
    """
    population = population_of(model, arms, initial)
    spaces = spaces_of(population)
    engine = engine_of(policy, population, np.random.default_rng(0), rows=1)
    try:
        gain = _value(spaces, engine, joint_start(spaces, solver_of_policy(policy)))
    except NotApplicableError as error:
        raise NotApplicableError(f"cannot evaluate {name_of(policy)} exactly: {error}") from None
    return Evaluation(gain, policy, population.arms)
