"""Independent computations for models with a signal, on the full product of the arms' states."""

from itertools import product

import numpy as np
from scipy import sparse

import wcmdp
from tests.oracles import product_chain


def given(model, value):
    """The model without a signal that holds while the signal has this index."""

    def now(part):
        return part.values[value] if isinstance(part, wcmdp.BySignal) else part

    resources = [
        wcmdp.Resource(own.name, now(own.consumption), now(own.budget), sense=own.sense)
        for own in model.resources
    ]
    return wcmdp.Model(now(model.transitions), now(model.rewards), resources, allowed=model.allowed)


def best_values(model, arms, steps, discount=1.0, lazy=False):
    """``[signal, joint state]`` by backward induction, and the last step's increase.

    A ``lazy`` chain stays put half the time, which keeps the gain and makes the increase settle.
    """
    chain = sparse.csr_array(model.signal.transitions).toarray()
    options = [product_chain(given(model, z), [0] * arms)[1] for z in range(len(chain))]
    values = np.zeros((len(chain), len(options[0])))
    for _ in range(steps):
        before, values, ahead = values, values.copy(), discount * chain @ values
        for z, state in product(range(len(chain)), range(len(options[0]))):
            moved = [(reward, law @ ahead[z]) for _, reward, law in options[z][state]]
            stay = 0.5 if lazy else 0
            values[z, state] = max(r + (1 - stay) * v for r, v in moved) + stay * before[z, state]
    return values, values - before


def weather_model(seed, **more):
    """Two states, three actions and two signal values, on which everything depends."""
    rng = np.random.default_rng(seed)
    use = [np.array([[0, 0], rng.integers(1, 3, 2), [2, 3]]) for _ in range(2)]
    return wcmdp.Model(
        wcmdp.BySignal(rng.dirichlet(np.ones(2), (2, 3, 2))),
        wcmdp.BySignal(1 + rng.random((2, 3, 2))),
        [wcmdp.Resource("crew", wcmdp.BySignal(use), wcmdp.BySignal([0.5, 1.0]))],
        signal=wcmdp.Signal([[0.8, 0.2], [0.4, 0.6]], values=["dry", "wet"], initial="wet"),
        **more,
    )
