"""Checking a policy, and a rounding."""

import pickle
from collections.abc import Callable
from functools import partial

import hypothesis
import numpy as np
from hypothesis import strategies as st
from numpy.typing import ArrayLike

from wcmdp._util.arrays import Array, Counts
from wcmdp._util.errors import InfeasibleError, NotApplicableError
from wcmdp.control import PolicyLike, check_allocations, name_of, read_allocation
from wcmdp.layout import Moment, Population
from wcmdp.model import Model, Resource
from wcmdp.planning import relax
from wcmdp.rounding import round_plan
from wcmdp.simulation import simulate
from wcmdp.testing._controller_laws import check_controller_laws
from wcmdp.testing._features import OBJECTIVES
from wcmdp.testing._strategies import models, plans, populations
from wcmdp.testing._support import as_failure, for_all, require

# Steps of each run: enough for a policy's memory to matter, and few enough for many examples.
_STEPS = 12
_MOST_ARMS = 40  # Of a drawn population, as `check_policy` documents. Rounding matters among few.
# A rounding's mean may miss the plan by this many standard errors, so that false alarms are rare.
_STANDARD_ERRORS = 5
# Floor on a draw's standard deviation, whose estimate is 0 if a rare outcome was never drawn.
_MIN_DEVIATION = 0.25


def _check_on(policy: PolicyLike, model: Model, arms: int, initial: object, seed: int) -> None:
    steps = _STEPS if Population(model, arms).average else None

    def actions(candidate: PolicyLike) -> Counts:
        run = simulate(model, candidate, arms, steps, 0, 2, initial, seed, record=True)
        assert run.trace is not None
        return run.trace.allocations

    first = actions(policy)
    require(
        np.array_equal(first, actions(policy)),
        "the same seed gave other actions: draw only from the controller's generator, and keep "
        "what changes in the controller",
    )
    if "<locals>" not in type(policy).__qualname__:  # No class defined in a function pickles.
        try:
            copy = pickle.loads(pickle.dumps(policy))
        except Exception as error:
            raise AssertionError(f"the policy cannot be pickled for workers: {error}") from error
        require(np.array_equal(first, actions(copy)), "a pickled copy of the policy acts otherwise")


def _has_a_bound(model: Model, arms: int) -> bool:
    """False where a drawn start leaves no way to keep a limit on states."""
    try:
        relax(model, arms=arms)
    except InfeasibleError:
        return False
    return True


def _usual_models() -> list[st.SearchStrategy[Model]]:
    """One strategy for each objective, so that none is missed by chance."""
    return [models(objectives=[name], features=["budgets by step"]) for name in OBJECTIVES]


def check_policy(
    policy: PolicyLike,
    model: Model | st.SearchStrategy[Model] | None = None,
    arms: int | None = None,
    *,
    examples: int = 25,
    seed: int = 0,
) -> None:
    """Check that a policy gives each arm one allowed action within every budget, repeatably.

    If its controller can propose, it must also keep two laws. First, ``totals``, ``force`` and
    ``forbid`` that only restate the model change no decision, now or later. Second, a proposal
    changes nothing, a commit records what was done, and a restored or copied controller continues
    as the original does.

    Parameters
    ----------
    policy
        It must also survive pickling.
    model
        It is run on this model from drawn starts, and from the model's initial states. Given a
        strategy such as `models`, it is run on drawn models, apart from those for which it raises
        `wcmdp.NotApplicableError`. By default it is run under each objective in turn.
    arms
        The number of arms; by default drawn, up to 40.
    examples, seed
        How many cases to draw, for each objective by default, and which.
    """
    failure = f"policy {name_of(policy)!r} fails"
    applied: list[int] = []

    def holds(drawn: Model | st.SearchStrategy[Model], data: st.DataObject) -> None:
        chosen = drawn if isinstance(drawn, Model) else data.draw(drawn, label="model")
        counts = data.draw(populations(chosen, arms or _MOST_ARMS), label="counts")
        size = arms or chosen.arms or int(counts.sum())
        if chosen is not model and not (arms or chosen.arms):
            size = -(-size // 4) * 4  # Only a multiple of 4 is sure to stay feasible.
        start = np.where(counts.any(axis=-1, keepdims=True), counts, chosen.allowed.any(axis=-2))
        start = start / start.sum(axis=-1, keepdims=True)
        with as_failure(failure):
            try:
                _check_on(policy, chosen, size, start, seed)
            except NotApplicableError:
                if chosen is model:
                    raise
                return
            except InfeasibleError:
                if chosen is model or _has_a_bound(chosen.replace(initial=start), size):
                    raise
                return
            if chosen is model and not applied:
                _check_on(policy, chosen, size, None, seed)
            check_controller_laws(policy, chosen.replace(initial=start), size, seed)
        applied.append(size)

    for drawn in _usual_models() if model is None else [model]:
        for_all(partial(holds, drawn), examples, seed)
    require(applied, f"{failure}: it applied to none of the drawn models; pass one that suits it")


def _default_rounding(model: Model, plan: Array, rng: np.random.Generator) -> Array:
    return round_plan(model, plan, seed=rng)


def check_rounding(
    rounding: Callable[[Model, Array, np.random.Generator], ArrayLike] = _default_rounding,
    *,
    examples: int = 15,
    draws: int = 300,
    seed: int = 0,
) -> None:
    """Check a rounding for two actions and one unit-cost resource against Lemma B.1.

    ``rounding(model, plan, rng)`` gets ``plan[action, state]`` in fractions of arms. It must
    return whole arms within the budget, whose mean number of pulls is within
    ``bN - floor(bN)`` of the plan's in 1-norm. The mean is taken over ``draws`` calls.
    """

    def holds(data: st.DataObject) -> None:
        states = data.draw(st.integers(2, 5), label="states")
        budget = data.draw(st.sampled_from([0.5, 0.29, 0.4, 0.75]), label="budget")
        pulls = Resource("pulls", [0, 1], budget)
        model = Model([np.eye(states)] * 2, np.zeros((2, states)), [pulls])
        counts = data.draw(populations(model), label="counts")
        population, rng = Population(model, counts.sum()), np.random.default_rng(seed)
        spread = np.outer([1 - budget, budget], counts)
        plan = (spread + counts.sum() * data.draw(plans(model, counts / counts.sum()))) / 2
        hypothesis.note(f"plan: {plan.tolist()}")
        with as_failure("the rounding fails"):
            given = (rounding(model, plan.copy(), rng) for _ in range(draws))
            whole = np.array([read_allocation(population.layout, rounded, 0) for rounded in given])
            check_allocations(population, whole, np.tile(counts, (draws, 1)), Moment())
        taken = whole[:, 1]
        mean, cut = np.mean(taken, axis=0), (budget * counts.sum() + 1e-9) % 1
        noise = _STANDARD_ERRORS * np.maximum(np.std(taken, axis=0), _MIN_DEVIATION) / draws**0.5
        require(
            (np.abs(mean - plan[1]) - noise).clip(0).sum() <= cut,
            f"the rounding is biased: it pulls {mean.round(3)} on average for {plan[1].round(3)}",
        )

    for_all(holds, examples, seed)
