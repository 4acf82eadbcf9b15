"""Statements of the paper that fail as written. docs/theory.md has the corrected ones."""

import numpy as np
import pytest

import wcmdp
from wcmdp import Resource
from wcmdp.theory import coupling_coefficient, ergodicity_coefficient


def test_rho_k_over_fixed_sequences_does_not_give_lemma_c1():
    # Two living states swap at random. Each has its own right action; the wrong one is fatal.
    alive, dead = [0.5, 0.5, 0], [0, 0, 1]
    model = wcmdp.Model(
        [[alive, dead, dead], [dead, alive, dead]], [[1, 1, 0]] * 2, [Resource("r", [0, 1], 0.5)]
    )
    rho = ergodicity_coefficient(model, 2)
    assert rho == pytest.approx(0.5)
    gap = wcmdp.plan(model, alive, 50).value - wcmdp.plan(model, dead, 50).value
    assert gap == pytest.approx(50)
    assert gap > 2 / rho * 2
    assert coupling_coefficient(model, 2) == 0
    found = wcmdp.diagnose(model)
    assert (found.mixes, found.guarantee) == (True, "none")


def test_assumption_1_does_not_give_lemma_c1_under_exactly():
    # Resting mixes, but all arms must be pulled, and then stay where they are.
    model = wcmdp.Model(
        [np.full((2, 2), 0.5), np.eye(2)], [[1, 0]] * 2, [Resource("r", [0, 1], 1, sense="==")]
    )
    assert ergodicity_coefficient(model, 1) == pytest.approx(0.5)
    assert wcmdp.plan(model, "0", 50).value - wcmdp.plan(model, "1", 50).value == pytest.approx(50)
    assert wcmdp.diagnose(model).guarantee == "none"


def test_the_bound_of_lemma_b1_has_its_sign_reversed():
    # The first case of Appendix B.1 loses half a pull; floor(bN) - bN is negative.
    model = wcmdp.Model([[[1]], [[1]]], [[0], [1]], [Resource("r", [0, 1], 0.5)])
    lost = 19.5 - wcmdp.round_plan(model, [[19.5], [19.5]])[1, 0]
    assert lost == 19.5 - np.floor(19.5) > np.floor(19.5) - 19.5


def test_theorem_41_needs_the_span_of_the_rewards():
    from wcmdp_plugins.rmab import bandit, gap_bound

    even = np.full((2, 2), 0.5)
    small, large = (bandit(even, even, 0, [size, 0], 0.5) for size in (1, 1000))
    gap = wcmdp.relax(large).gain - wcmdp.exact.optimum(large, 100).gain
    assert gap_bound(small, 100).value < gap <= gap_bound(large, 100).value
