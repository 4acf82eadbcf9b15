"""Slips of the hand: a cell too many in a row, and two spellings of one group."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests.tables.forms import MODEL, scratch, summary


@given(st.integers(2, 5), st.data(), st.sampled_from(["", '"a"', "a"]), st.sampled_from(["", ","]))
def test_a_row_with_a_cell_too_many_is_refused_by_its_line(rows, data, note, ending):
    long = data.draw(st.integers(0, rows - 1))
    lines = [f"A{at},N,{'1,250' if at == long else 900},{note}{ending}" for at in range(rows)]
    with scratch() as folder:
        (folder / "a").write_text("\n".join(["id,district,size,note", *lines]))
        with pytest.raises(wcmdp.ModelError, match=f"row {long + 2}: .*1,250.*the header has 4"):
            MODEL.for_arms(folder / "a")


@pytest.mark.parametrize("between", ["\n", "\n\n"])
def test_every_row_may_end_in_a_delimiter(between, tmp_path):
    (tmp_path / "a").write_text(f"id,size,district,state\nA,1,N,poor,{between}B,2,N,good,\n")
    fleet = MODEL.for_arms(tmp_path / "a", state="state")
    assert summary(fleet) == [("A", 1, "N", "poor"), ("B", 2, "N", "good")]


def fleet_of(districts, model=MODEL):
    return model.for_arms({"id": ["A", "B"], "size": [1, 1], "district": districts})


@pytest.mark.parametrize(
    "districts",
    [
        ["North", "North."],
        ["7", "07"],
        ["D1", "D-01"],
        ["St Jean", "St. Jean"],
        ["North East", "Northeast"],
        ["Québec", "Quebec"],
    ],
    ids=str,
)
def test_groups_that_differ_by_a_slip_get_a_warning(districts):
    first, second = districts
    with pytest.warns(wcmdp.WcmdpWarning, match=f"'{first}' and another for '{second}'.* of 'B'"):
        fleet_of(districts)
    log = {"id": [1, 1, 2, 2], "time": [0, 1] * 2, "state": "abab"}
    log |= {"area": [first, first, second, second], "age": [1, 1, 2, 2]}
    for features in (None, "age"):
        with pytest.warns(wcmdp.WcmdpWarning, match="two different groups"):
            wcmdp.fit(log, action=None, by="area", features=features)
    both_named = MODEL.with_budget("crew", total=dict.fromkeys(districts, 1))
    assert len(fleet_of(districts, both_named).resource_names) == 3


@pytest.mark.parametrize(
    "districts",
    [["1", "10"], ["1.1", "11"], ["1.5", "1.05"], ["1-12", "11-2"], ["A+", "A-"], ["-1", "1"]],
    ids=str,
)
def test_groups_that_really_differ_get_none(districts):
    assert fleet_of(districts).resource_names[1:] == tuple(f"crew[{name}]" for name in districts)


@pytest.mark.parametrize("rows", ["A,N,1,250,", "A,N,1,250,\n\nB,N,2,5,"])
def test_a_comma_in_the_number_of_every_row_gets_a_warning(rows, tmp_path):
    (tmp_path / "a").write_text(f"id,district,size,note\n{rows}")
    with pytest.warns(wcmdp.WcmdpWarning, match="row 2: .*1,250.*more cells than the header"):
        MODEL.for_arms(tmp_path / "a")


def test_stray_quotes_swallow_no_short_row(tmp_path):
    (tmp_path / "a").write_text('id,size,district,state,note\nA1,1,N,poor,"x\nA2,2,N,good"\n')
    with pytest.raises(wcmdp.ModelError, match="row 2: a quotation mark runs on"):
        MODEL.for_arms(tmp_path / "a", state="state")
    (tmp_path / "a").write_text('id,time,state,note\n1,0,a\n1,1,b,"x\n1,2,a"\n')
    with pytest.warns(wcmdp.WcmdpWarning, match="row 3: a quotation mark runs on"):
        wcmdp.fit(tmp_path / "a", action=None)
