"""Reused bases give the plans that a cold solve does."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests import oracles
from wcmdp.layout import Moment, Population
from wcmdp.planning.replanning import Lookahead, RecedingHorizon, _basis_cache
from wcmdp.solvers import Solver
from wcmdp.solvers._highs import HighsSession
from wcmdp.solvers._pyomo_session import PyomoSession
from wcmdp.testing import models


def planner(model, horizon, solver="highs"):
    receding = RecedingHorizon(Population(model, 100), horizon, np.zeros(len(model.states)))
    return Lookahead(receding, Solver(solver), "flat")


def nearby(model, seed, rows):
    rng = np.random.default_rng(seed)
    return rng.multinomial(100, rng.dirichlet(np.ones(len(model.states))), size=rows)


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(1) or original(*given))
    return calls


def assert_optimal(model, counts, first, horizon):
    x, y = counts / 100, first / 100
    assert y.min() >= -1e-8
    assert y.sum(axis=0) == pytest.approx(x, abs=1e-8)
    assert not y[~model.allowed].any()
    assert (oracles.excess(model, y) <= 1e-8).all()
    value = np.vdot(model.rewards, y)
    value += oracles.horizon_value(model, oracles.phi(model, y.clip(0)), horizon - 1)
    best = oracles.horizon_value(model, x, horizon)
    assert value == pytest.approx(best, abs=1e-5 * oracles.size(model))


@given(models(), st.integers(2, 6), st.integers(0, 99))
def test_a_reused_rule_is_feasible_and_has_a_cold_solves_value(model, horizon, seed):
    lookahead, counts = planner(model, horizon), nearby(model, seed, 34)
    lookahead.first(counts[:30], Moment())
    for row, first in zip(counts[30:], lookahead.first(counts[30:], Moment()), strict=True):
        assert_optimal(model, row, first, horizon)
        assert lookahead.first(row[None], Moment())[0] == pytest.approx(first, abs=1e-4)


@pytest.mark.parametrize("name", ["rmab/hong", "rmab/yan", "rmab/random", "maintenance", "random"])
def test_the_solver_is_rarely_called(monkeypatch, name):
    solves = count_calls(monkeypatch, HighsSession, "solve")
    wcmdp.simulate(wcmdp.problem(name), wcmdp.LPUpdate(), 100, steps=500, replications=64)
    assert 0 < len(solves) < 0.02 * 500 * 64


def test_a_solver_without_a_basis_is_not_asked_twice(monkeypatch):
    model = wcmdp.problem("maintenance")
    lookahead, counts = planner(model, 3, "appsi_highs"), nearby(model, 0, 20)
    solves = count_calls(monkeypatch, PyomoSession, "solve")
    for row, first in zip(counts, lookahead.first(counts, Moment()), strict=True):
        assert_optimal(model, row, first, 3)
    before = len(solves)
    lookahead.first(counts, Moment())
    assert len(solves) == before > 0


def test_a_full_cache_evicts_rules_and_stays_right(monkeypatch):
    monkeypatch.setattr(_basis_cache, "MAX_BYTES", 20_000)
    model, rng = wcmdp.problem("random"), np.random.default_rng(0)
    added, lookahead = count_calls(monkeypatch, _basis_cache.RuleCache, "add"), planner(model, 3)
    for counts in rng.multinomial(100, rng.dirichlet(np.full(6, 0.3), size=(6, 10))):
        for row, first in zip(counts, lookahead.first(counts, Moment()), strict=True):
            assert_optimal(model, row, first, 3)
    cache = lookahead._planner._entry(Moment()).cache
    assert cache.nbytes <= 20_000
    assert len(added) > len(cache._tables)


def test_rules_stop_being_made_where_they_are_not_reused(monkeypatch):
    model, rng = wcmdp.problem("random", states=25), np.random.default_rng(0)
    made = count_calls(monkeypatch, _basis_cache.RuleMaker, "rule")
    planner(model, 3).first(
        rng.multinomial(100, rng.dirichlet(np.full(25, 0.1), size=600)), Moment()
    )
    assert 0 < len(made) < 300
