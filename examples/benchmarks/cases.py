"""Problems of the shapes that users bring. Their numbers are illustrative."""

import numpy as np
from scipy.stats import poisson

import wcmdp


def ages(users: int, cap: int) -> wcmdp.Model:
    """Age of information (Kadota et al. 2018): one slot, and users that differ in their reach."""
    reach = np.linspace(1 / users, 1, users)[:, None, None]
    ageing, fresh = np.eye(cap)[np.arange(1, cap + 1).clip(max=cap - 1)], np.eye(1, cap)
    served = reach * fresh + (1 - reach) * ageing
    transitions = np.stack([np.broadcast_to(ageing, served.shape), served], axis=1)
    rewards = np.tile(-1.0 - np.arange(cap), (2, 1))
    return wcmdp.Model(transitions, rewards, [wcmdp.Resource("slot", [0, 1], total=1)])


def queues(size: int, rate: float) -> wcmdp.Model:
    """Poisson arrivals. A fifth of the queues can get help, and serve three jobs for one."""
    lengths = np.arange(size)
    left = (lengths - np.array([[1], [3]])).clip(0)
    transitions = poisson.pmf(lengths - left[..., None], rate)
    transitions[..., -1] = poisson.sf(size - 2 - left, rate)
    return wcmdp.Model(
        transitions, np.tile(-lengths, (2, 1)), [wcmdp.Resource("help", [0, 1], 0.2)]
    )


def fleet(arms: int) -> wcmdp.Model:
    """One type per arm, with 4 states, 3 actions and 2 resources."""
    return wcmdp.problem("random", states=4, actions=3, resources=2, types=arms)


def sparse(states: int) -> wcmdp.Model:
    """Three successors a row, two actions and one resource."""
    return wcmdp.problem("random", states=states, actions=2, resources=1, successors=3)


def charging(swing: float = 0) -> wcmdp.Model:
    """Deadline scheduling in 120 states, with a daily tariff if it has a ``swing``."""
    return wcmdp.problem("deadline-charging", swing=swing)


# By name: a function that builds the model afresh, so that no solution is kept, and the arms.
ORDINARY = {
    "charging, 4 arms": (charging, 4),
    "charging, 100 arms": (charging, 100),
    "10 users of 100 ages": (lambda: ages(10, 100), 10),
    "300 distinct arms": (lambda: fleet(300), 300),
    "500 sparse states, 100 arms": (lambda: sparse(500), 100),
}
