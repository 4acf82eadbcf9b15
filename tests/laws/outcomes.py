"""What a policy earns and uses: exactly where that is quick, and otherwise by simulation."""

from typing import NamedTuple

import numpy as np
import pytest

import wcmdp
from tests.laws.problems import each, reward_size, use_size
from wcmdp import Average, Deadline, Discounted
from wcmdp.layout import Population

EXACT_ARMS = 4
DECISIONS = 60  # In one simulation.
SHORT_RUNS = pytest.mark.filterwarnings(
    "ignore:.* (steps are too short|steps leave out|do not divide by the types|can never bind)"
)


class Outcome(NamedTuple):
    """Per arm and step, as shares of the largest reward and of each resource's largest use."""

    gain: float
    use: np.ndarray  # [stated resource]
    gain_error: float = 0.0  # Standard errors.
    use_error: np.ndarray | float = 0.0
    is_exact: bool = True


class Running(wcmdp.Policy, wcmdp.Engine):
    """The decisions of an engine that was started on another model, each worked out once."""

    def __init__(self, engine):
        super().__init__(engine.population, engine.rng)
        self.engine, self.laws = engine, {}

    def start_engine(self, population, rng, replications):
        return self

    def law(self, counts, moment):
        key = counts.tobytes(), moment.step, moment.signal
        if key not in self.laws:
            self.laws[key] = self.engine.law(counts, moment)
        return self.laws[key]


def weights(model):
    """Of the steps that a simulation takes."""
    goal = model.objective
    if isinstance(goal, Discounted):
        return goal.factor ** np.arange(np.ceil(np.log(1e-2) / np.log(goal.factor)))
    return np.ones(goal.steps if isinstance(goal, Deadline) else 16)


def exact(model, policy, arms):
    """The use is the gain of the same decisions, on a model whose rewards are that use."""
    running = Running(policy.start_engine(Population(model, arms), np.random.default_rng(0), 1))
    goal = model.objective
    steps = 1 if isinstance(goal, Average) else weights(model).sum()
    bare = Deadline(goal.steps) if isinstance(goal, Deadline) else goal

    def use_of(entry):
        def by_pair(use):
            return np.broadcast_to(use[:, None] if use.ndim == 1 else use, model.allowed.shape)

        rewards = each(entry.consumption, by_pair)
        meter = model.replace(rewards=rewards, resources=[], objective=bare, constraints=None)
        return wcmdp.exact.evaluate(meter, running, arms).gain / use_size(entry)

    gain = wcmdp.exact.evaluate(model, running, arms).gain / reward_size(model)
    return Outcome(gain / steps, np.array([use_of(entry) for entry in model.resources]) / steps)


def simulated(model, policy, arms, decisions=DECISIONS):
    by_step = weights(model)
    burn_in = len(by_step) // 2 if isinstance(model.objective, Average) else 0
    by_step[:burn_in], replications = 0, max(decisions // len(by_step), 5)
    run = wcmdp.simulate(model, policy, arms, len(by_step), burn_in, replications, record=True)
    gains = run.gain.samples / reward_size(model)
    gains = gains / (1 if isinstance(model.objective, Average) else by_step.sum())
    owners = np.array(
        [
            [(name.partition("[")[0] == entry.name) / use_size(entry) for entry in model.resources]
            for name in model.resource_names
        ]
    ).reshape(len(model.resource_names), len(model.resources))
    use = by_step / by_step.sum() @ run.trace.use @ owners
    errors = (np.std(own, axis=0, ddof=1) / replications**0.5 for own in (gains, use))
    return Outcome(gains.mean(), use.mean(axis=0), *errors, is_exact=False)


def outcome(model, policy, arms):
    if model.initial is None:  # Or else the start would depend on ties in the relaxation.
        model = model.replace(initial=np.full(len(model.states), 1 / len(model.states)))
    has_balance = any(entry.hold != "step" for entry in model.resources)
    if arms > EXACT_ARMS or has_balance or policy.name in ("FTVA", "ID", "random"):
        return simulated(model, policy, arms)
    return exact(model, policy, arms)


def gain_shortfall(found, expected):
    """By how much ``found`` earns less, beyond four standard errors."""
    return expected.gain - found.gain - 4 * np.hypot(found.gain_error, expected.gain_error)


def differences(one, other):
    """Of the gain, and the largest of a use, beyond four standard errors."""
    use = np.abs(one.use - other.use) - 4 * np.hypot(one.use_error, other.use_error)
    return max(gain_shortfall(one, other), gain_shortfall(other, one)), use.max(initial=0)


def within(law, amount, tolerance):
    assert amount <= tolerance, f"{law}: {amount:.3g} is past the tolerance of {tolerance:.3g}"
