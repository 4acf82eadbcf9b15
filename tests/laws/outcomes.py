"""What a policy earns and uses: exactly where that is quick, and otherwise by simulation."""

from typing import NamedTuple

import numpy as np
import pytest

import wcmdp
from tests.laws.problems import each, reward_size, use_size
from wcmdp import Average, Deadline, Discounted
from wcmdp.layout import Population

EXACT_ARMS = 4
# A sequential test: a first, short simulation clears most cases, by one standard error. The others
# are simulated afresh, and fail only by four. Each look is a number of replications and of errors.
LOOKS = (6, 1), (50, 4)
SHORT_RUNS = pytest.mark.filterwarnings(
    "ignore:.* (steps are too short|steps leave out|do not divide by the types|can never bind)"
)


class Outcome(NamedTuple):
    """Per arm and step, as shares of the largest reward and of each resource's largest use."""

    gain: float
    use: np.ndarray  # [stated resource]
    gain_error: float = 0.0  # Standard errors.
    use_error: np.ndarray | float = 0.0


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


def simulated(model, policy, arms, replications):
    by_step = weights(model)
    burn_in = len(by_step) // 2 if isinstance(model.objective, Average) else 0
    by_step[:burn_in] = 0
    run = wcmdp.simulate(
        model, policy, arms, len(by_step), burn_in, replications, seed=replications, record=True
    )
    gains = run.gain.samples / reward_size(model)
    gains = gains / (1 if isinstance(model.objective, Average) else by_step.sum())
    owners = np.array(
        [
            [(name.partition("[")[0] == entry.name) / use_size(entry) for entry in model.resources]
            for name in model.resource_names
        ]
    ).reshape(len(model.resource_names), len(model.resources))
    use = by_step / by_step.sum() @ run.trace.use @ owners
    errors = (np.std(part, axis=0, ddof=1) / replications**0.5 for part in (gains, use))
    return Outcome(gains.mean(), use.mean(axis=0), *errors)


def outcome(model, policy, arms, replications):
    if model.initial is None:  # Or else the start would depend on ties in the relaxation.
        model = model.replace(initial=np.full(len(model.states), 1 / len(model.states)))
    if is_exact(model, policy, arms):
        return exact(model, policy, arms)
    return simulated(model, policy, arms, replications)


def gain_shortfall(found, expected, errors):
    """By how much ``found`` earns less, beyond so many standard errors."""
    return expected.gain - found.gain - errors * np.hypot(found.gain_error, expected.gain_error)


def difference(one, other, errors):
    """The largest, of the gain and of each use, beyond so many standard errors."""
    use = np.abs(one.use - other.use) - errors * np.hypot(one.use_error, other.use_error)
    return max(gain_shortfall(one, other, errors), gain_shortfall(other, one, errors), *use)


def within_by_looks(law, measure, tolerance):
    """``measure(replications, errors)`` is an amount beyond that many standard errors."""
    for look in LOOKS:
        if (amount := measure(*look)) <= tolerance:
            break
    within(law, amount, tolerance)


def is_exact(model, policy, arms):
    has_balance = any(entry.hold != "step" for entry in model.resources)
    return arms <= EXACT_ARMS and not has_balance and policy.name not in ("FTVA", "ID", "random")


def transient(model, arms):
    """In arms: what a short run may differ by while a long-run balance still finds its level."""
    has_balance = any(entry.hold != "step" for entry in model.resources)
    return 0.1 * arms if has_balance and isinstance(model.objective, Average) else 0


def within(law, amount, tolerance):
    assert amount <= tolerance, f"{law}: {amount:.3g} is past the tolerance of {tolerance:.3g}"
