"""Small problems with every feature, and changes to them that should change nothing."""

import attrs
import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

import wcmdp
from wcmdp import BySignal, Deadline
from wcmdp.testing import models

HOLDS = ("step", "cumulative", "average", "penalty")
FEATURES = (
    "budgets by step",
    "budgets by signal",
    "openings",
    "state limits",
    "registers",
    "constraints",
)
SIZES = (2, 4, 2, 12, 4, 2, 12, 4, 52)  # Policies treat over 8 arms, and over 50, in other ways.
PLANNING = [wcmdp.LPUpdate(), wcmdp.LPUpdate(), wcmdp.LPPriority()]
RANKING = [*PLANNING, wcmdp.Myopic()]
BUILT_IN = [*RANKING, wcmdp.FTVA(), wcmdp.IDPolicy(), wcmdp.RandomPolicy()]


def small_models(without=(), **options):
    usual = {
        "max_states": 3,
        "max_resources": 2,
        "max_types": 2,
        "max_signals": 2,
        "holds": HOLDS,
        "objectives": "all",
        "features": [name for name in FEATURES if name not in without],
    }
    return models(**usual | options)


def one_of_parts(count):
    """A law's examples are shared among the tests that state it."""
    return settings(max_examples=max(settings().max_examples // count, 20))


@st.composite
def problems(draw, sizes=SIZES, **options):
    """A model, and a number of arms that suits it. Only caps can be met by any number."""
    model = draw(small_models(**options))
    has_caps_only = all(entry.sense == "<=" for entry in model.resources)
    sizes = [size for size in sizes if has_caps_only or size % 4 == 0]
    return model, model.arms or draw(st.sampled_from(sizes))


def simulated_problems(**options):
    """An integer program at every simulated step is quick only for a few arms."""
    return problems(**options).filter(lambda problem: problem[1] <= 4 or not problem[0].constraints)


def policies(choices, model):
    """Those of ``choices`` that take the model."""
    return st.sampled_from(
        [policy for policy in choices if policy in RANKING or not model.constraints]
    )


def each(given, change):
    """Change a value, or each of those given by signal."""
    if isinstance(given, BySignal):
        return BySignal([change(np.asarray(value)) for value in given.values])
    return None if given is None else change(np.asarray(given))


def values_of(given):
    return np.array(given.values if isinstance(given, BySignal) else [given])


def reward_size(model):
    """The most that one arm can earn or lose in one step."""
    terminal = getattr(model.objective, "terminal", None)
    penalties = [
        (entry.penalty or 0) * np.abs(values_of(entry.consumption)).max()
        for entry in model.resources
    ]
    sizes = [np.abs(values_of(model.rewards)).max(), 0 if terminal is None else terminal.max()]
    return max(*sizes, *penalties, getattr(model.constraints, "fee", 0)) or 1.0


def use_size(resource):
    return np.abs(values_of(resource.consumption)).max() or 1.0


def without_ties(model):
    """Rewards moved a little, and in no pattern, so that the best actions are unique."""
    rng, size = np.random.default_rng(0), np.abs(values_of(model.rewards)).max()
    size = size or reward_size(model)
    return model.replace(
        rewards=each(model.rewards, lambda given: given + 0.3 * size * rng.random(given.shape))
    )


def in_other_units(model, reward_unit, use_unit):
    def scaled(given, unit):
        return each(given, lambda values: values * unit)

    resources = [
        attrs.evolve(
            entry,
            consumption=scaled(entry.consumption, use_unit),
            budget=scaled(entry.budget, use_unit),
            opening=scaled(entry.opening, use_unit),
            penalty=scaled(entry.penalty, reward_unit / use_unit),
        )
        for entry in model.resources
    ]
    goal, constraints = model.objective, model.constraints
    if isinstance(goal, Deadline):
        goal = Deadline(goal.steps, scaled(goal.terminal, reward_unit))
    if hasattr(constraints, "fee"):
        constraints = attrs.evolve(constraints, fee=constraints.fee * reward_unit)
    return model.replace(
        rewards=scaled(model.rewards, reward_unit),
        resources=resources,
        objective=goal,
        constraints=constraints,
    )


def with_resource(model, at, **changes):
    resources = list(model.resources)
    resources[at] = attrs.evolve(resources[at], **changes)
    return model.replace(resources=resources)
