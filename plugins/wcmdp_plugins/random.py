"""Random models of any size, for experiments."""

import numpy as np
from scipy import sparse

import wcmdp
from wcmdp_plugins._parameters import check_dense, count

__all__ = ["random"]


def random(
    states: int = 6,
    actions: int = 4,
    resources: int = 3,
    budget: float = 0.15,
    seed: int = 0,
    types: int | None = None,
    successors: int | None = None,
) -> wcmdp.Model:
    """Draw a model in which later actions tend to earn more.

    Rows are Dirichlet(1). Rewards are uniform, times a factor that rises with the action from
    0.2 to 1. Consumption is uniform, and action 0 is free.

    Parameters
    ----------
    states, actions, resources
        The sizes.
    budget
        Of each resource, per arm.
    seed
        Picks the model.
    types
        Draw this many different arms.
    successors
        Give each row this many next states, in sparse matrices.
    """
    rng = np.random.default_rng(count(seed, "seed", 0))
    type_axis = () if types is None else (count(types, "types"),)
    shape = (*type_axis, count(actions, "actions"), count(states, "states"))
    width = states if successors is None else count(successors, "successors")
    if successors is not None and (type_axis or successors > states):
        raise wcmdp.ModelError("successors must be at most states, and cannot go with types")
    check_dense((types or 1) * actions * states * width)
    rows = rng.dirichlet(np.ones(width), size=shape)
    rewards = rng.random(shape) * np.linspace(0.2, 1, actions)[:, None]
    use = rng.random((count(resources, "resources", 0), *shape))
    use[..., 0, :] = 0
    return wcmdp.Model(
        rows if successors is None else [_scattered(probabilities, rng) for probabilities in rows],
        rewards,
        [wcmdp.Resource(f"resource {k}", entry, budget) for k, entry in enumerate(use)],
        name="random",
    )


def _scattered(probabilities: np.ndarray, rng: np.random.Generator) -> object:
    states, width = probabilities.shape
    targets = np.sort(rng.integers(states - width + 1, size=probabilities.shape)) + np.arange(width)
    starts = np.arange(states + 1) * width
    return sparse.csr_array(
        (probabilities.ravel(), targets.ravel(), starts), shape=(states, states)
    )
