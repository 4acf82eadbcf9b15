"""The model class."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TypedDict, Unpack

import attrs
import numpy as np

from wcmdp._util.arrays import Flags, Floats, read_only, whole_number
from wcmdp._util.errors import ModelError, suggestion
from wcmdp._util.value import fields_of, rebuilt
from wcmdp.model._amounts import with_amount
from wcmdp.model._data import CheckedResources, ConstraintsFunction, ModelData, already_checked
from wcmdp.model._groups import budgets_of
from wcmdp.model._objective import Average, Objective
from wcmdp.model._probabilities import FLOAT_NOISE, Rows
from wcmdp.model._rates import discretised
from wcmdp.model._register import expected_labels, fleet_arguments, read_register
from wcmdp.model._resource import GivenAmount, Resource, columns_named
from wcmdp.model._signal import BySignal, Signal, each_variant, in_signal_order, under, variants
from wcmdp.model._transitions import ByNextState, GivenTransitions, checked_rows, frozen
from wcmdp.model.labels import Labels, axis_of
from wcmdp.model.reading import (
    MAX_STATES,
    PairReader,
    StepRule,
    check_budget,
    check_every_state_acts,
    checked_objective,
    distribution,
    explore,
    for_each_signal,
    in_full,
    known_axes,
    mask,
    resource_list,
    settle_labels,
    type_shares,
    warn_if_budget_is_a_total,
    warn_of_next_state_axis,
    warn_of_type_axis,
)
from wcmdp.tables import Columns


class ModelOptions(TypedDict, total=False):
    """The keyword-only arguments of `Model`."""

    types: Iterable[Hashable] | None
    shares: object
    objective: Objective | None
    initial: object
    name: str | None
    signal: Signal | None
    arms: int | None
    constraints: ConstraintsFunction | None
    warnings: Iterable[str]


@attrs.frozen(eq=False, init=False, repr=False, slots=False)
class Model(ModelData):
    """Many arms that each follow a small MDP and share budgets at every step.

    An arm in state s that takes action a earns ``rewards[a, s]``, uses
    ``consumption[a, s]`` of each resource, and moves to s' with probability
    ``transitions[a, s, s']``, independently of the others. ``x[s]`` is the share of all
    arms in state s, and an *occupancy* ``y[a, s]`` the share that are in s and take a.

    Arms that differ put a type axis in front of these arrays. Results then carry it too,
    just before the action or state axis, and still sum to 1 over the whole population.
    The model copies its input and cannot be changed.

    Any array may be a data frame, a series or a mapping. It is then aligned by label, and gives
    its labels to a model that has none.

    Attributes
    ----------
    transitions
        ``[action, state, next state]``, or one `scipy.sparse` matrix per action (a list of
        such lists for types). Rows that miss 1 by rounding are rescaled, with a warning.
    rewards
        ``[action, state]``. They are maximised, so give costs a minus sign. See also
        `ByNextState`.
    resources
        None or more `Resource` objects.
    states, actions, types
        Any hashable labels, by default ``"0"``, ``"1"``, and so on. These attributes hold them
        as text, and ``model.states.labels`` as given. ``types`` is None for identical arms.
    allowed
        ``[action, state]``: the actions that exist in each state; all by default. Whatever
        the other arrays hold at a forbidden pair is ignored. A type lacks a state where it
        allows no action, and must then never enter it.
    shares
        ``[type]``: each type's part of the population; equal by default.
    objective
        `Average` (the default), `Discounted` or `Deadline`.
    initial
        Where arms start: a state's label, ``[state]``, or ``[type, state]`` for a
        distribution within each type. `Discounted` and `Deadline` need it. Under
        `Average`, arms start by default in the relaxation's steady state x*.
    name
        A title for tables and figures.
    signal
        A `Signal`, for whatever is given `BySignal`.
    arms
        The number of arms, where that is fixed, as in a fleet from `for_arms`. No call then
        needs ``arms=``.
    constraints
        A function that adds Pyomo variables and linear constraints to one step, and returns that
        step's cost for all arms, or None. Its argument is a block with the numbers of arms
        ``arms[(type,) action, state]``, the ``signal``'s value and, under a deadline, the number
        of the ``step``. It is called when first needed, and its answer is kept.
    warnings
        Sentences that results must be read with, such as those of the `Fit` that the model came
        from. They stay with its copies, fleets and files, and forecasts and reports repeat them.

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

    def __init__(
        self,
        transitions: object,
        rewards: object,
        resources: Iterable[Resource] = (),
        states: Iterable[Hashable] | None = None,
        actions: Iterable[Hashable] | None = None,
        allowed: object = None,
        *,
        types: Iterable[Hashable] | None = None,
        shares: object = None,
        objective: Objective | None = None,
        initial: object = None,
        name: str | None = None,
        signal: Signal | None = None,
        arms: int | None = None,
        constraints: ConstraintsFunction | None = None,
        warnings: Iterable[str] = (),
    ) -> None:
        if not (constraints is None or callable(constraints)):
            raise ModelError(f"constraints must be one function of a step, not {constraints!r}")
        if not isinstance(signal, Signal | None):
            raise ModelError(f"signal must be a wcmdp.Signal, not {signal!r}")
        known = known_axes(types, actions, states)
        transitions = in_signal_order(transitions, signal, "transitions")
        given_transitions = each_variant(
            transitions, lambda given: GivenTransitions(given, "transitions", known)
        )
        given_resources = resource_list(resources)
        labels = settle_labels(
            under(given_transitions, 0),
            known,
            variants(rewards)[0],
            [allowed, *(variants(entry.consumption)[0] for entry in given_resources)],
            [initial, getattr(objective, "terminal", None)],
            shares,
        )
        usable = mask(allowed, labels)
        reader = PairReader(
            labels, usable, _rows(given_transitions, usable, labels, signal), signal
        )
        earned = reader.read(rewards, "rewards")
        goal = checked_objective(objective, labels)
        budgets = tuple(map(reader.resource, given_resources))
        for entry in budgets:
            check_budget(entry, goal)
        axis_of([entry.name for entry in budgets_of(budgets)], None, "resource")
        parts = type_shares(shares, labels.types) if labels.types else None
        start = None if initial is None else _start(initial, labels, usable, parts)

        if not isinstance(resources, CheckedResources):
            for entry in budgets:
                warn_if_budget_is_a_total(entry)
        if labels.types and types is None and shares is None:
            if len(under(given_transitions, 0).shape) == 3 and len(set(labels.shape)) == 1 < len(
                labels.types
            ):
                warn_of_next_state_axis(len(labels.types))
            warn_of_type_axis(len(labels.types), goal, signal)

        self.__attrs_init__(
            each_variant(reader.rows, lambda rows: frozen(rows, labels)),
            each_variant(earned, lambda values: labels.public(in_full(values, labels))),
            already_checked(budgets),
            labels.states,
            labels.actions,
            labels.public(usable),
            labels.types,
            None if parts is None else read_only(parts),
            goal,
            None if start is None else labels.public(start),
            None if name is None else str(name),
            signal,
            None if arms is None else whole_number(arms, "arms"),
            constraints,
            _checked_warnings(warnings),
        )
        # The model stores only the expectation of what was given `ByNextState`. Keep the original
        # too, so that `replace(transitions=...)` can take the expectation again.
        unaveraged = {"rewards": rewards} if _by_next_state(rewards) else {}
        if any(_by_next_state(entry.consumption) for entry in given_resources):
            unaveraged["resources"] = already_checked(given_resources)
        object.__setattr__(self, "_unaveraged", unaveraged)

    @staticmethod
    def from_rule(
        step: StepRule | BySignal,
        start: Iterable[Hashable],
        actions: Iterable[Hashable],
        resources: Iterable[Resource] = (),
        *,
        objective: Objective | None = None,
        initial: object = None,
        name: str | None = None,
        signal: Signal | None = None,
        max_states: int = MAX_STATES,
        constraints: ConstraintsFunction | None = None,
    ) -> "Model":
        """Build a model from a rule, with every state that can be reached from ``start``.

        Parameters
        ----------
        step
            ``step(state, action)`` yields ``(probability, next state, reward)``, and nothing
            where the action does not exist. With a signal, it may take its value as a third
            argument. States are any hashable values.
        start
            A list of states. Under a discount or a deadline, arms start evenly spread over them
            unless ``initial`` is given. A mapping gives each one's share.
        actions, resources, objective, initial, name, signal, constraints
            As in `Model`.
        max_states
            Past this many states, the search stops with `TooLargeError`.

        Examples
        --------
        >>> import wcmdp
        >>> def step(age, action):
        ...     yield 1, 0 if action == "reset" else min(age + 1, 3), -age
        >>> wcmdp.Model.from_rule(step, start=[0], actions=["wait", "reset"]).states
        (0, 1, 2, 3)
        """
        rules = in_signal_order(for_each_signal(step, signal), signal, "the rule")
        found = explore(rules, start, actions, signal, whole_number(max_states, "max_states"))
        if initial is None and isinstance(start, Mapping):
            initial = start
        elif initial is None and not isinstance(objective, Average | None):
            initial = dict.fromkeys(found.start, 1 / len(found.start))
        return Model(
            found.transitions,
            found.rewards,
            resources,
            found.states,
            found.actions,
            found.allowed,
            objective=objective,
            initial=initial,
            name=name,
            signal=signal,
            constraints=constraints,
        )

    @staticmethod
    def from_rates(
        rates: object,
        rewards: object,
        resources: Iterable[Resource] = (),
        states: Iterable[Hashable] | None = None,
        actions: Iterable[Hashable] | None = None,
        allowed: object = None,
        *,
        step: float = 1.0,
        **more: Unpack[ModelOptions],
    ) -> "Model":
        """Build a model of arms that move in continuous time, and keep an action for one step.

        Parameters
        ----------
        rates
            ``[action, state, next state]``: transitions per unit of time. The diagonal is 0, or
            minus the sum of the rest of its row.
        rewards
            ``[action, state]``: per unit of time, for as long as the arm is in that state.
        resources, states, actions, allowed, more
            As in `Model`. Consumption and budgets are per step, and ``allowed`` says where an
            action may start.
        step
            The time between decisions.
        """
        transitions, earned, labels = discretised(
            rates,
            rewards,
            step,
            states,
            actions,
            allowed,
            types=more.get("types"),
            shares=more.get("shares"),
            signal=more.get("signal"),
        )
        more["types"] = labels.types
        return Model(transitions, earned, resources, labels.states, labels.actions, allowed, **more)

    def for_arms(
        self,
        register: object,
        id: Hashable = "id",
        type: Hashable | None = None,
        state: Hashable | None = None,
        weight: Hashable | None = None,
    ) -> "Model":
        """Return a *fleet*: a model with one arm for each row of a register, its id as its type.

        Parameters
        ----------
        register
            A path, a data frame or a dict of columns. It has the columns that the resources
            name in ``per=`` and ``times=``, and those named here.
        id
            The column of ids. A data frame's index may stand for it.
        type
            The column of each row's type in this model. Left out, the model has one type, or the
            ids are its types.
        state
            The column of present states, which become ``initial``.
        weight
            A column that multiplies the rewards.
        """
        columns = [state, type, weight, *columns_named(self.resources)]
        table = read_register(register, id, columns, expected_labels(self))
        return fleet_in(self, table, id, type, state, weight)

    @property
    def resource_names(self) -> tuple[str, ...]:
        """The names along the resource axis of all results, with one for each group."""
        return tuple(entry.name for entry in budgets_of(self.resources))

    def _arguments(self) -> dict[str, object]:
        return fields_of(self) | vars(self)["_unaveraged"]

    def _given_resources(self) -> tuple[Resource, ...]:
        return vars(self)["_unaveraged"].get("resources", self.resources)

    def __reduce__(self) -> tuple[object, ...]:
        return rebuilt, (Model, fields_of(self) if self._holds_functions() else self._arguments())

    def _holds_functions(self) -> bool:
        resources = self._given_resources()
        return any(callable(use) for entry in resources for use in variants(entry.consumption))

    def replace(self, **changes: object) -> "Model":
        """Return a copy with some of the constructor's arguments changed."""
        arguments = self._arguments()
        for key in changes.keys() - arguments.keys():
            raise ModelError(f"a model has no {key!r}; {suggestion(key, arguments)}")
        return rebuilt(Model, arguments | changes)

    def with_budget(
        self,
        resource: str,
        budget: GivenAmount = None,
        *,
        total: GivenAmount = None,
        sense: str | None = None,
    ) -> "Model":
        """Return a copy with another budget (per arm), total or sense for one resource or group."""
        given = self._given_resources()
        changed = with_amount(given, self.resources, resource, budget, total, sense)
        return self.replace(resources=changed)

    def __repr__(self) -> str:
        parts = [f"{self.name!r}"] if self.name else []
        parts += [f"types={len(self.types)}"] if self.types else []
        parts += [f"states={len(self.states)}", f"actions={len(self.actions)}"]
        parts += [f"signal values={len(self.signal.values)}"] if self.signal else []
        parts += [f"resources={[entry.name for entry in self.resources]}"]
        parts += [f"warnings={len(self.warnings)}"] if self.warnings else []
        return f"<Model {', '.join(parts)}: {self.objective}>"


def fleet_in(
    model: Model,
    table: Columns,
    ids: Hashable,
    arm_type: Hashable | None,
    state: Hashable | None,
    weight: Hashable | None,
) -> Model:
    """The fleet in a register that has been read, given the names of its columns."""
    return model.replace(**fleet_arguments(model, table, ids, arm_type, state, weight))


def _checked_warnings(given: object) -> tuple[str, ...]:
    """Each sentence once, in the order given."""
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        texts = list(given)
        if all(isinstance(text, str) and text.strip(" .") for text in texts):
            return tuple(dict.fromkeys(map(str, texts)))
    raise ModelError(f"warnings must be a list of sentences, not {given!r}")


def _by_next_state(given: object) -> bool:
    return any(isinstance(entry, ByNextState) for entry in variants(given))


def _rows(
    transitions: GivenTransitions | BySignal, allowed: Flags, labels: Labels, signal: Signal | None
) -> Rows | BySignal:
    found = []
    for at, variant in enumerate(variants(transitions)):
        what = "transitions"
        if signal is not None and isinstance(transitions, BySignal):
            what = f"transitions under signal {signal.values[at]!r}"
        found.append(checked_rows(variant, allowed, labels, what))
        check_every_state_acts(allowed, found[-1], labels)
    return BySignal(found) if isinstance(transitions, BySignal) else found[0]


def _start(initial: object, labels: Labels, allowed: Flags, shares: Floats | None) -> Floats:
    start, implied = distribution(initial, "initial", labels, np.logical_or.reduce(allowed, axis=1))
    if implied is not None and shares is not None and np.abs(implied - shares).max() > FLOAT_NOISE:
        raise ModelError(
            "initial gives the types other shares than the model does; "
            "give a distribution within each type, each row summing to 1"
        )
    return start


def checked_model(model: Model) -> Model:
    """Refuse anything but a model."""
    if not isinstance(model, Model):
        hint = "; for a named problem, use wcmdp.problem(name)" if isinstance(model, str) else ""
        raise ModelError(f"expected a wcmdp.Model, not {type(model).__name__}{hint}")
    return model


def labels_of(model: Model) -> Labels:
    """The labels of the model's types, actions and states."""
    return Labels(checked_model(model).types, model.actions, model.states)
