"""Local budgets, sizes, opening balances, registers and rates."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import wcmdp
from tests.cases import machines
from wcmdp import BySignal, Deadline, Model, ModelError, Resource, Signal

REGISTER = {
    "id": ["A", "B", "C", "D"],
    "district": ["north", "south", "north", "north"],
    "length": [1.0, 2.0, 3.0, 0.5],
    "state": ["up", "down", "down", "up"],
}


def template(**crew):
    crew = {"total": {"north": 1, "south": 2}} | crew
    resources = [
        Resource("crew", {"repair": 1}, per="district", **crew),
        Resource("money", {"repair": 2}, total=7, times="length"),
    ]
    return machines(resources=resources)


@st.composite
def twins(draw):
    """One problem with ``per=`` and ``times=``, and the same with a table for each group."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    arms, groups = draw(st.sampled_from([(4, 2), (9, 3), (14, 7)]))
    sense, how = draw(
        st.sampled_from(
            [
                ("<=", {}),
                (">=", {}),
                ("<=", {"hold": "cumulative"}),
                ("<=", {"hold": "average"}),
                ("==", {"penalty": 0.3}),
            ]
        )
    )
    member, size = np.arange(arms) % groups, rng.integers(1, 4, arms)
    totals = rng.integers(1, 3, groups).astype(float)
    more = draw(
        st.sampled_from(
            [{}, *({"objective": o, "initial": "0"} for o in (Deadline(3), wcmdp.Discounted(0.6)))]
        )
    )
    P, r = rng.dirichlet(np.ones(2), (arms, 3, 2)), rng.random((arms, 3, 2))
    use = np.array([[0, 0], [1, 1], [2, 1]])
    grouped = Resource(
        "k", use, total=dict(enumerate(totals)), sense=sense, per=member, times=size, **how
    )
    written = [
        Resource(f"k[{g}]", ((member == g) * size)[:, None, None] * use, None, total, sense, **how)
        for g, total in enumerate(totals)
    ]
    return [
        Model(P, r, given, types=range(arms), arms=arms, **more) for given in ([grouped], written)
    ]


@settings(max_examples=20)
@given(twins())
def test_groups_equal_the_same_resources_written_out(models):
    grouped, written = models
    assert grouped.resource_names == written.resource_names
    bound = wcmdp.relax(written, method="flat")
    assert wcmdp.relax(grouped, method="flat").gain == pytest.approx(bound.gain, abs=1e-7)
    priced = wcmdp.relax(grouped, method=wcmdp.Decomposition(1e-4))
    assert bound.gain - 1e-7 <= priced.gain <= bound.gain + priced.gap + 1e-7
    assert priced.gap < 1e-3


@settings(max_examples=15)
@given(twins(), st.sampled_from(["auto", "decomposition"]))
def test_no_decision_breaks_a_local_budget(models, method):
    grouped, written = models
    controller = wcmdp.LPUpdate(3, method=method).controller(grouped)
    arms, saved = np.arange(grouped.arms), 0
    for states in (arms % 2, 0 * arms, 1 - arms % 2):
        actions = controller.act(states)
        left = np.array(
            [k.total - k.consumption[arms, actions, states].sum() for k in written.resources]
        )
        first = written.resources[0]
        saved = saved + left if first.hold == "cumulative" else left
        assert_allclose(controller.used, [k.total for k in written.resources] - left)
        if first.hold != "average" and first.penalty is None:
            assert ((1 if first.sense == "<=" else -1) * saved >= 0).all()


