"""Small models and strategies that several test files use."""

import numpy as np
from hypothesis import strategies as st

import wcmdp
from wcmdp.testing import models, populations


def machines(budget=0.1, sense="<=", **more):
    """A machine fails with chance 0.2 and a repair always works.

    Repairs balance failures, so ``budget`` repairs per machine keep ``5 * budget`` up, until the
    budget reaches 1/6.
    """
    fields = {
        "transitions": [[[0.8, 0.2], [0, 1]], [[1, 0], [1, 0]]],
        "rewards": [[1, 0], [0, 0]],
        "resources": [wcmdp.Resource("crew", [0, 1], budget, sense=sense)],
        "states": ["up", "down"],
        "actions": ["run", "repair"],
    }
    return wcmdp.Model(**fields | more)


def still(states, resources, actions=2, **more):
    """Arms never move or earn, so only the budgets matter."""
    return wcmdp.Model([np.eye(states)] * actions, np.zeros((actions, states)), resources, **more)


@st.composite
def crowds(draw, max_arms=40, **options):
    """A model, and arms per state."""
    model = draw(models(**options))
    return model, draw(populations(model, max_arms))


@st.composite
def starts(draw, **options):
    """A model, and the share of arms in each state."""
    model, counts = draw(crowds(**options))
    return model, counts / counts.sum()


@st.composite
def bandits(draw, senses=("<=", "=="), max_states=5):
    """Dense two-action models with rewards in [0, 1], as in the paper."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    states = draw(st.integers(2, max_states))
    budget = draw(st.sampled_from([0.25, 0.5, 0.75]))
    pulls = wcmdp.Resource("pulls", [0, 1], budget, sense=draw(st.sampled_from(senses)))
    rows = rng.dirichlet(np.full(states, draw(st.sampled_from([1.0, 5.0]))), size=(2, states))
    return wcmdp.Model(rows, rng.random((2, states)), [pulls])


POLICIES = [
    wcmdp.LPUpdate(),
    wcmdp.LPPriority(),
    wcmdp.FTVA(),
    wcmdp.IDPolicy(),
    wcmdp.Myopic(),
    wcmdp.RandomPolicy(),
]


def depot(resources, objective=None, **more):
    """Machines wear in two stages. Running earns 1, 0.6 and 0, and a repair makes them good."""
    transitions = {"run": [[0.8, 0.2, 0], [0, 0.7, 0.3], [0, 0, 1]], "repair": [[1, 0, 0]] * 3}
    rewards, states = [[1, 0.6, 0], [0, 0, 0]], ["good", "worn", "down"]
    return wcmdp.Model(transitions, rewards, resources, states, objective=objective, **more)


def repaired(decision):
    return sorted(arm for arm, action in decision.actions.items() if action == "repair")
