"""Features that the strategy `models` adds to a plain model. Each keeps its budgets feasible."""

from collections.abc import Callable, Collection

import attrs
import numpy as np
import pyomo.environ as pyo
from hypothesis import strategies as st
from numpy.random import Generator

from wcmdp._util.arrays import Flags
from wcmdp._util.errors import ModelError, suggestion
from wcmdp.layout.constraints import Step
from wcmdp.model import (
    SIGNS,
    Average,
    BySignal,
    Deadline,
    Discounted,
    Model,
    Resource,
    amounts,
)
from wcmdp.planning import relax

OBJECTIVES = ("average", "discounted", "deadline")
# Policies treat fleets of up to 8 arms differently, so both sides of that are drawn.
_FLEET_SIZES = (4, 2, 3, 9, 12)


@attrs.frozen
class Drawing:
    """The random sources of one drawn model, and the actions that keep its budgets feasible."""

    draw: st.DrawFn
    rng: Generator
    needed: Flags  # [action]: those of a mixture that meets every budget from any states
    reward_size: float


def _use_size(resource: Resource) -> float:
    return float(np.abs(resource.consumption).max())


def _loosened(resource: Resource, shares: list[float]) -> list[float]:
    """The budget, moved towards slack by these shares of the largest use."""
    step = SIGNS[resource.sense] * _use_size(resource)
    budget = float(amounts(resource).flat[0])
    most = max(budget, _use_size(resource))  # More is slack too, and would look like a total.
    return [min(budget + share * step, most) for share in shares]


def _with_objective(model: Model, objective: str, drawing: Drawing) -> Model:
    if objective == "average":
        return model
    draw, rng, shape = drawing.draw, drawing.rng, model.allowed[..., 0, :].shape
    weights = rng.integers(4, size=shape) + np.eye(shape[-1])[rng.integers(shape[-1])]
    initial = weights / weights.sum(axis=-1, keepdims=True)
    if objective == "discounted":
        return model.replace(
            objective=Discounted(draw(st.sampled_from([0.5, 0.8]))), initial=initial
        )
    terminal = drawing.reward_size * rng.integers(4, size=shape) if draw(st.booleans()) else None
    return model.replace(
        objective=Deadline(draw(st.sampled_from([3, 2, 4, 1])), terminal), initial=initial
    )


def _budgets_by_step(model: Model, drawing: Drawing) -> Model:
    """One step keeps the drawn budgets, and the others get looser ones."""
    if not isinstance(model.objective, Deadline):
        return model
    shares = drawing.rng.choice([0.25, 0.5], model.objective.steps)
    shares[drawing.rng.integers(len(shares))] = 0
    return model.replace(
        resources=[
            attrs.evolve(entry, budget=_loosened(entry, shares.tolist()))
            for entry in model.resources
        ]
    )


def _budgets_by_signal(model: Model, drawing: Drawing) -> Model:
    if model.signal is None or not model.resources or len(amounts(model.resources[-1])) > 1:
        return model
    *others, last = model.resources
    shares = drawing.rng.choice([0, 0.25, 0.5], len(model.signal.values)).tolist()
    by_signal = attrs.evolve(last, budget=BySignal(_loosened(last, shares)))
    return model.replace(resources=[*others, by_signal])


def _openings(model: Model, drawing: Drawing) -> Model:
    def opened(resource: Resource) -> Resource:
        if isinstance(model.objective, Average) and not amounts(resource).any():
            return resource  # A one-off balance is warned of there.
        share = drawing.draw(st.sampled_from([0.5, 0.25, 2.0]))
        return attrs.evolve(resource, opening=SIGNS[resource.sense] * share * _use_size(resource))

    return model.replace(
        resources=[entry if entry.hold == "step" else opened(entry) for entry in model.resources]
    )


def _state_limits(model: Model, drawing: Drawing) -> Model:
    """A soft limit on the share of arms in the last state. Noise can break any hard one."""
    use = np.zeros(model.allowed.shape)
    use[..., -1] = 1
    if drawing.draw(st.booleans()):
        penalty = drawing.reward_size * drawing.draw(st.sampled_from([2.0, 0.5, 20.0]))
        limit = Resource("last state", use, 0.25, penalty=penalty)
    else:
        # Half way between the least share that the budgets allow, and that of the optimum.
        goal = model.objective
        unrewarded = Deadline(goal.steps) if isinstance(goal, Deadline) else goal
        free = [
            attrs.evolve(entry, penalty=0) if entry.penalty else entry for entry in model.resources
        ]
        least = relax(model.replace(rewards=-use, objective=unrewarded, resources=free))
        shares = [relaxation.occupancy[..., -1].sum() for relaxation in (least, relax(model))]
        limit = Resource("last state", use, min(np.mean(shares) + 0.05, 1), hold="average")
    return model.replace(resources=[*model.resources, limit])


