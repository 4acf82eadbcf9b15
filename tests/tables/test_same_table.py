"""One table gives one model in every form, whatever its unused columns hold."""

import csv
import datetime
import pickle
import subprocess
import sys
import uuid

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import wcmdp
from tests.tables.forms import MODEL, forms, scratch, summary, workbook
from wcmdp.io import read_arms

DAY = datetime.datetime(2024, 1, 1)
# For each type of label: the label for a number, and the name that it must get.
LABELS = {
    "text": (lambda at: f"é {at}, b", lambda at: f"é {at}, b"),
    "padded": (lambda at: f"{at:04}", lambda at: f"{at:04}"),
    "int": (int, str),
    "long": (lambda at: 10**17 + at, lambda at: str(10**17 + at)),
    "float": (float, str),
    "binary": (lambda at: b"k%d" % at, lambda at: f"k{at}"),
    "uuid": (lambda at: uuid.UUID(int=at), lambda at: f"00000000-0000-0000-0000-{at:012x}"),
    "date": (lambda at: DAY.date().replace(day=at), lambda at: f"2024-01-{at:02}"),
    "midnight": (lambda at: DAY.replace(day=at), lambda at: f"2024-01-{at:02}"),
}
GROUPS = LABELS | {"bool": (lambda at: at > 1, lambda at: str(at > 1))}
ROWS = st.lists(
    st.tuples(st.integers(1, 28), st.floats(0.5, 1e6, width=32), st.integers(1, 3), st.booleans()),
    min_size=1,
    max_size=5,
    unique_by=lambda row: row[0],
)
REGISTER = {"id": ["A", "B"], "size": [1.5, 2], "district": ["Né", "S"], "state": ["poor", "good"]}
FLEET = [("A", 1.5, "Né", "poor"), ("B", 2, "S", "good")]


def assert_named(ids, names, id_type, form):
    """A text file has 3.0 for the float 3. That id stays as it is written, and answers to 3."""
    ending = ".0" if id_type == "float" and form.endswith(".csv") else ""
    assert list(ids.names) == [name + ending for name in names], form
    assert list(map(ids.find, names)) == list(range(len(names))), form


@pytest.mark.filterwarnings("ignore:.*tabs.csv.*is ambiguous, and is read as")
@settings(max_examples=25)
@given(ROWS, st.sampled_from(list(LABELS)), st.sampled_from(list(GROUPS)))
def test_a_register_gives_one_fleet_in_every_form(rows, id_type, group_type):
    (label, name), (group, group_name) = LABELS[id_type], GROUPS[group_type]
    rows = [(at, round(size, 3), place, ["good", "poor"][bad]) for at, size, place, bad in rows]
    cells = [(label(at), size, group(place), state) for at, size, place, state in rows]
    right = [(name(at), size, group_name(place), state) for at, size, place, state in rows]
    table = dict(zip(REGISTER, map(list, zip(*cells, strict=True)), strict=True))
    with scratch() as folder:
        for form, source in forms(table, folder).items():
            fleet = MODEL.for_arms(source, state="state")
            assert [row[1:] for row in summary(fleet)] == [row[1:] for row in right], form
            assert_named(fleet.types, [row[0] for row in right], id_type, form)


@settings(max_examples=15)
@given(
    st.integers(0, 2**32),
    st.sampled_from(list(LABELS)),
    st.sampled_from([(False, True), (1.5, 10.0), (-2, -1), ("a", "b"), (b"a", b"b")]),
    st.sampled_from([int, float, lambda at: DAY + datetime.timedelta(weeks=at)]),
)
def test_a_log_gives_one_fit_in_every_form(seed, id_type, labels, time):
    states = np.hstack([[[0, 1]] * 3, np.random.default_rng(seed).integers(2, size=(3, 4))])
    counts = [np.histogram2d(row[:-1], row[1:], [range(3)] * 2)[0].tolist() for row in states]
    label, name = LABELS[id_type]
    table = {
        "id": [label(arm) for arm in (1, 2, 3) for _ in range(6)],
        "time": list(map(time, range(6))) * 3,
        "state": [labels[at] for at in states.ravel()],
    }
    with scratch() as folder:
        fits = {
            form: wcmdp.fit(source, action=None, by="id", prior=1)
            for form, source in forms(table, folder).items()
        }
    for form, fit in fits.items():
        assert_named(fit.types, list(map(name, (1, 2, 3))), id_type, form)
        assert fit.states.names == fits["dict"].states.names, form
        assert fit.counts[:, 0].tolist() == counts, form


