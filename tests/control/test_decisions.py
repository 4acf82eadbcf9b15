"""Proposals, today's facts, reasons, and arms that come and go."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests.cases import POLICIES, machines
from wcmdp import InfeasibleError, ModelError, NotApplicableError, PolicyError, Resource
from wcmdp_plugins.bridges import bridge_model, bridge_register

DOWN = {"A": "down", "B": "down", "C": "down", "D": "up"}


def with_crew(total=2, **more):
    return machines(resources=[Resource("crew", [0, 1], total=total, **more)])


def weighted(weights, total=2):
    """Machines that are the more worth repairing, the greater their weight."""
    register = {"id": list(weights), "weight": list(weights.values())}
    return with_crew(total).for_arms(register, weight="weight")


def served(decision):
    return {name for name, action in decision.actions.items() if action not in ("run", "wait")}


@pytest.mark.parametrize("policy", [*POLICIES, wcmdp.Learner()], ids=lambda policy: policy.name)
def test_a_proposal_changes_nothing(policy):
    model = with_crew(1, hold="cumulative")
    asked, quiet = (policy.controller(model, seed=3) for _ in range(2))
    for _ in range(5):
        first, second = asked.propose(DOWN), asked.propose(DOWN)
        asked.propose({"Z": "down"})
        assert first.actions == second.actions == asked.assign(DOWN) == quiet.assign(DOWN)
    assert (asked.step, asked.balance.tolist()) == (5, quiet.balance.tolist())


@pytest.mark.parametrize("policy", [wcmdp.LPUpdate(), wcmdp.LPPriority()], ids=str)
def test_facts_are_planned_around_and_last_one_step(policy):
    controller = policy.controller(weighted({"A": 1, "B": 2, "C": 3, "D": 4}))
    assert served(controller.propose(DOWN)) == {"B", "C"}
    assert served(controller.propose(DOWN, totals={"crew": 1})) == {"C"}
    assert served(controller.propose(DOWN, force={"A": "repair"})) == {"A", "C"}
    decision = controller.propose(DOWN, totals={"crew": 3}, forbid={"C": ["repair"]})
    assert served(decision) == {"A", "B"}
    assert (decision.used, decision.totals) == ({"crew": 2}, {"crew": 3})
    controller.commit(decision)
    assert served(controller.propose(DOWN)) == {"B", "C"}


@pytest.mark.parametrize("policy", [*POLICIES, wcmdp.Learner()], ids=lambda policy: policy.name)
def test_each_policy_takes_the_facts_or_says_that_it_cannot(policy):
    controller = policy.controller(with_crew())
    facts = {"totals": {"crew": 1}, "force": {"D": "repair"}}
    if policy.name in ("FTVA", "ID", "random"):
        with pytest.raises(NotApplicableError, match="use LP-update"):
            controller.propose(DOWN, **facts)
    else:
        assert served(controller.propose(DOWN, **facts)) == {"D"}


def test_forced_actions_that_break_a_budget_name_the_resource_and_the_arms():
    force = {"A": "repair", "B": "repair", "D": "run"}
    with pytest.raises(InfeasibleError, match=r"arms 'A', 'B', the arms use at least 2 of .*crew"):
        wcmdp.LPUpdate().controller(with_crew(1)).propose(DOWN, force=force)


@pytest.mark.parametrize(
    ("facts", "message"),
    [
        ({"totals": {"crow": 1}}, "did you mean 'crew'"),
        ({"totals": {"crew": np.nan}}, "finite number"),
        ({"force": {"E": "repair"}}, "arm 'E' is not among"),
        ({"force": {"A": "repare"}}, "did you mean 'repair'"),
        ({"forbid": {"A": ["run", "repair"]}}, "leaves arm 'A' no action"),
        ({"force": {"A": "run"}, "forbid": {"A": "run"}}, "both forced and forbidden"),
    ],
)
def test_bad_facts_are_named(facts, message):
    with pytest.raises(ModelError, match=message):
        wcmdp.LPUpdate().controller(with_crew()).propose(DOWN, **facts)


def test_a_budget_per_arm_follows_the_days_population():
    controller = wcmdp.LPUpdate().controller(machines(0.25))
    for arms in (4, 12, 8):
        decision = controller.propose(dict.fromkeys(range(arms), "down"))
        assert decision.used == decision.totals == {"crew": arms / 4}
        controller.commit(decision)


def test_a_new_arm_never_inherits_a_type_by_position():
    rewards = [[[weight, 0], [0, 0]] for weight in (1, 9)]
    model = with_crew(1).replace(
        transitions=[machines().transitions] * 2, rewards=rewards, types=["small", "large"]
    )
    controller = wcmdp.LPUpdate().controller(model, types={"A": "large", "B": "small"})
    assert controller.assign({"A": "down", "B": "down"}) == {"A": "repair", "B": "run"}
    today = {"N": "down", "B": "down", "M": "down"}
    with pytest.raises(ModelError, match="arm 'N' is not among"):
        controller.propose(today)
    assert served(controller.propose(today, types={"N": "small", "M": "large"})) == {"M"}


def test_reasons_of_a_queue_in_closed_form():
    decision = wcmdp.LPUpdate().controller(weighted({"A": 1, "B": 2, "C": 3, "D": 4}, 1))
    found = {row.pop("id"): row for row in decision.propose(DOWN).records()}
    assert [found[name]["rank"] for name in "CBAD"] == [1, 2, 3, 4]
    assert [found[name]["blocked_by"] for name in "CBAD"] == [None, "crew", "crew", None]
    assert [found[name]["wanted"] for name in "CBAD"] == ["repair"] * 3 + ["run"]
    assert found["C"]["benefit"] > found["B"]["benefit"] > found["A"]["benefit"] > 0
    assert found["D"]["benefit"] == 0


@pytest.mark.parametrize("seed", range(3))
def test_raising_the_total_in_the_way_serves_arms_in_about_the_order_of_rank(seed):
    register = bridge_register(60, 3, seed)
    fleet = bridge_model(1e9, 2, 5).for_arms(register, state="state", weight="importance")
    controller = wcmdp.LPUpdate().controller(fleet)
    states = dict(zip(register["id"], register["state"], strict=True))
    before = controller.propose(states)
    queue = sorted(before.records(), key=lambda row: row["rank"])
    assert {row["id"] for row in queue[:6]} == served(before)
    for crew in ("crews[D1]", "crews[D2]", "crews[D3]"):
        waiting = [row["id"] for row in queue[len(served(before)) :] if row["blocked_by"] == crew]
        after = controller.propose(states, totals={crew: 5})
        newly = served(after) - served(before)
        assert len(newly) == 3
        assert newly <= set(waiting[:4])


@given(st.lists(st.integers(1, 50), min_size=3, max_size=6, unique=True))
def test_the_price_lies_between_the_last_arm_served_and_the_first_that_waits(weights):
    fleet = weighted(dict(enumerate(weights)), total=1)
    decision = wcmdp.LPPriority().controller(fleet).propose(dict.fromkeys(fleet.types, "down"))
    first, second, *_ = sorted((row["benefit"] for row in decision.records()), reverse=True)
    assert second - 1e-6 <= decision.prices["crew"] <= first + 1e-6


def test_what_was_done_is_charged_to_the_balance():
    controller = wcmdp.LPUpdate().controller(with_crew(3, hold="cumulative"))
    decision = controller.propose(DOWN)
    assert served(decision) == {"A", "B", "C"}
    controller.commit(decision, done={"A": "run", "B": "run"})
    assert (controller.balance.tolist(), controller.used.tolist()) == ([2], [1])


def test_a_learner_learns_from_what_was_done():
    controller = wcmdp.Learner().controller(with_crew(1))
    controller.commit(controller.propose({"A": "down"}, force={"A": "repair"}), done={"A": "run"})
    controller.assign({"A": "up"})
    counts = controller._engine._memories[0].steps[0, 0]
    assert (counts[0, 1, 0], counts.sum()) == (1, 1)


def test_a_stale_repeated_or_foreign_decision_is_refused():
    controller, other = (wcmdp.LPUpdate().controller(with_crew()) for _ in range(2))
    first, second = controller.propose(DOWN), controller.propose(DOWN)
    with pytest.raises(PolicyError, match="stale"):
        other.commit(first)
    with pytest.raises(ModelError, match="unknown action"):
        controller.commit(first, done={"A": "fly"})
    controller.commit(first)
    with pytest.raises(PolicyError, match="already committed"):
        controller.commit(first)
    with pytest.raises(PolicyError, match="stale"):
        controller.commit(second)
    assert controller.step == 1


def test_work_past_the_savings_is_a_debt_that_is_repaid_first():
    controller = wcmdp.LPUpdate().controller(with_crew(1, hold="cumulative"))
    controller.commit(controller.propose(DOWN), done=dict.fromkeys(DOWN, "repair"))
    assert controller.balance.tolist() == [1 - 4]
    days = [list(controller.assign(DOWN).values()).count("repair") for _ in range(4)]
    assert days == [0, 0, 0, 1]


def test_a_newcomer_in_a_sold_arms_place_has_no_past():
    controller = wcmdp.Learner().controller(with_crew())
    controller.assign({"A": "down", "B": "down"})
    controller.assign({"A": "up", "N": "up"})
    assert controller._engine._memories[0].steps.sum() == 1


def test_savings_have_their_later_price_although_nothing_is_short_today():
    """A repair buys 5 steps up, and repairs are all that limits the gain."""
    controller = wcmdp.LPUpdate().controller(
        machines(0.05, resources=[Resource("crew", [0, 1], 0.05, hold="cumulative")])
    )
    decision = controller.propose(["up"] * 40)
    assert decision.used == {"crew": 0}
    assert decision.prices["crew"] == pytest.approx(5, rel=0.15)


def test_one_groups_total_goes_over_that_for_all():
    register = {"id": list(DOWN), "site": "xxyy"}
    controller = wcmdp.LPUpdate().controller(with_crew(per="site").for_arms(register))
    for totals in ({"crew[x]": 0, "crew": 1}, {"crew": 1, "crew[x]": 0}):
        assert controller.propose(DOWN, totals=totals).totals == {"crew[x]": 0, "crew[y]": 1}
