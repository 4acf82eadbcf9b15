import pickle

import attrs
import numpy as np
import pytest
from scipy import sparse

import wcmdp
from tests.cases import machines
from wcmdp import Deadline, Discounted, Model, ModelError, Resource

REPAIR = [[1, 0], [1, 0]]


def test_the_model_copies_its_input_and_is_frozen():
    rewards, use = np.array([[1.0, 0], [0, 0]]), np.array([0.0, 1])
    model = machines(rewards=rewards, resources=[Resource("crew", use, 0.1)])
    rewards[0, 0] = use[1] = 9
    assert model == machines()
    for held in (model, pickle.loads(pickle.dumps(model))):
        for array in (held.rewards, held.transitions, held.resources[0].consumption):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 2
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        model.rewards = rewards


def test_sparse_transitions_stay_sparse_and_are_copied():
    given = [sparse.csr_matrix(matrix) for matrix in machines().transitions]
    model = machines(transitions=given)
    given[0].data[:] = 0
    assert all(map(sparse.issparse, model.with_budget("crew", 0.05).transitions))
    assert wcmdp.relax(model).gain == pytest.approx(0.5)


def test_a_budget_changes_in_one_line():
    assert machines().with_budget("crew", 0.05) == machines(0.05)
    assert machines().with_budget("crew", sense="==") == machines(sense="==")
    assert wcmdp.relax(machines().with_budget("crew", total=3), arms=60).gain == pytest.approx(0.25)
    with pytest.raises(ModelError, match="did you mean 'crew'"):
        machines().with_budget("crow", 1)


def test_rows_rounded_by_a_person_are_rescaled():
    typed = np.floor(wcmdp.problem("rmab/yan").transitions * 1000) / 1000
    with pytest.warns(wcmdp.WcmdpWarning, match="rescaled 6 rows"):
        model = wcmdp.problem("rmab/yan").replace(transitions=typed)
    assert model.transitions == pytest.approx(typed / typed.sum(axis=2, keepdims=True))


def test_a_forbidden_action_needs_no_row():
    model = machines(transitions=[[[0.8, 0.2], [0, 1]], [[0, 0], [1, 0]]], allowed=[[1, 1], [0, 1]])
    assert wcmdp.relax(model).gain == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"transitions": [[[0.7, 0.2], [0, 1]], REPAIR]},
            "'run' from state 'up' sum to 0.9, not 1",
        ),
        ({"transitions": [[[0.8, 0], [0.2, 1]], REPAIR]}, "looks transposed"),
        ({"transitions": [[[1.2, -0.2], [0, 1]], REPAIR]}, "'down' the probability -0.2"),
        ({"transitions": [[[np.nan, 1], [0, 1]], REPAIR]}, "probability NaN"),
        ({"transitions": [[[0.8, 0.2], [0]], REPAIR]}, "rows of equal length"),
        ({"transitions": np.full((3, 2, 3), 1 / 3)}, r"look like \[state, action, state\]"),
        ({"transitions": sparse.eye_array(2)}, "one sparse matrix per action"),
        ({"transitions": [sparse.eye_array(2), sparse.eye_array(3)]}, "of one size"),
        ({"rewards": [1, 0]}, r"got shape \(2,\), expected \[action, state\]"),
        ({"rewards": [[1, np.inf], [0, 0]]}, "inf for action 'run' in state 'down'"),
        ({"states": ["up", "up"]}, "duplicate state name 'up'"),
        ({"actions": ["run"]}, "1 action names are given, but the arrays have 2"),
        ({"allowed": [[1, 0], [1, 0]]}, "state 'down' has no allowed action"),
        ({"resources": [Resource("crew", [0, 1], 1)] * 2}, "duplicate resource name 'crew'"),
        ({"resources": [Resource("crew", [0, 1, 2], 1)]}, "consumption of resource 'crew'"),
        ({"resources": [Resource("crew", [0, 1], -1)]}, "negative budget"),
        ({"resources": [Resource("crew", [0, 1], [1, 2])]}, "needs objective=Deadline"),
        ({"resources": ["crew"]}, "must be wcmdp.Resource"),
        ({"objective": "discounted"}, "objective must be"),
        ({"objective": Deadline(2, [1, 2, 3]), "initial": "up"}, "terminal reward: got shape"),
        ({"initial": [30, 70]}, "give shares, not counts"),
        ({"initial": "dwn"}, "did you mean 'down'"),
        ({"shares": [1]}, "leading type axis"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ModelError, match=message):
        machines(**changes)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Resource("crew", [0, 1]), "exactly one of"),
        (lambda: Resource("crew", [0, 1], 1, 2), "exactly one of"),
        (lambda: Resource("crew", [0, 1], np.nan), "must be finite"),
        (lambda: Resource("crew", [0, 1], 1, sense="<"), "has sense '<'"),
        (lambda: Discounted(1), "strictly between 0 and 1"),
        (lambda: Deadline(2.5), "whole number"),
    ],
)
def test_bad_parts_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_fault_in_one_of_many_types_names_the_type():
    transitions = np.tile(machines().transitions, (1000, 1, 1, 1))
    transitions[617, 1, 0] = 0.3
    with pytest.raises(ModelError, match=r"'repair' from state 'up' of type '617' sum to 0.6"):
        machines(transitions=transitions)


def test_combined_types_keep_their_own_states_and_share_the_budget():
    lamp = Model(
        [[[1]], [[1]]], [[0], [2]], [Resource("crew", [0, 1], 0.1)], ["on"], ["run", "tend"]
    )
    both = wcmdp.combine({"machine": machines(), "lamp": lamp}, shares=[0.3, 0.7])
    assert (both.states, both.actions) == (("up", "down", "on"), ("run", "repair", "tend"))
    fluid = wcmdp.relax(both)
    # Repairs earn 5 each, until 1/6 of the machines get one. The rest earns 2 each on lamps.
    assert fluid.gain == pytest.approx(0.05 * 5 + 0.05 * 2)
    assert fluid.occupancy.sum(axis=(1, 2)) == pytest.approx([0.3, 0.7])
    with pytest.raises(ModelError, match="a state which that type does not have"):
        wcmdp.LPUpdate().controller(both, 2, types=["lamp", "machine"]).act(["up", "up"])


def test_combining_needs_one_budget_and_one_objective():
    with pytest.raises(ModelError, match="different budgets"):
        wcmdp.combine([machines(0.1), machines(0.2)])
    joined = wcmdp.combine([machines(0.1), machines(0.2)], budgets={"crew": 0.05})
    assert wcmdp.relax(joined).gain == pytest.approx(0.25)
    with pytest.raises(ModelError, match="one objective"):
        wcmdp.combine([machines(initial="up"), machines(objective=Deadline(2), initial="up")])


def test_with_budget_changes_what_it_is_given_and_nothing_else():
    def crew(model):
        (entry,) = model.resources
        return entry.budget, entry.total, entry.sense

    model = machines(0.25)
    assert crew(model.with_budget("crew", 0.5)) == (0.5, None, "<=")
    assert crew(model.with_budget("crew", sense="==")) == (0.25, None, "==")
    by_total = model.with_budget("crew", total=3)
    assert (crew(by_total), crew(model)) == ((None, 3, "<="), (0.25, None, "<="))
    with pytest.warns(wcmdp.WcmdpWarning, match="now a budget per arm"):
        assert crew(by_total.with_budget("crew", 0.5)) == (0.5, None, "<=")
