"""The instances of Gast and Narasimha. Their numbers need exactly ``budget`` pulls per arm."""

import numpy as np

import wcmdp
from wcmdp_plugins._parameters import check_dense, count
from wcmdp_plugins.rmab._bandit import bandit


def hong(budget: float = 0.5, sense: str = "==", decoy: float = 0.0) -> wcmdp.Model:
    """The cycle of Hong, Xie, Chen and Wang, on which fixed priorities earn nothing.

    Pulling is right in states 0 to 3, and resting in 4 to 7. The right action moves on with
    probability 0.1, and the wrong one moves back. ``decoy`` is a reward for pulling in state 0;
    1/300 traps a plan that has no terminal value.
    """
    stay, state = np.eye(8), np.arange(8)
    slip = np.array([1, 1, 0.48, 0.47, 0.46, 0.45, 0.44, 0.43])[:, None]
    right = 0.9 * stay + 0.1 * stay[(state + 1) % 8]
    wrong = (1 - slip) * stay + slip * stay[np.maximum(state - 1, 0)]
    early = (state < 4)[:, None]
    return bandit(
        np.where(early, wrong, right),
        np.where(early, right, wrong),
        0.1 * stay[7],
        decoy * stay[0],
        budget,
        sense,
        initial=(stay[0] + 2 * stay[1]) / 3,
        name="rmab/hong",
    )


def yan(budget: float = 0.4, sense: str = "==") -> wcmdp.Model:
    """Yan's three-state bandit, whose steady state is unstable."""
    resting = [
        [0.02232142, 0.10229283, 0.87538575],
        [0.03426605, 0.17175704, 0.79397691],
        [0.52324756, 0.45523298, 0.02151947],
    ]
    pulled = [
        [0.14874601, 0.30435809, 0.54689589],
        [0.56845754, 0.41117331, 0.02036915],
        [0.25265570, 0.27310439, 0.47423991],
    ]
    rewards = [0.37401552, 0.11740814, 0.07866135]
    return bandit(resting, pulled, 0, rewards, budget, sense, name="rmab/yan")


def random(states: int = 8, seed: int = 3, budget: float = 0.5, sense: str = "==") -> wcmdp.Model:
    """A bandit with exponential weights and rewards, drawn as in the paper's Appendix G.4."""
    check_dense(2 * count(states, "states") ** 2)
    legacy = np.random.RandomState(count(seed, "seed", 0))  # The paper's stream of numbers.
    weights = legacy.exponential(size=(states, 2, states))
    rewards = legacy.exponential(size=(states, 2))
    rows = weights / weights.sum(axis=2, keepdims=True)
    return bandit(
        rows[:, 0], rows[:, 1], rewards[:, 0], rewards[:, 1], budget, sense, name="rmab/random"
    )
