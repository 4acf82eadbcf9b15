"""More freedom never costs, an average budget is met, and a grant is spent.

Tolerances are in arms, as in test_invariance.py.
"""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import wcmdp
from tests.laws.outcomes import (
    SHORT_RUNS,
    gain_shortfall,
    outcome,
    transient,
    weights,
    within,
    within_by_looks,
)
from tests.laws.problems import (
    PLANNING,
    each,
    one_of_parts,
    problems,
    reward_size,
    simulated_problems,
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
    simulated_problems(holds=["step"], without=["state limits"]),
    st.sampled_from(["average", "cumulative"]),
    st.data(),
)
def test_a_budget_that_carries_over_earns_about_as_much_as_the_hard_one(problem, hold, data):
    model, arms = problem
    at = a_resource(data, model)
    freer = with_resource(model, at, hold="average" if model.resources[at].sense == "==" else hold)
    policy = data.draw(st.sampled_from(PLANNING))

    def shortfall(replications, errors):
        found, hard = (outcome(each, policy, arms, replications) for each in (freer, model))
        return arms * gain_shortfall(found, hard, errors)

    # Under hard budgets LP-priority allocates few arms exactly, and with a balance it only rounds.
    tolerance = 0.5 if isinstance(policy, wcmdp.LPUpdate) else 1.5
    within_by_looks(f"hold, {policy.name}", shortfall, tolerance + transient(freer, arms))


@one_of_parts(2)
@given(
    simulated_problems(objectives=["deadline", "discounted"], holds=["average", "average", "step"]),
    st.data(),
)
def test_an_average_budget_is_met_in_expectation(problem, data):
    model, arms = without_ties(problem[0]), problem[1]
    assume(any(entry.hold == "average" for entry in model.resources))
    policy, by_step = data.draw(st.sampled_from(PLANNING)), weights(model)
    opening = wcmdp.Myopic().controller(model, arms).balance / arms
    stated = {entry.name: entry for entry in model.resources}
    entries = [stated[name.partition("[")[0]] for name in model.resource_names]
    signs, sizes = np.array([(SIGNS[entry.sense], use_size(entry)) for entry in entries]).T
    cut_off = getattr(model.objective, "factor", 0) ** len(by_step)  # The weight of later steps.

    def miss(replications, errors):
        run = wcmdp.simulate(
            model, policy, arms, len(by_step), 0, replications, seed=replications, record=True
        )
        excess = (by_step @ (run.trace.use - run.trace.budgets) - opening) / sizes / by_step.sum()
        missed = np.where(signs, signs * excess.mean(axis=0), np.abs(excess.mean(axis=0)))
        missed -= cut_off + errors * excess.std(axis=0, ddof=1) / replications**0.5
        return arms * missed[[entry.hold == "average" for entry in entries]].max()

    # A plan may count on fractions of other budgets that whole arms cannot use.
    is_alone = len(model.resources) == 1 and not model.constraints
    within_by_looks(f"average, alone: {is_alone}, {policy.name}", miss, 0.05 if is_alone else 1)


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
