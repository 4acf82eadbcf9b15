"""Bandits whose state is seen only when they are pulled (Liu and Zhao 2010, Mate et al. 2020)."""

import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

import wcmdp
from wcmdp_plugins._parameters import count, positive
from wcmdp_plugins.rmab._bandit import bandit, dense

Knowledge = tuple[Hashable, int]  # The state last seen, or None, and the steps since.
_UNSEEN: Knowledge = (None, 0)


class Hidden:
    """Arms whose state is seen only when they are pulled, as a bandit on belief states.

    A state of ``model`` is ``(state last seen, steps since)``, or ``(None, 0)`` before the first
    pull. Every bound, policy and simulation applies to it.

    Parameters
    ----------
    P0, P1, r0, r1, budget, sense
        As in `bandit`, for the hidden states. Rewards are those of the state that the arm is in,
        which a pull reveals. Arms that differ put a type axis in front.
    states, types, shares, objective
        As in `wcmdp.Model`.
    tolerance, max_age
        Steps since a pull are counted until the belief moves by less than ``tolerance``, and a
        warning is given if that takes over ``max_age``.

    Attributes
    ----------
    model
        The belief model. Arms that were never seen are in their long-run distribution at rest.

    Examples
    --------
    >>> from wcmdp_plugins.rmab import Hidden
    >>> transitions = [[0.8, 0.2], [0.2, 0.8]]
    >>> channels = Hidden(transitions, transitions, 0, [0, 1], budget=0.5, states=["bad", "good"])
    >>> controller = channels.controller(["a", "b"])
    >>> (first,) = controller.pull({})
    >>> controller.pull({first: "good"}) == [first]
    True
    """

    def __init__(
        self,
        P0: object,
        P1: object,
        r0: ArrayLike,
        r1: ArrayLike,
        budget: float,
        sense: str = "<=",
        *,
        states: Iterable[Hashable] | None = None,
        types: Iterable[Hashable] | None = None,
        shares: object = None,
        objective: wcmdp.Average | wcmdp.Discounted | wcmdp.Deadline | None = None,
        tolerance: float = 1e-6,
        max_age: int = 200,
    ) -> None:
        seen = bandit(P0, P1, r0, r1, budget, sense, states=states, types=types, shares=shares)
        if getattr(objective, "terminal", None) is not None:
            raise wcmdp.ModelError("hidden states take a deadline without a terminal reward")
        self._states, size = seen.states, len(seen.states)
        transitions = dense(seen.transitions).reshape(-1, 2, size, size)
        self._beliefs = _beliefs(
            transitions, positive(tolerance, "tolerance"), count(max_age, "max_age")
        )
        self._long_run = [wcmdp.Signal(resting).initial for resting in transitions[:, 0]]
        each = [
            wcmdp.Model.from_rule(
                partial(self._step, at, rewards),
                [_UNSEEN, *((state, 1) for state in seen.states.labels)],
                seen.actions,
                seen.resources,
                objective=objective,
                initial=None if objective in (None, wcmdp.Average()) else {_UNSEEN: 1},
            )
            for at, rewards in enumerate(seen.rewards.reshape(-1, 2, size))
        ]
        self.model = each[0]
        if seen.types is not None:
            self.model = wcmdp.combine(dict(zip(seen.types.labels, each, strict=True)), seen.shares)

    def belief(self, knowledge: Knowledge, arm_type: int = 0) -> np.ndarray:
        """``[hidden state]``: the probabilities in a state of ``model``."""
        last, age = knowledge
        if last is None:
            return self._long_run[arm_type]
        return self._beliefs[age - 1][arm_type, self._states.index(last)]

    def _rested(self, knowledge: Knowledge) -> Knowledge:
        last, age = knowledge
        return _UNSEEN if last is None else (last, min(age + 1, len(self._beliefs)))

    def _step(
        self, arm_type: int, rewards: np.ndarray, knowledge: Knowledge, action: str
    ) -> Iterator[tuple[float, Knowledge, float]]:
        belief = self.belief(knowledge, arm_type)
        if action == "rest":
            yield 1, self._rested(knowledge), belief @ rewards[0]
            return
        for state, probability, reward in zip(self._states.labels, belief, rewards[1], strict=True):
            yield probability, (state, 1), reward

    def controller(
        self,
        arms: int | Iterable[Hashable],
        policy: wcmdp.Policy | None = None,
        seed: int = 0,
        types: object = None,
    ) -> "HiddenController":
        """Start ``policy``, by default LP-update, on a number of arms or on a list of their ids."""
        ids = list(arms if isinstance(arms, Iterable) else range(count(arms, "arms")))
        if len(set(ids)) < len(ids):
            raise wcmdp.ModelError("the arms' ids must differ")
        policy = wcmdp.LPUpdate() if policy is None else policy
        return HiddenController(self, ids, policy.controller(self.model, len(ids), seed, types))


class HiddenController:
    """Decides from what pulls revealed; get one from `Hidden.controller`.

    Attributes
    ----------
    knowledge
        By id: the state last seen and the steps since, as of the last decision. Set it to resume.
    pulled
        The ids of the last decision.
    """

    def __init__(self, arms: Hidden, ids: list[Hashable], controller: wcmdp.Controller) -> None:
        self._arms, self._controller = arms, controller
        self.knowledge: dict[Hashable, Knowledge] = dict.fromkeys(ids, _UNSEEN)
        self.pulled: list[Hashable] = []

    def pull(self, observed: Mapping[Hashable, Hashable]) -> list[Hashable]:
        """Take the states that the last pulls revealed, by id, and return the ids to pull now."""
        if not hasattr(observed, "items"):
            raise wcmdp.ModelError(f"give the observed states by id, as a dict, not {observed!r}")
        observed, states = dict(observed.items()), self._arms._states
        for arm in set(observed).symmetric_difference(self.pulled):
            why = (
                "was not pulled, so it was not seen"
                if arm in observed
                else "was pulled; give its state"
            )
            raise wcmdp.ModelError(f"arm {arm!r} {why}")
        knowledge = {arm: self._arms._rested(known) for arm, known in self.knowledge.items()}
        for arm, state in observed.items():
            knowledge[arm] = states.labels[states.position(state, "state")], 1
        actions = self._controller.assign(knowledge)
        self.knowledge, self.pulled = knowledge, [arm for arm in actions if actions[arm] == "pull"]
        return list(self.pulled)


def _beliefs(transitions: np.ndarray, tolerance: float, max_age: int) -> list[np.ndarray]:
    """By steps since a pull: ``[type, state seen, state now]``."""
    beliefs = [transitions[:, 1]]
    while (change := np.abs(beliefs[-1] @ transitions[:, 0] - beliefs[-1]).max()) >= tolerance:
        if len(beliefs) == max_age:
            warnings.warn(
                f"beliefs still move by {change:.2g} a step after max_age={max_age} steps, and are "
                "held there; raise max_age",
                wcmdp.WcmdpWarning,
                stacklevel=3,
            )
            break
        beliefs.append(beliefs[-1] @ transitions[:, 0])
    return beliefs