def _registers(model: Model, drawing: Drawing) -> Model:
    """Groups and sizes go only to models with a free action, which any fleet can take."""
    draw, rng = drawing.draw, drawing.rng
    has_free_action = all(entry.sense == "<=" for entry in model.resources)
    # A limit on states was made feasible for the model's shares of types and states.
    if any(entry.name == "last state" and entry.hold == "average" for entry in model.resources):
        return model
    arms = draw(st.sampled_from([n for n in _FLEET_SIZES if has_free_action or n % 4 == 0]))
    register = {
        "id": [f"arm {number}" for number in range(arms)],
        "type": rng.choice(list(model.types or "0"), arms),
        "state": rng.choice(list(model.states), arms),
        "site": rng.choice(["north", "south"], arms),
        "size": rng.choice([0.5, 1, 1, 1.5, 6], arms),
        "weight": rng.integers(2, 9, arms) / 8,
    }
    # As many budgets by step as there are sites could mean either, which is warned of.
    sites = max(len(np.unique(np.asarray(register["site"]))), 2)
    resources = [
        attrs.evolve(
            entry,
            per=draw(st.sampled_from([None, "site"])) if len(amounts(entry)) != sites else None,
            times=draw(st.sampled_from([None, "size"])),
        )
        if has_free_action
        else entry
        for entry in model.resources
    ]
    return model.replace(resources=resources).for_arms(
        register,
        type="type" if model.types else None,
        state="state",
        weight=draw(st.sampled_from([None, "weight"])),
    )


@attrs.frozen
class _SetUpFee:
    """A fee at each step at which any arm takes one action."""

    action: str
    fee: float
    most_arms: int = 1000

    def __call__(self, step: Step) -> object:
        step.set_up = pyo.Var(domain=pyo.Binary)
        taking = sum(step.arms[self.action, :])
        step.needs = pyo.Constraint(expr=taking <= self.most_arms * step.set_up)
        return self.fee * step.set_up


@attrs.frozen
class _AtMostOne:
    """At most one arm takes one action."""

    action: str

    def __call__(self, step: Step) -> None:
        step.cap = pyo.Constraint(expr=sum(step.arms[self.action, :]) <= 1)


def _constraints(model: Model, drawing: Drawing) -> Model:
    at = drawing.draw(st.integers(0, len(model.actions) - 1))
    is_soft = any(entry.name == "last state" for entry in model.resources)
    if drawing.needed[at] or is_soft or drawing.draw(st.booleans()):
        return model.replace(constraints=_SetUpFee(model.actions[at], drawing.reward_size / 2))
    return model.replace(constraints=_AtMostOne(model.actions[at]))


# In the order in which they are added.
_FEATURES: dict[str, Callable[[Model, Drawing], Model]] = {
    "budgets by step": _budgets_by_step,
    "budgets by signal": _budgets_by_signal,
    "openings": _openings,
    "state limits": _state_limits,
    "registers": _registers,
    "constraints": _constraints,
}


def _checked(names: Collection[str], known: Collection[str], what: str) -> list[str]:
    if isinstance(names, str):
        names = known if names == "all" else [names]
    for name in names:
        if name not in known:
            raise ModelError(f"models() knows no {what} {name!r}; {suggestion(name, known)}")
    return [name for name in known if name in names]


def with_features(
    model: Model, objectives: Collection[str], features: Collection[str], drawing: Drawing
) -> Model:
    """The model under one of the ``objectives``, with some of the ``features``."""
    choices = _checked(objectives, OBJECTIVES, "objective") or ["average"]
    objective = choices[0] if len(choices) == 1 else drawing.draw(st.sampled_from(choices))
    model = _with_objective(model, objective, drawing)
    for name in _checked(features, _FEATURES, "feature"):
        if drawing.rng.random() < 0.5:  # Hypothesis would favour one of the two.
            model = _FEATURES[name](model, drawing)
    return model
