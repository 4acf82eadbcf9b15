from functools import reduce
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from tests.cases import bandits, machines, still
from wcmdp import Resource, diagnose
from wcmdp.testing import models
from wcmdp.theory import ergodicity_coefficient


def rho(transitions, k):
    """Equation (10), term by term."""
    passive_law = np.linalg.matrix_power(transitions[0], k)
    laws = [row for path in product(transitions, repeat=k) for row in reduce(np.matmul, path)]
    return min(np.minimum(law, other).sum() for law in laws for other in passive_law)


@pytest.mark.parametrize(
    ("name", "rho_1", "radius", "guarantee"),
    [("rmab/yan", 0.144983, 1.13327, "sqrt"), ("rmab/random", 0.249235, 0.48321, "exponential")],
)
def test_the_facts_of_the_papers_instances(name, rho_1, radius, guarantee):
    found = diagnose(wcmdp.problem(name))
    assert (found.mixes, found.k, found.non_degenerate, found.unique) == (True, 1, True, True)
    assert found.rho == pytest.approx(rho_1, abs=1e-6)
    assert found.spectral_radius == pytest.approx(radius, abs=1e-5)
    assert (found.stable, found.guarantee) == (radius < 1, guarantee)


def test_hong_is_proved_never_to_mix():
    found = diagnose(wcmdp.problem("rmab/hong"))
    assert (found.mixes, found.guarantee, found.unique_duals) == (False, "none", False)
    assert "rho_k = 0 for every k" in str(found)


@given(models(4, 3, 0, masks=False), st.integers(1, 3))
def test_the_ergodicity_coefficient_and_the_verdict_follow_the_definition(model, k):
    transitions, found = oracles.arrays(model).P[0], diagnose(model)
    assert ergodicity_coefficient(model, k) == pytest.approx(rho(transitions, k))
    assert (rho(transitions, k) > 0) == bool(found.mixes and found.k <= k)


def test_a_search_past_its_limit_is_unknown():
    size = 300  # Arms meet only after more steps than the search takes.
    down = np.eye(size)[np.maximum(np.arange(size) - 1, 0)]
    model = wcmdp.Model([down], np.zeros((1, size)))
    assert diagnose(model).mixes is None
    with pytest.raises(wcmdp.TooLargeError):
        ergodicity_coefficient(wcmdp.problem("random"), 30)


@given(bandits(senses=("==",)))
def test_for_two_actions_the_local_dynamics_are_the_papers(model):
    found, y = diagnose(model), wcmdp.relax(model).occupancy
    assume(found.non_degenerate)
    (split,), (rest, pull) = np.flatnonzero((y > 1e-9).all(axis=0)), model.transitions
    star = np.where((y[0] > 1e-9)[:, None], rest, pull - pull[split] + rest[split])
    assert found.local_rule.dynamics == pytest.approx(star, abs=1e-9)
    values = np.linalg.eigvals(star)
    others = np.delete(values, np.abs(values - 1).argmin())
    assert found.spectral_radius == pytest.approx(np.abs(others).max(), abs=1e-6)


@given(st.one_of(bandits(), models()), st.integers(0, 99))
def test_near_a_stable_steady_state_lp_update_is_the_local_rule(model, seed):
    """Lemma D.1."""
    found = diagnose(model)
    assume(found.stable and found.unique)
    y = found.local_rule.occupancy
    change = np.random.default_rng(seed).normal(size=len(model.states))
    slack = -oracles.excess(model, y)
    room = min(y[y > 1e-9].min(), slack[slack > 1e-7].min(initial=1))
    reach = max(np.abs(found.local_rule.matrix).max(), 1) ** 2
    x = y.sum(axis=0) + 0.01 * room / reach * (change - change.mean())
    first = wcmdp.plan(model, x, 10, "storage").occupancy[0]
    assert first == pytest.approx(found.local_rule(x), abs=1e-8)


def test_several_resources_get_no_exponential_rate():
    found = diagnose(wcmdp.problem("random"))
    assert (found.stable, found.guarantee) == (True, "sqrt")
    assert "rounding alone costs O(1/N)" in " ".join(found.advice)


def test_ties_and_kinks_are_found():
    assert diagnose(machines()).unique_duals
    # At a budget of 1/6 the gain has a kink, so the price is any number from 0 to 5.
    kink = diagnose(machines(1 / 6))
    assert (kink.unique, kink.unique_duals) == (True, False)
    assert (kink.non_degenerate, kink.stable) == (False, None)
    assert diagnose(still(1, [Resource("r", [0, 1], 0.5)])).unique is False


def test_the_structure_of_the_chain():
    transitions = np.eye(5)[[1, 2, 1, 3, 3]]
    model = wcmdp.Model([transitions], [[0, 1, 1, 0, 0]], states=list("abcde"))
    found = diagnose(model)
    (chain,) = found.chains
    assert chain.classes == (("a",), ("b", "c"), ("d",), ("e",))
    assert (chain.closed, chain.period) == ((("b", "c"), ("d",)), 2)
    assert (chain.transient, chain.absorbing) == (("a", "e"), ("d",))
    text = " ".join(found.warnings)
    assert "No action leaves state 'd'" in text
    assert "start in 'd' stay there, and the population would earn at most 0" in text


@given(models(max_types=3))
def test_a_guarantee_is_given_only_where_every_start_reaches_the_bound(model):
    found = diagnose(model)
    assert str(found).startswith("Guarantee")
    if found.guarantee != "none":
        assert not any("cannot be reached" in text for text in found.warnings)


def test_other_objectives_are_outside_the_theorems():
    found = diagnose(wcmdp.problem("screening"))
    assert found.guarantee == "none"
    assert "concern the long-run average" in found.advice[0]