@pytest.mark.parametrize("form", ["dict", "frame", "index", "file"])
def test_a_register_gives_the_arrays_that_one_would_write(form, tmp_path):
    frame = pd.DataFrame(REGISTER)
    frame.to_csv(tmp_path / "a.csv", index=False)
    sources = {"dict": REGISTER, "frame": frame, "index": frame.set_index("id").rename_axis(None)}
    fleet = template().for_arms(
        sources.get(form, tmp_path / "a.csv"), state="state", weight="length"
    )
    length, base = np.array(REGISTER["length"]), machines()
    assert fleet == Model(
        [base.transitions] * 4,
        length[:, None, None] * base.rewards,
        [
            Resource(
                "crew",
                [[[0, 0], [1, 1]]] * 4,
                total={"north": 1, "south": 2},
                per=REGISTER["district"],
            ),
            Resource("money", length[:, None, None] * [[0, 0], [2, 2]], total=7),
        ],
        base.states,
        base.actions,
        types=["A", "B", "C", "D"],
        initial=[[1, 0], [0, 1], [0, 1], [1, 0]],
        arms=4,
    )
    assert fleet.resource_names == ("crew[north]", "crew[south]", "money")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("length", "", "row 4: the value in column 'length' is missing"),
        ("length", "-1", "row 4: .* must be 0 or more"),
        ("district", "nort", "row 4: resource 'crew' has no total .* did you mean 'north'"),
        ("district", "", "row 4: the value in column 'district' is missing"),
        ("id", "A", "row 4: duplicate id 'A', also in row 2"),
        ("state", "worn", "row 4: unknown state 'worn'"),
    ],
)
def test_a_bad_register_is_refused_by_row(column, value, message, tmp_path):
    frame = pd.DataFrame(REGISTER).astype(str)
    frame.loc[2, column] = value
    frame.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ModelError, match=message):
        template().for_arms(tmp_path / "a.csv", state="state")


def test_rows_take_their_types():
    both = wcmdp.combine({"old": machines(), "new": machines(rewards=[[5, 0], [0, 0]])})
    register = REGISTER | {"kind": ["new", "old", "New ", "old"]}
    assert both.for_arms(register, type="kind").rewards[:, 0, 0].tolist() == [5, 1, 5, 1]
    assert both.for_arms({"id": ["new", "old"]}).rewards[:, 0, 0].tolist() == [5, 1]
    with pytest.raises(ModelError, match="row 1: unknown type 'odd'"):
        both.for_arms(register | {"kind": ["new", "odd", "new", "old"]}, type="kind")


def test_a_model_that_waits_for_a_register_or_has_another_size_says_so():
    with pytest.raises(ModelError, match=r"column 'district'.*for_arms"):
        wcmdp.relax(template(), arms=4)
    with pytest.raises(ModelError, match="the fleet has 4 arms"):
        wcmdp.simulate(template().for_arms(REGISTER), wcmdp.Myopic(), arms=3)


def test_a_budget_per_arm_counts_the_groups_own_arms():
    fleet = template(total=None, budget=0.1).for_arms(REGISTER)
    assert wcmdp.Myopic().controller(fleet).budgets.tolist() == pytest.approx([0.3, 0.1, 7])
    assert wcmdp.relax(fleet).gain == pytest.approx(0.5)


def test_groups_take_amounts_by_step_and_by_signal():
    by_step = Resource(
        "k", [0, 1], total=pd.DataFrame([[1, 2], [3, 4]], ["a", "b"]), per=["b", "a"]
    )
    wet = Resource(
        "z", [0, 1], total=BySignal([{"a": 5, "b": 6}, {"b": 8, "a": 7}]), per=["b", "a"]
    )
    model = Model(
        [machines().transitions] * 2,
        [[1, 0], [0, 0]],
        [by_step, wet],
        types=["x", "y"],
        objective=Deadline(2),
        initial="0",
        signal=Signal.cycle(2),
        arms=2,
    )
    controller = wcmdp.Myopic().controller(model.with_budget("k[b]", total=[3, 9]))
    assert controller.budgets.tolist() == [1, 3, 5, 6]
    controller.step = 1
    assert controller.budgets.tolist() == [2, 9, 7, 8]


@pytest.mark.parametrize("method", ["flat", "decomposition"])
def test_an_opening_balance_is_spent_once(method):
    grant = Resource("grant", [0, 1], total=0, hold="cumulative", opening=3)
    model = Model([[[1]]] * 2, [[0], [1]], [grant], objective=Deadline(4), initial="0")
    assert wcmdp.relax(model, arms=2, method=method).gain == pytest.approx(3 / 2)
    assert wcmdp.simulate(model, wcmdp.LPUpdate(), 2).raw_gain.mean == pytest.approx(3 / 2)
    assert wcmdp.LPUpdate().controller(model, 2).balance.tolist() == [3]


