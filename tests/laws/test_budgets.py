"""More freedom never costs, an average budget is met, and a grant is spent.

Tolerances are in arms, as in test_invariance.py.
"""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import wcmdp
from tests.laws.outcomes import SHORT_RUNS, gain_shortfall, outcome, weights, within
from tests.laws.problems import (
    PLANNING,
    each,
    one_of_parts,
    problems,
    reward_size,
    use_size,
    with_resource,
    without_ties,
)
from wcmdp import BySignal, Deadline, Resource
from wcmdp.model import SIGNS

pytestmark = SHORT_RUNS


def a_resource(data, model):
    assume(model.resources)
    return data.draw(st.integers(0, len(model.resources) - 1))


@one_of_parts(2)
@given(problems(), st.sampled_from([0.01, 0.3]), st.data())
def test_a_looser_budget_never_lowers_the_bound(problem, share, data):
    model, arms = problem
    at = a_resource(data, model)
    entry = model.resources[at]
    more = SIGNS[entry.sense] * share * use_size(entry)
    looser = [with_resource(model, at, budget=each(entry.budget, lambda budget: budget + more))]
    if entry.sense == "==":
        looser = [with_resource(model, at, sense=sense) for sense in ("<=", ">=")]
    if entry.hold != "average" and entry.penalty is None:
        looser.append(with_resource(model, at, hold="average"))
    if entry.hold == "step" and entry.penalty is None and entry.sense != "==":
        looser.append(with_resource(model, at, hold="cumulative"))
    bound = wcmdp.relax(model, arms=arms).gain
    for other in looser:
        fall = (bound - wcmdp.relax(other, arms=arms).gain) / reward_size(model)
        within("bound", fall / weights(model).sum(), 1e-6)


@one_of_parts(2)
@given(
    problems(holds=["step"], without=["state limits"]),
    st.sampled_from(["average", "cumulative"]),
    st.data(),
)
def test_a_budget_that_carries_over_earns_about_as_much_as_the_hard_one(problem, hold, data):
    model, arms = problem
    at = a_resource(data, model)
    freer = with_resource(model, at, hold="average" if model.resources[at].sense == "==" else hold)
    policy = data.draw(st.sampled_from(PLANNING))
    shortfall = gain_shortfall(outcome(freer, policy, arms), outcome(model, policy, arms))
    within(f"hold, {policy.name}", arms * shortfall, 1)


@one_of_parts(2)
@given(
    problems(objectives=["deadline", "discounted"], holds=["average", "average", "step"]), st.data()
)
def test_an_average_budget_is_met_in_expectation(problem, data):
    model, arms = without_ties(problem[0]), problem[1]
    assume(any(entry.hold == "average" for entry in model.resources))
    policy, by_step = data.draw(st.sampled_from(PLANNING)), weights(model)
    replications = max(100 // len(by_step), 8)
    trace = wcmdp.simulate(model, policy, arms, len(by_step), 0, replications, record=True).trace
    spent = by_step @ (trace.use - trace.budgets)
    opening = wcmdp.Myopic().controller(model, arms).balance / arms
    # A plan may count on fractions of other budgets that whole arms cannot use.
    is_alone = len(model.resources) == 1 and not model.constraints
    cut_off = getattr(model.objective, "factor", 0) ** len(by_step)  # The weight of later steps.
    for at, name in enumerate(model.resource_names):
        entry = next(entry for entry in model.resources if entry.name == name.partition("[")[0])
        if entry.hold == "average":
            excess = (spent[:, at] - opening[at]) / use_size(entry) / by_step.sum()
            missed = (
                abs(excess.mean()) if entry.sense == "==" else SIGNS[entry.sense] * excess.mean()
            )
            error = excess.std(ddof=1) / replications**0.5
            kind, tolerance = ("alone", 0.1) if is_alone else ("beside others", 1)
            within(
                f"average {kind}, {policy.name}", arms * (missed - 4 * error - cut_off), tolerance
            )


@one_of_parts(2)
@given(
    problems(max_resources=0, max_types=1, without=["state limits", "registers", "constraints"]),
    st.integers(1, 4),
    st.sampled_from(PLANNING),
)
def test_a_useful_grant_is_spent_or_the_user_is_told_why_not(problem, units, policy):
    """Each action gets a twin that earns more and uses a unit, so all of them should be used."""
    model, arms = problem
    actions, bonus = len(model.actions), reward_size(model)

    def with_twins(given, more=0):
        values = given.values if isinstance(given, BySignal) else [given]
        dense = [
            np.array([getattr(row, "toarray", row.copy)() for row in value]) for value in values
        ]
        both = [np.concatenate([value, value + more]) for value in dense]
        return BySignal(both) if isinstance(given, BySignal) else both[0]

    use = np.repeat([0, 100], actions)
    grant = Resource(
        "grant",
        np.tile(use[:, None], len(model.states)),
        total=0,
        hold="cumulative",
        opening=100 * units,
    )
    granted = wcmdp.Model(
        with_twins(model.transitions),
        with_twins(model.rewards, bonus),
        [grant],
        allowed=np.tile(model.allowed, (2, 1)),
        objective=model.objective,
        initial=model.initial,
        signal=model.signal,
    )
    steps = model.objective.steps if isinstance(model.objective, Deadline) else 5
    if isinstance(model.objective, wcmdp.Average):
        with pytest.warns(wcmdp.WcmdpWarning, match="nothing refills 'grant'.* long-run average"):
            policy.controller(granted, arms)
        return
    trace = wcmdp.simulate(granted, policy, arms, steps, 0, 2, record=True).trace
    assert arms * trace.use.sum(axis=(1, 2)) == pytest.approx(100 * min(units, arms * steps))
