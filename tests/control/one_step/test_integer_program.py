"""Today's integer program."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import wcmdp
from wcmdp import Deadline, Model, Resource


def one_day(seed, arms, groups, penalty=None):
    """The model, and ``[arm, action]`` its rewards and money."""
    rng = np.random.default_rng(seed)
    size = rng.lognormal(0, 1, arms).round(2)
    rewards, money = size[:, None] * np.sort(rng.random((arms, 3))), size[:, None] * [0, 1, 3]
    resources = [
        Resource("money", [0, 1, 3], total=round(0.4 * size.sum(), 2), times=size, penalty=penalty),
        Resource("crew", [0, 1, 2], total=arms // groups // 2 + 1, per=np.arange(arms) % groups),
    ]
    more = {"types": range(arms), "objective": Deadline(1), "initial": "0", "arms": arms}
    return Model(np.ones((arms, 3, 1, 1)), rewards[..., None], resources, **more), rewards, money


def earned(model, rewards, money, plans):
    """What each of ``plans[row, arm]`` earns, or minus infinity."""
    (fund, crew), arms = model.resources, np.arange(len(rewards))
    over = (money[arms, plans].sum(axis=1) - fund.total).round(9).clip(0)
    fits = (plans @ (np.array(crew.per)[:, None] == np.unique(crew.per)) <= crew.total).all(axis=1)
    fits &= (over == 0) | (fund.penalty is not None)
    return np.where(fits, rewards[arms, plans].sum(axis=1) - (fund.penalty or 0) * over, -np.inf)


@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([None, 0.1]))
def test_it_agrees_with_enumeration(seed, groups, penalty):
    case = one_day(seed, 9, groups + 1, penalty)
    best = earned(*case, np.array(list(itertools.product(range(3), repeat=9)))).max()
    for policy in (wcmdp.LPUpdate(), wcmdp.Myopic()):
        assert earned(*case, policy.controller(case[0]).act([0] * 9)[None])[0] == pytest.approx(
            best
        )


@pytest.mark.parametrize("solver", wcmdp.Solver.installed())
def test_many_arms_come_near_the_optimum_of_the_whole_program(solver):
    arms, groups = 300, 10
    model, rewards, money = case = one_day(1, arms, groups)
    crews = np.kron(np.arange(arms) % groups == np.arange(groups)[:, None], [0, 1, 2])
    rows = [
        LinearConstraint(np.kron(np.eye(arms), np.ones(3)), 1, 1),
        LinearConstraint(money.reshape(1, -1), ub=model.resources[0].total),
        LinearConstraint(crews, ub=model.resources[1].total),
    ]
    best = -milp(-rewards.ravel(), constraints=rows, integrality=1, bounds=Bounds(0, 1)).fun
    first, again = (wcmdp.LPUpdate(solver=solver).controller(model).act([0] * arms) for _ in "ab")
    assert first.tolist() == again.tolist()
    idle = rewards[:, 0].sum()
    assert earned(*case, first[None])[0] - idle > 0.997 * (best - idle)


def test_a_search_that_is_stopped_at_once_still_keeps_the_budgets():
    case = one_day(2, 200, 8)
    hasty = wcmdp.LPUpdate(solver=wcmdp.Solver("highs", {"mip_max_nodes": 0}))
    assert np.isfinite(earned(*case, hasty.controller(case[0]).act([0] * 200)[None])[0])


def test_a_search_that_stops_on_its_gap_leaves_no_room_that_pays():
    fleet = wcmdp.problem("bridges", bridges=600, districts=10, years=3)
    states = fleet.initial.argmax(axis=1)
    decision = wcmdp.LPUpdate().controller(fleet).propose([fleet.states[at] for at in states])
    room = np.subtract(*(list(amounts.values()) for amounts in (decision.totals, decision.used)))
    costs, crews = fleet.resources[0].consumption[:, 1, 0], fleet.resources[1].per
    crew_room = [room[fleet.resource_names.index(f"crews[{name}]")] for name in crews]
    is_left = (np.array(decision.actions) == "wait") & (states > 0)
    assert not (is_left & (costs <= room[0]) & (np.array(crew_room) >= 1)).any()
