"""Building a bandit, and recognising one."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypedDict, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import wcmdp


class _Options(TypedDict, total=False):
    """The arguments of `wcmdp.Model` that `bandit` passes on."""

    states: Iterable[Hashable] | None
    actions: Iterable[Hashable] | None
    allowed: object
    types: Iterable[Hashable] | None
    shares: object
    objective: wcmdp.Average | wcmdp.Discounted | wcmdp.Deadline | None
    initial: object
    name: str | None
    signal: wcmdp.Signal | None
    arms: int | None
    constraints: Callable[..., object] | None
    warnings: Iterable[str]


def bandit(
    P0: object,
    P1: object,
    r0: ArrayLike,
    r1: ArrayLike,
    budget: float,
    sense: str = "<=",
    **more: Unpack[_Options],
) -> wcmdp.Model:
    """Build a restless bandit with the actions ``rest`` and ``pull``.

    Parameters
    ----------
    P0, P1
        ``[state, next state]`` when resting and when pulled: dense, sparse or labelled. Arms
        that differ put a type axis in front of dense ones.
    r0, r1
        ``[state]`` rewards, or one number for all states.
    budget, sense
        The share of arms pulled at each step: at most (``"<="``) or exactly (``"=="``).
    more
        Passed on to `wcmdp.Model`, such as ``states`` or ``objective``.
    """
    transitions: object = [P0, P1]
    rewards: object
    try:
        shape = (len(P0),) if isinstance(P0, Mapping) else np.shape(cast(ArrayLike, P0))[:-1]
        rewards = [r if hasattr(r, "items") else np.broadcast_to(r, shape) for r in (r0, r1)]
        if len(shape) == 2:
            transitions, rewards = (
                np.stack(cast(list[ArrayLike], by_action), axis=1)
                for by_action in (transitions, rewards)
            )
    except ValueError:
        raise wcmdp.ModelError(
            "P0 must be a square matrix, and r0 and r1 must give one reward for each of its rows"
        ) from None
    pulls = wcmdp.Resource("pulls", [0, 1], budget, sense=sense)
    more.setdefault("actions", ["rest", "pull"])
    return wcmdp.Model(transitions, rewards, [pulls], **more)


def pull_of(model: wcmdp.Model, what: str) -> tuple[int, np.ndarray]:
    """The action that uses more, and by how much in each state; raises for other models."""
    if len(model.actions) != 2 or len(model.resource_names) != 1:
        raise wcmdp.NotApplicableError(
            f"{what} needs two actions and one resource, but the model has "
            f"{len(model.actions)} and {len(model.resource_names)}"
        )
    use = model.resources[0].consumption
    if any(isinstance(given, wcmdp.BySignal) for given in (model.transitions, model.rewards, use)):
        raise wcmdp.NotApplicableError(f"{what} needs arms that no signal affects; use LP-priority")
    use = np.broadcast_to(use[:, None] if use.ndim == 1 else use, model.rewards.shape)
    extra, choice = use[..., 1, :] - use[..., 0, :], model.allowed.all(axis=-2)
    for pull, sign in ((1, 1), (0, -1)):
        if (sign * extra[choice] > 0).all():
            return pull, np.where(choice, sign * extra, 1)
    raise wcmdp.NotApplicableError(
        f"{what} needs one action to use more than the other in every state"
    )


def q_values_of(pull: int, advantage: np.ndarray) -> np.ndarray:
    """``[action, state]``: Q-values relative to resting, so 0 or the pull's ``advantage``."""
    return np.where((np.arange(2) == pull)[:, None], advantage[..., None, :], 0)


def dense(transitions: object) -> np.ndarray:
    """A model's transitions as one array."""
    if isinstance(transitions, tuple):
        return np.array([dense(entry) for entry in transitions])
    if sparse.issparse(transitions):
        return sparse.csr_array(transitions).toarray()
    return np.asarray(transitions)
