"""How a problem is written down changes neither the expected gain nor the expected use.

Where whole arms must be chosen among tied fractions, two statements of a problem may choose
differently. Each tolerance is in arms: a difference of 1 is one arm's largest reward, or largest
use, at every step.
"""

import attrs
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests.laws.outcomes import (
    SHORT_RUNS,
    difference,
    is_exact,
    outcome,
    transient,
    within,
    within_by_looks,
)
from tests.laws.problems import (
    BUILT_IN,
    in_other_units,
    one_of_parts,
    policies,
    simulated_problems,
    without_ties,
)

EXACT, SIMULATED = 0.1, 0.5
CONSTRAINED = 1  # Later steps relax the user's integers, and do so more tightly for arms with ids.
SEEDS = st.integers(0, 10**6)
pytestmark = SHORT_RUNS


def assert_alike(law, statements, arms):
    """``statements`` are two pairs of a model and a policy."""

    def measure(replications, errors):
        return arms * difference(
            *(outcome(*each, arms, replications) for each in statements), errors
        )

    model = statements[0][0]
    if is_exact(*statements[0], arms):
        within(f"{law}, exactly", measure(0, 0), EXACT)
    else:
        within_by_looks(
            law, measure, (CONSTRAINED if model.constraints else SIMULATED) + transient(model, arms)
        )


def register_of(model, arms, seed):
    """Each type has as many arms as any other."""
    rng, types = np.random.default_rng(seed), list(model.types or "0")
    return {
        "id": np.array([f"arm {at}" for at in range(arms)]),
        "type": np.repeat(types, arms // len(types)),
        "state": rng.choice(list(model.states), arms),
        "weight": rng.uniform(0.5, 1, arms),
    }


def fleet_of(model, register, **columns):
    return model.for_arms(register, type="type" if model.types else None, state="state", **columns)


def unregistered():
    """An average limit on states suits only the start that it was drawn for."""
    return simulated_problems(without=["registers"]).filter(
        lambda problem: (
            not any(
                entry.name == "last state" and entry.hold == "average"
                for entry in problem[0].resources
            )
        )
    )


@one_of_parts(4)
@given(unregistered(), SEEDS, st.data())
def test_giving_equal_arms_ids(problem, seed, data):
    model, arms = without_ties(problem[0]), problem[1]
    policy, register = data.draw(policies(BUILT_IN, model)), register_of(model, arms, seed)
    is_in = register["state"][:, None] == list(model.states)
    shares = is_in.reshape(len(model.types or "0"), -1, len(model.states)).mean(axis=1)
    nameless = model.replace(initial=shares if model.types else shares[0])
    assert_alike("ids", [(nameless, policy), (fleet_of(model, register), policy)], arms)


@one_of_parts(4)
@given(unregistered(), SEEDS, st.data())
def test_reordering_the_rows(problem, seed, data):
    model, arms = without_ties(problem[0]), problem[1]
    policy, register = data.draw(policies(BUILT_IN, model)), register_of(model, arms, seed)
    order = np.random.default_rng(seed).permutation(arms)
    shuffled = {name: column[order] for name, column in register.items()}
    fleets = (fleet_of(model, rows, weight="weight") for rows in (register, shuffled))
    assert_alike("order", [(fleet, policy) for fleet in fleets], arms)


@one_of_parts(4)
@given(simulated_problems(extreme_units=False), st.data())
def test_changing_units(problem, data):
    model, arms = without_ties(problem[0]), problem[1]
    policy, units = data.draw(policies(BUILT_IN, model)), st.sampled_from([1e6, 1e-6, 37.0, 1.0])
    changed = in_other_units(model, data.draw(units), data.draw(units))
    assert_alike("units", [(model, policy), (changed, policy)], arms)


@one_of_parts(4)
@given(simulated_problems(without=["constraints"]))
def test_choosing_the_other_route(problem):
    model, arms = without_ties(problem[0]), problem[1]
    policy = wcmdp.LPUpdate(3)
    routes = (attrs.evolve(policy, method=method) for method in ("flat", "decomposition"))
    assert_alike("route", [(model, each) for each in routes], arms)