@pytest.mark.parametrize("suffix", ["json", "npz"])
def test_files_hold_columns_groups_and_fleets(suffix, tmp_path):
    odd = {'n"o': BySignal([1, 2]), "array": 2, "entries": 3}
    signalled = machines(
        resources=[
            Resource("k", [0, 1], total=odd, per="x", hold="cumulative", opening={"array": 1})
        ],
        signal=Signal.cycle(2),
    )
    for model in (template(), template().for_arms(REGISTER, state="state"), signalled):
        wcmdp.save(model, tmp_path / f"a.{suffix}")
        assert wcmdp.load(tmp_path / f"a.{suffix}") == model


def test_format_3_is_written_only_where_it_is_needed(tmp_path):
    sized = Resource("k", [0, 1], total=1, times=[1, 2])
    plain = Model([machines().transitions] * 2, [[1, 0], [0, 0]], [sized], types=["a", "b"])
    for model, version in ((plain, 1), (template(), 3)):
        wcmdp.save(model, tmp_path / "a.json")
        assert json.loads((tmp_path / "a.json").read_text())["format"] == version


def test_the_commands_take_a_register(cli, tmp_path):
    wcmdp.save(template(), tmp_path / "m.json")
    pd.DataFrame(REGISTER).rename(columns={"id": "asset"}).to_csv(tmp_path / "a.csv", index=False)
    flags = tmp_path / "m.json", "--register", tmp_path / "a.csv", "--column", "id=asset", "--json"
    bound = json.loads(cli("bound", *flags)[1])
    assert [entry["name"] for entry in bound["resources"]] == [
        "crew[north]",
        "crew[south]",
        "money",
    ]
    assert bound["bound"] == pytest.approx(
        5 / 6
    )  # No budget binds, so each failure is repaired at once.
    runs = json.loads(cli("compare", *flags, "--steps", 20, "--policies", "myopic")[1])["runs"]
    assert [run["arms"] for run in runs] == [4]


def test_many_groups_print_briefly_and_an_error_names_the_one_at_fault():
    fleet = wcmdp.problem("bridges", bridges=120, districts=60, years=2)
    assert len(str(wcmdp.relax(fleet)).splitlines()) < 40
    impossible = fleet.with_budget("crews", sense=">=", total=0).with_budget("crews[D7]", total=3)
    for method in ("flat", "decomposition"):
        with pytest.raises(wcmdp.InfeasibleError, match=r"'crews\[D7\]'"):
            wcmdp.relax(impossible, method=method)


@pytest.mark.parametrize("diagonal", [0, 1])
def test_rates_give_the_closed_form(diagonal):
    fail, repair, step = 0.3, 1.2, 2.0
    rates = [[[-diagonal * fail, fail], [repair, -diagonal * repair]]]
    model = Model.from_rates(rates, [[7, 0]], step=step, states=["up", "down"])
    both = fail + repair
    faded = 1 - np.exp(-both * step)
    assert_allclose(model.transitions[0, :, 0], [1 - fail / both * faded, repair / both * faded])
    time_up = repair / both * step + np.array([fail, -repair]) / both**2 * faded
    assert_allclose(model.rewards[0], 7 * time_up)


def test_probabilities_are_not_taken_for_rates():
    with pytest.raises(ModelError, match=r"the diagonal has 0.8 for action '0' in state '0'"):
        Model.from_rates([[[0.8, 0.2], [0, 1]]], [[1, 0]])


def test_a_weight_multiplies_the_terminal_value_too():
    model = machines(resources=[], objective=wcmdp.Deadline(1, [10, 0]), initial="down")
    fleet = model.for_arms({"id": ["A", "B"], "size": [1, 3]}, weight="size")
    assert wcmdp.relax(fleet).gain == pytest.approx(10 * 2)


@pytest.mark.parametrize("goal", [wcmdp.Deadline(2), wcmdp.Discounted(0.5)])
def test_a_start_may_come_from_the_register_alone(goal):
    crew = wcmdp.Resource("crew", [0, 1], total=1)
    model = wcmdp.Model([np.eye(2)] * 2, [[1, 0], [1, 0]], [crew], ["up", "down"], objective=goal)
    with pytest.raises(wcmdp.ModelError, match="depends on where arms start; give initial="):
        wcmdp.relax(model, arms=2)
    fleet = model.for_arms({"id": ["A", "B"], "now": ["up", "down"]}, state="now")
    assert wcmdp.relax(fleet).gain == pytest.approx(1)  # One arm of two earns 2.