@pytest.mark.parametrize(
    ("feature", "missing"),
    [
        (lambda arm: arm % 2 == 0, None),
        (lambda arm: DAY.date().replace(year=1950 + 40 * (arm % 2) + arm % 7), None),
        (lambda arm: ["TRUE", "FALSE", "unknown", "FALSE"][arm % 4], None),
        (lambda arm: -999.0 if arm % 5 == 0 else arm % 2 + 0.1, [-999]),
    ],
    ids=["bool", "date", "flags", "coded"],
)
def test_a_feature_gives_one_prediction_in_every_form(feature, missing, tmp_path):
    arms = np.repeat(range(40), 5).tolist()
    states = np.random.default_rng(0).random(200) < 0.1 + 0.8 * (np.array(arms) % 2)
    table = {"id": arms, "time": [*range(5)] * 40, "state": states.tolist()}
    sources = forms(table | {"x": list(map(feature, arms))}, tmp_path)
    values = list(map(feature, range(3)))
    blanked = [None if value in (missing or ()) else value for value in values]
    found = {}
    for form, source in sources.items():
        cells = {"dict": blanked, "book.xlsx": list(map(str, values))}.get(form, values)
        fit = wcmdp.fit(source, action=None, features="x", missing=missing)
        found[form] = fit.for_arms({"id": list("abc"), "x": cells}).transitions
    assert found["dict"][1, 0, 0, 1] > found["dict"][2, 0, 0, 1] + 0.3
    for form, transitions in found.items():
        assert transitions == pytest.approx(found["dict"]), form


def test_a_word_among_a_features_numbers_is_refused_with_the_remedies():
    log = {"id": [1, 2, 3] * 2, "state": "aabbab", "road": ["401", "403", "QEW"] * 2}
    with pytest.raises(wcmdp.ModelError, match=r"row 2: 'QEW' .* missing=.* by="):
        wcmdp.fit(log, time=None, action=None, features="road")


@pytest.mark.parametrize(
    ("unit", "step"), [("W", "7D"), ("M", "month"), ("Q", None), ("Y", "year")]
)
def test_periods_are_steps_in_every_form(unit, step, tmp_path):
    times = pd.period_range("2023-11-01", periods=13, freq=unit)
    log = pd.DataFrame({"id": 1, "time": times, "state": [*"ab" * 6, "a"]})
    log.to_csv(tmp_path / "a.csv", index=False)
    log.to_parquet(tmp_path / "a.parquet")
    for source in (log, pa.table(log), *tmp_path.iterdir()):
        fit = wcmdp.fit(source, action=None, step=step, prior=None)
        assert fit.transitions.tolist() == [[[0, 1], [1, 0]]]


def test_periods_in_parquet_are_known_before_pandas_is_imported(tmp_path):
    times = pd.period_range("2024-01", periods=3, freq="M")
    pd.DataFrame({"id": 1, "time": times, "state": list("aba")}).to_parquet(tmp_path / "a")
    code = "import sys, wcmdp; print(wcmdp.fit(sys.argv[1], action=None, step='month'))"
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a"], text=True)
    assert "2 transitions" in printed


@pytest.mark.parametrize("ids", [[101, 102], [101, 102, 104], ["a", "b"]])
@pytest.mark.parametrize("name", ["id", "asset"])
def test_an_index_holds_the_ids_in_parquet_too(ids, name, tmp_path):
    frame = pd.DataFrame({name: ids, "size": 1, "district": "N"}).set_index(name)
    frame.to_parquet(tmp_path / "a")
    for source in (frame, tmp_path / "a"):
        assert list(MODEL.for_arms(source).types) == ids


