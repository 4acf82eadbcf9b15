"""The exact value of a policy on counts."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from wcmdp._arrays import Array
from wcmdp._display import Printable, number
from wcmdp._errors import NotApplicableError
from wcmdp.exact._markov import discounted, gain_and_bias
from wcmdp.exact._space import Space
from wcmdp.layout import population_of
from wcmdp.model import Model
from wcmdp.planning import start_counts
from wcmdp.policies import Engine, check, engine_of, name_of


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
    policy: Any
    arms: int

    def __str__(self) -> str:
        return f"{name_of(self.policy)}, {self.arms:,} arms: exact gain {number(self.gain, 8)}"


def _step(space: Space, engine: Engine, states: Array, step: int) -> tuple[Array, Array]:
    """The laws of the next count state from ``states``, and their rewards."""
    chances, options = zip(
        *(engine.law(space.counts[state], step) for state in states), strict=True
    )
    owners, allocations = (
        np.repeat(np.arange(len(states)), list(map(len, chances))),
        np.concatenate(options),
    )
    check(space.population, allocations, space.counts[states[owners]], step)
    mixing = sparse.csc_array((np.concatenate(chances), (owners, np.arange(len(owners)))))
    return space.laws(allocations, mixing), mixing @ space.rewards(allocations)


def _value(space: Space, engine: Engine, start: int) -> float:
    population, reached = space.population, np.arange(space.size) == start
    if population.deadline is not None:
        law, total = reached.astype(float), 0.0
        for step in range(population.deadline):
            states = np.flatnonzero(law)
            laws, rewards = _step(space, engine, states, step)
            law, total = law[states] @ laws, total + law[states] @ rewards
        return float(total + law @ space.counts @ population.terminal / population.arms)
    # Only states that the policy reaches are put to it: elsewhere it may have no action.
    chain, rewards = np.zeros((space.size, space.size)), np.zeros(space.size)
    new = np.array([start])
    while len(new):
        chain[new], rewards[new] = _step(space, engine, new, 0)
        new = np.flatnonzero(chain[new].any(axis=0) & ~reached)
        reached[new] = True
    chain, rewards, place = chain[np.ix_(reached, reached)], rewards[reached], reached[:start].sum()
    if population.average:
        return float(gain_and_bias(chain, rewards)[0][place])
    return float(discounted(chain, rewards, population.discount)[place])


def evaluate(
    model: Model, policy: Any, arms: int, initial: ArrayLike | str | None = None
) -> Evaluation:
    """Compute what a policy on counts earns, the randomness of its rounding included.

    The policy's answer must depend on the counts alone, and on the step under a deadline. The
    start is that of `wcmdp.simulate`.

    Raises
    ------
    TooLargeError
        At once, past 6,000 count states.
    NotApplicableError
        For a policy that follows individual arms, or draws by a law that is not known.
    """
    population = population_of(model, arms, initial)
    space = Space(population)
    engine = engine_of(policy, population, np.random.default_rng(0), rows=1)
    try:
        gain = _value(space, engine, space.number(start_counts(population)))
    except NotApplicableError as error:
        raise NotApplicableError(f"cannot evaluate {name_of(policy)} exactly: {error}") from None
    return Evaluation(gain, policy, population.arms)
