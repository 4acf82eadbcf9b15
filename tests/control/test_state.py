"""A controller's state outlasts a restart."""

import copy
import json
import pickle
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

import wcmdp
from tests.cases import POLICIES, machines
from wcmdp import ModelError, Resource

FUND = machines(
    resources=[
        Resource("crew", [0, 1], total=2),
        Resource("money", [0, 3], total=4, hold="cumulative"),
    ]
)
STORED = Path(__file__).with_name("state_format_1.json")
STATES = st.sampled_from(["up", "down"])


def days(count, seed):
    rng = np.random.default_rng(seed)
    return [dict(zip("ABCDEF", rng.choice(["up", "down"], 6), strict=True)) for _ in range(count)]


def restored(policy, model, path):
    controller = policy.controller(model, seed=99)
    controller.restore(path)
    return controller


@pytest.mark.parametrize("policy", [*POLICIES, wcmdp.Learner()], ids=lambda policy: policy.name)
def test_a_restored_copied_or_pickled_controller_decides_as_the_original(policy, tmp_path):
    controller = policy.controller(FUND, seed=1)
    for states in days(4, 0):
        controller.assign(states)
    controller.save(tmp_path / "state.json")
    twins = [
        restored(policy, FUND, tmp_path / "state.json"),
        copy.copy(controller),
        copy.deepcopy(controller),
        pickle.loads(pickle.dumps(controller)),
    ]
    for states in days(8, 1):
        actions = controller.assign(states)
        assert [twin.assign(states) for twin in twins] == [actions] * 4
    assert {tuple(twin.balance) for twin in twins} == {tuple(controller.balance)}


def test_a_file_of_format_1_still_opens():
    """It was written after A was seen down, repaired, and seen up and left to run."""
    controller = restored(wcmdp.Learner(), FUND, STORED)
    assert (controller.step, controller.balance.tolist()) == (2, [0, 2 * 4 - 3])
    assert np.argwhere(controller._engine._memories[0].steps[0, 0]).tolist() == [[1, 1, 0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "is damaged"),
        (lambda text: "", "is empty"),
        (lambda text: "[1]", "not a controller's state file"),
        (lambda text: text.replace('"step": 2', '"step": 1'), "checksum"),
        (lambda text: json.dumps(json.loads(text) | {"format": 2}), "newer"),
    ],
)
def test_a_damaged_file_is_refused_and_changes_nothing(change, message, tmp_path):
    (tmp_path / "state.json").write_text(change(STORED.read_text()))
    controller = wcmdp.Learner().controller(FUND)
    with pytest.raises(ModelError, match=message):
        controller.restore(tmp_path / "state.json")
    assert controller.step == 0


@pytest.mark.parametrize(
    ("policy", "model", "message"),
    [
        (wcmdp.Learner(), FUND.replace(rewards=[[2, 0], [0, 0]]), "difference in the rewards"),
        (wcmdp.Learner(), FUND.replace(states=["on", "off"]), "its states are"),
        (wcmdp.Learner(), FUND.with_budget("money", total=5), "its budgets differ"),
        (wcmdp.LPUpdate(), FUND, "another policy"),
    ],
)
def test_a_file_of_another_model_or_policy_is_refused(policy, model, message):
    with pytest.raises(ModelError, match=message):
        restored(policy, model, STORED)


class Depot(RuleBasedStateMachine):
    """One controller is asked idle questions and restarted, and its twin is left in peace."""

    @initialize(policy=st.sampled_from([wcmdp.LPUpdate(2), wcmdp.Learner(wcmdp.LPPriority())]))
    def start(self, policy):
        self.policy, self.arms, self.bought = policy, {"M0": "down"}, 0
        self.busy, self.calm = (policy.controller(FUND, seed=5) for _ in range(2))
        self.days = self.money = 0

    @rule(state=STATES)
    def buy(self, state):
        self.bought += 1
        self.arms[f"M{self.bought}"] = state

    @precondition(lambda self: len(self.arms) > 1)
    @rule(data=st.data())
    def sell(self, data):
        del self.arms[data.draw(st.sampled_from(list(self.arms)))]

    @rule(crew=st.integers(0, 3))
    def ask(self, crew):
        decision = self.busy.propose(self.arms, totals={"crew": crew})
        assert sorted(row["rank"] for row in decision.records()) == [*range(1, len(self.arms) + 1)]
        assert list(decision.actions.values()).count("repair") <= crew

    @rule()
    def restart(self):
        with tempfile.TemporaryDirectory() as folder:
            self.busy.save(Path(folder) / "state.json")
            self.busy = restored(self.policy, FUND, Path(folder) / "state.json")

    @rule(data=st.data(), crew=st.integers(0, 3))
    def work(self, data, crew):
        closed, missed = (data.draw(st.sets(st.sampled_from(list(self.arms)))) for _ in range(2))
        facts = {"totals": {"crew": crew}, "forbid": dict.fromkeys(closed, "repair")}
        ours, theirs = (
            controller.propose(self.arms, **facts) for controller in (self.busy, self.calm)
        )
        assert ours.actions == theirs.actions
        repaired = {name for name, action in ours.actions.items() if action == "repair"}
        assert not repaired & closed
        assert len(repaired) <= min(crew, (self.money + 4) // 3)
        self.busy.commit(ours, dict.fromkeys(missed, "run"))
        self.calm.commit(theirs, dict.fromkeys(missed, "run"))
        self.days, self.money = self.days + 1, self.money + 4 - 3 * len(repaired - missed)
        self.arms = {name: data.draw(STATES) for name in self.arms}

    @invariant()
    def the_books_are_right(self):
        assert self.busy.step == self.days
        assert self.busy.balance.tolist() == pytest.approx([0, self.money])


TestDepot = Depot.TestCase
TestDepot.settings = settings(max_examples=settings().max_examples // 3, stateful_step_count=14)