@pytest.mark.parametrize(
    "ids",
    [
        [b"a", b"b"],
        [b"\xff", b"\0"],
        [bytes(16), b"\xff" * 16],
        ["1.0", "2.0"],
        [DAY, DAY.replace(day=2)],
    ],
    ids=str,
)
def test_arms_answer_to_their_ids_as_the_table_had_them(ids):
    fleet = MODEL.for_arms(REGISTER | {"id": ids})
    states = dict(zip(reversed(ids), ["poor", "good"], strict=True))
    decision = wcmdp.LPUpdate().controller(fleet).propose(states)
    assert decision.actions[ids[1]] == "repair"
    assert decision.used["crew[S]"] == 1
    assert pickle.loads(pickle.dumps(fleet)).types.find(ids[1]) == 1


@pytest.mark.parametrize("ids", [["1.0", "1.1", "2.0"], [b"ab", b"\xff\0", b"cd"]], ids=str)
def test_an_id_does_not_depend_on_the_other_rows(ids):
    log = {"id": [name for name in ids for _ in range(4)], "state": "aaaaababbbbb"}
    fit = wcmdp.fit(log, time=None, action=None, by="id", prior=1)
    counts = fit.for_arms({"id": ids[::2]}).counts[:, 0]
    assert counts.tolist() == [[[3, 0], [0, 0]], [[0, 0], [0, 3]]]


def test_ids_that_end_in_a_zero_are_written_as_they_were_typed():
    assert read_arms(REGISTER | {"id": ["1.0", "2.0"]}, MODEL).ids == ["1.0", "2.0"]


def test_single_precision_is_read_as_it_prints():
    frame = pd.DataFrame(REGISTER | {"size": np.float32([0.1, 72.3])})
    for source in (frame, pa.table(frame), polars.from_pandas(frame)):
        assert [row[1] for row in summary(MODEL.for_arms(source, state="state"))] == [0.1, 72.3]


ODD_TEXT = st.sampled_from(
    ["#DIV/0!", "=A1", "x" * 200_000, 'a "b', "a;b|c\td", "a\r\n12 Main St, Town", "\0", "1,5", ""]
) | st.text(st.characters(codec="utf-8"), max_size=8)
HEADINGS = st.lists(st.sampled_from(["note", "Note", "", "x 1", "x_1", "2020"]), max_size=3)


