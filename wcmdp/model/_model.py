"""The model class."""

from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from wcmdp._arrays import Array, floats, read_only
from wcmdp._errors import ModelError, suggestion
from wcmdp.model._labels import Labels, names
from wcmdp.model._objective import Average, Deadline, Objective
from wcmdp.model._resource import Resource
from wcmdp.model._value import Value

from . import _checks, _transitions


@attrs.frozen(eq=False, init=False, repr=False, slots=False)
class Model(Value):
    """Many arms that each follow a small MDP and share budgets at every step.

    An arm in state s that takes action a earns ``rewards[a, s]``, uses
    ``consumption[a, s]`` of each resource, and moves to s' with probability
    ``transitions[a, s, s']``, independently of the others. ``x[s]`` is the share of all
    arms in state s, and an *occupancy* ``y[a, s]`` the share that are in s and take a.

    Arms that differ put a type axis in front of these arrays. Results then carry it too,
    just before the action or state axis, and still sum to 1 over the whole population.
    The model copies its input and cannot be changed.

    Attributes
    ----------
    transitions
        ``[action, state, next state]``, or one `scipy.sparse` matrix per action (a list of
        such lists for types). Rows that miss 1 by rounding are rescaled, with a warning.
    rewards
        ``[action, state]``. They are maximised, so give costs a minus sign.
    resources
        None or more `Resource` objects.
    states, actions, types
        Names, by default ``"0"``, ``"1"``, and so on. ``types`` is None for identical arms.
    allowed
        ``[action, state]``: the actions that exist in each state; all by default. A type
        lacks a state where it allows no action, and must then never enter it.
    shares
        ``[type]``: each type's part of the population; equal by default.
    objective
        `Average` (the default), `Discounted` or `Deadline`.
    initial
        Where arms start: a state's name, ``[state]``, or ``[type, state]`` for a
        distribution within each type. `Discounted` and `Deadline` need it. Under
        `Average`, arms start by default in the relaxation's steady state x*.
    name
        A title for tables and figures.

    Examples
    --------
    >>> import wcmdp
    >>> model = wcmdp.Model(
    ...     transitions=[[[0.8, 0.2], [0, 1]], [[1, 0], [1, 0]]],
    ...     rewards=[[1, 0], [0, 0]],
    ...     resources=[wcmdp.Resource("crew", consumption=[0, 1], budget=0.1)],
    ...     states=["up", "down"],
    ...     actions=["run", "repair"],
    ... )
    >>> [round(wcmdp.relax(model.with_budget("crew", b)).gain, 6) for b in (0.05, 0.1)]
    [0.25, 0.5]
    """

    transitions: Any
    rewards: Array
    resources: tuple[Resource, ...]
    states: tuple[str, ...]
    actions: tuple[str, ...]
    allowed: Array
    types: tuple[str, ...] | None
    shares: Array | None
    objective: Objective
    initial: Array | None
    name: str | None

    def __init__(
        self,
        transitions: Any,
        rewards: ArrayLike,
        resources: Iterable[Resource] = (),
        states: Iterable[str] | None = None,
        actions: Iterable[str] | None = None,
        allowed: ArrayLike | None = None,
        *,
        types: Iterable[str] | None = None,
        shares: ArrayLike | None = None,
        objective: Objective | None = None,
        initial: ArrayLike | str | None = None,
        name: str | None = None,
    ) -> None:
        rows, shape = _transitions.read(transitions)
        earned = floats(rewards, "rewards")
        kinds = shape[0] if len(shape) == 4 else len(earned) if earned.ndim == 3 else 0
        if not kinds and (types is not None or shares is not None):
            raise ModelError("types= and shares= need a leading type axis on transitions")
        labels = Labels(
            names(types, kinds, "type") if kinds else None,
            names(actions, shape[-3], "action"),
            names(states, shape[-1], "state"),
        )
        if kinds and len(shape) == 3:
            rows = (sparse if sparse.issparse(rows) else np).vstack([rows] * kinds)
        earned = _checks.by_action_and_state(earned, "rewards", labels)
        mask = _checks.mask(allowed, labels)
        _transitions.check_and_rescale(rows, mask, labels)
        _checks.check_every_state_acts(mask, rows, labels)
        goal = _checked_objective(objective, initial, labels)
        budgets = _checks.resource_list(resources)
        for entry in budgets:
            _checks.consumption(entry, goal, labels)
        parts = _checks.type_shares(shares, kinds) if kinds else None
        start = None
        if initial is not None:
            present = np.logical_or.reduce(mask, axis=1)
            start, implied = _checks.distribution(initial, "initial", labels, present)
            if implied is not None and parts is not None and np.abs(implied - parts).max() > 1e-6:
                raise ModelError(
                    "initial gives the types other shares than the model does; "
                    "give a distribution within each type, each row summing to 1"
                )

        def public(values: Array) -> Array:
            return read_only(values if kinds else values[0])

        self.__attrs_init__(
            _transitions.frozen(rows, labels),
            public(earned),
            budgets,
            labels.states,
            labels.actions,
            public(mask),
            labels.types,
            None if parts is None else read_only(parts),
            goal,
            None if start is None else public(start),
            None if name is None else str(name),
        )

    def replace(self, **changes: Any) -> "Model":
        """Return a copy with some of the constructor's arguments changed."""
        known = attrs.fields_dict(Model)
        for key in changes.keys() - known.keys():
            raise ModelError(f"a model has no {key!r}; {suggestion(key, known)}")
        return attrs.evolve(self, **changes)

    def with_budget(
        self,
        resource: str,
        budget: float | Sequence[float] | None = None,
        *,
        total: float | Sequence[float] | None = None,
        sense: str | None = None,
    ) -> "Model":
        """Return a copy with another budget (per arm), total or sense for one resource."""
        changed = {entry.name: entry for entry in self.resources}
        if resource not in changed:
            raise ModelError(f"unknown resource {resource!r}; {suggestion(resource, changed)}")
        old = changed[resource]
        if budget is None and total is None:
            budget, total = old.budget, old.total
        changed[resource] = Resource(resource, old.consumption, budget, total, sense or old.sense)
        return self.replace(resources=changed.values())

    def __repr__(self) -> str:
        parts = [f"{self.name!r}"] if self.name else []
        parts += [f"types={len(self.types)}"] if self.types else []
        parts += [f"states={len(self.states)}", f"actions={len(self.actions)}"]
        parts += [f"resources={[entry.name for entry in self.resources]}"]
        return f"<Model {', '.join(parts)}: {self.objective}>"


def _checked_objective(objective: Objective | None, initial: object, labels: Labels) -> Objective:
    if objective is None:
        return Average()
    if not isinstance(objective, Objective):
        raise ModelError(
            "objective must be wcmdp.Average(), wcmdp.Discounted(factor) or "
            f"wcmdp.Deadline(steps), not {objective!r}"
        )
    if initial is None and not isinstance(objective, Average):
        raise ModelError(f"the {objective} depends on where arms start; give initial=")
    if isinstance(objective, Deadline) and objective.terminal is not None:
        _checks.by_state(objective.terminal, "the terminal reward", labels)
    return objective


def checked_model(model: Model) -> Model:
    """Refuse anything but a model."""
    if not isinstance(model, Model):
        hint = "; for a named problem, use wcmdp.problem(name)" if isinstance(model, str) else ""
        raise ModelError(f"expected a wcmdp.Model, not {type(model).__name__}{hint}")
    return model