@given(HEADINGS, st.data(), st.sampled_from([b"", b"\xe9", b"\x81"]), st.booleans())
def test_unused_columns_of_text_change_nothing(headings, data, stray_byte, has_blank_line):
    rows = [list(REGISTER), *map(list, zip(*REGISTER.values(), strict=True))]
    for heading in headings:
        at = data.draw(st.integers(0, len(rows[0])))
        for row in rows:
            row.insert(at, heading if row is rows[0] else f"{data.draw(ODD_TEXT)}<>")
    rows[2:2] = [[]] * has_blank_line
    with scratch() as folder:
        with open(folder / "a", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
        (folder / "a").write_bytes((folder / "a").read_bytes().replace(b"<>", stray_byte))
        assert summary(MODEL.for_arms(folder / "a", state="state")) == FLEET


@given(
    st.lists(
        st.sampled_from([[[1], []], [{"a": 1}, None], [b"\xff", b""], [None, None], [2**63, 0]]),
        max_size=3,
    )
)
def test_unused_typed_columns_change_nothing_even_if_kept(unused):
    arrays = [pa.array(cells, pa.uint64() if cells[1] == 0 else None) for cells in unused]
    names = [*REGISTER, *["note"] * len(unused)]
    table = pa.table([*map(pa.array, REGISTER.values()), *arrays], names=names)
    objects = polars.Series("thing", [object(), 1], dtype=polars.Object)
    with scratch() as folder:
        parquet.write_table(table, folder / "a")
        frames = [table, table.to_pandas(), polars.DataFrame(REGISTER).with_columns(objects)]
        for source in (*frames, folder / "a"):
            assert summary(MODEL.for_arms(source, state="state")) == FLEET
        kept = read_arms(folder / "a", MODEL, keep=True)
    assert summary(kept.model) == FLEET
    assert [name for name, _ in kept.others] == ["size", "district", *names[4:]]


def test_unused_series_do_not_stop_a_wide_log():
    log = {"id": [1], "state 1": "a", "state 2": "b", "span 1": [3], "span_1": [4], "span 2": [5]}
    assert wcmdp.fit(log, action=None).counts.sum() == 1
    with pytest.raises(wcmdp.ModelError, match="'span 1' and 'span_1' have one time"):
        wcmdp.fit(log, state="span", action=None)


@pytest.mark.parametrize("more", [{"State": ["OH"]}, {"span 1": [3], "span 2": [4]}])
def test_a_wide_log_whose_states_are_in_doubt_names_the_remedy(more):
    log = {"id": [1], "2020": "a", "2021": "b"} | more
    with pytest.raises(wcmdp.ModelError, match="as state=, such as '2020', '2021'"):
        wcmdp.fit(log, action=None)
    assert wcmdp.fit(log, state=["2020", "2021"], action=None).counts.sum() == 1


def test_a_footnote_in_an_unused_column_is_left_out_aloud(tmp_path):
    table = {name: [*cells, None] for name, cells in REGISTER.items()}
    for source in forms(table | {"note": [None, None, "As of May"]}, tmp_path).values():
        with pytest.warns(wcmdp.WcmdpWarning, match=r"row [24] is left out"):
            assert summary(MODEL.for_arms(source, state="state")) == FLEET


def test_a_footnote_stops_no_table_of_ids_alone(tmp_path):
    model = wcmdp.Model([[[1]]], [[1]], [])
    for source in forms({"id": ["A", "B", None], "note": [None, None, "May"]}, tmp_path).values():
        with pytest.warns(wcmdp.WcmdpWarning, match=r"row [24] is left out"):
            assert list(model.for_arms(source).types) == ["A", "B"]


def test_stray_bytes_in_an_unused_column_hide_no_heading(tmp_path):
    rows = b"A,1.5,N\xc3\xa9,poor,\xe9\nB,2,S,good,\xe9\n"
    (tmp_path / "a").write_bytes("id,size,district,État,note\n".encode() + rows)
    assert summary(MODEL.for_arms(tmp_path / "a", state="État")) == FLEET


def test_an_empty_row_of_a_series_is_a_missed_step(tmp_path):
    (tmp_path / "typed.csv").write_text("state\na\na\n\nb\n")
    for form, source in forms({"state": ["a", "a", None, "b"]}, tmp_path).items():
        fit = wcmdp.fit(source, id=None, time=None, action=None)
        assert "1 gaps of up to 2 steps" in " ".join(fit.notes), form


def test_a_failed_formula_is_no_label_in_any_form(tmp_path):
    for source in forms(REGISTER | {"district": ["N", "#REF!"]}, tmp_path).values():
        with pytest.raises(wcmdp.ModelError, match="column 'district' holds the error #REF!"):
            MODEL.for_arms(source)


def test_codes_for_missing_force_and_forbid_nothing(tmp_path):
    table = REGISTER | {"must": ["NA", "wait"], "cannot": ["repair", "#N/A"]}
    for source in forms(table, tmp_path).values():
        arms = read_arms(source, MODEL)
        assert (arms.force, arms.forbid) == ({"B": "wait"}, {"A": ["repair"]})


@pytest.mark.parametrize("role", ["must", "cannot"])
@pytest.mark.parametrize(("actions", "flags"), [([0, 1], [False, True]), ([False, True], [0, 1])])
def test_a_column_of_flags_names_no_action(role, actions, flags, tmp_path):
    model = wcmdp.Model([[[1]], [[1]]], [[0], [1]], [], states=["up"], actions=actions)
    table = {"id": ["A", "B"], "state": ["up", "up"], role: flags}
    for source in forms(table, tmp_path).values():
        with pytest.raises(wcmdp.ModelError, match=f"unknown action .* in column '{role}'"):
            read_arms(source, model)


def test_merged_cells_hold_for_all_their_rows(tmp_path):
    rows = [
        ["Fleet"],
        [*REGISTER, "cannot"],
        ["A", 1, "N", "poor", "repair"],
        ["B", 2, None, "poor"],
    ]
    path = workbook(tmp_path / "a.xlsx", rows, ["A1:E1", "C3:C5", "E3:E5"])
    arms = read_arms(path, MODEL)
    assert summary(arms.model) == [("A", 1, "N", "poor"), ("B", 2, "N", "poor")]
    assert arms.forbid == {"A": ["repair"], "B": ["repair"]}
