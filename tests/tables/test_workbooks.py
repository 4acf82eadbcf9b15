"""Workbooks as other programs save them."""

import datetime
import re
import zipfile

import openpyxl
import pytest

import wcmdp
from tests.tables.forms import MODEL, workbook
from wcmdp.io import read_arms
from wcmdp.tables import read_columns

ROWS = [["id", "x"], [1, datetime.date(2024, 1, 31)], [2, "North_x000D_\n"], [3, "#DIV/0!"]]


def rewritten(folder, rows, change):
    with (
        zipfile.ZipFile(workbook(folder / "a.xlsx", rows)) as old,
        zipfile.ZipFile(folder / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            new.writestr(change(name), change(old.read(name).decode()))
    return folder / "b.xlsx"


def strict(text):
    usual = r"schemas\.openxmlformats\.org/(spreadsheetml|officeDocument)/2006/(main|relationships)"
    return re.sub(usual, r"purl.oclc.org/ooxml/\1/\2", text)


def read(path):
    table = read_columns(path, ["id"], lambda _: ["id", "x"])
    return [column.cells() for column in table.columns.values()]


@pytest.mark.parametrize(
    "change",
    [
        strict,
        lambda text: text.replace("styles.xml", "formats.xml").replace("sheet1.xml", "first.xml"),
        lambda text: re.sub(r' r="\w+"', "", text),
    ],
    ids=["strict", "other names", "no addresses"],
)
def test_any_valid_layout_is_read(change, tmp_path):
    found = read(rewritten(tmp_path, ROWS, change))
    assert found == [["1", "2", "3"], ["2024-01-31", "North\n", "#DIV/0!"]]


def test_a_long_id_is_exact_or_refused(tmp_path):
    rows, digits = [["id", "x"], [4.1e17, 1]], "410000000000000001"
    path = rewritten(tmp_path, rows, lambda text: text.replace("4.1e+17", digits))
    assert read(path)[0] == [digits]
    with pytest.raises(wcmdp.ModelError, match=r"row 2: .*lost digits; store ids as text"):
        read(tmp_path / "a.xlsx")


def test_failed_formulas_are_kept_where_they_are_not_used(tmp_path):
    header = ["id", "state", "size", "district", "ratio"]
    rows = [header, ["A", "poor", 1, "N", "#DIV/0!"], ["B", "poor", 1, "N", "=1+1"]]
    arms = read_arms(workbook(tmp_path / "a.xlsx", rows), MODEL, keep=True)
    assert arms.others[-1] == ("ratio", ["#DIV/0!", "#UNCOMPUTED!"])


def test_a_stray_cell_far_away_stops_only_its_own_sheet(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", ROWS))
    book.create_sheet()["A1"] = book.worksheets[1]["XFD1048576"] = "stray"
    book.save(tmp_path / "a.xlsx")
    assert read(tmp_path / "a.xlsx")[0] == ["1", "2", "3"]
    book.active["XFD1048576"] = "stray"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(wcmdp.ModelError, match="delete any stray cells"):
        read(tmp_path / "a.xlsx")


def test_a_heading_merged_across_a_wide_log_is_no_state(tmp_path):
    rows = [["id", 2020, 2021, 2022], ["North"], ["A", "good", None, "poor"]]
    fit = wcmdp.fit(workbook(tmp_path / "a.xlsx", rows, ["A2:D2", "B3:C3"]), action=None)
    assert (list(fit.states), fit.counts.tolist()) == (["good", "poor"], [[[1, 1], [0, 0]]])


@pytest.mark.parametrize(
    ("states", "merged", "counts"),
    [
        (["good", None, None, "poor"], ["A2:A5", "B2:B4"], [[2, 1], [0, 0]]),
        (["good", "poor"], ["A2:A5", "B3:B5"], [[0, 1], [0, 2]]),
    ],
)
def test_rows_that_merged_cells_cover_are_steps_of_a_log_without_times(
    states, merged, counts, tmp_path
):
    rows = [["id", "state"], *(["A", state] for state in states)]
    path = workbook(tmp_path / "a.xlsx", rows, merged)
    for ids in ("id", None):
        assert wcmdp.fit(path, id=ids, time=None, action=None).counts.tolist() == [counts]


def test_a_tall_row_of_a_register_is_one_arm(tmp_path):
    rows = [["id", "x"], ["A", 1], [], ["B", 2]]
    assert read(workbook(tmp_path / "a.xlsx", rows, ["A2:A3", "B2:B3"])) == [["A", "B"], ["1", "2"]]


def test_kept_numbers_stay_numbers_and_kept_text_stays_text(tmp_path):
    header = ["id", "state", "size", "district", "Worth", "code"]
    rows = [header, ["A", "poor", 900, "N", 2, "12"], ["B", "poor", 12.5, "N", 0.5, "007"]]
    arms = read_arms(workbook(tmp_path / "a.xlsx", rows), MODEL, {"weight": "worth"}, keep=True)
    kept = dict(arms.others)
    assert (kept["size"], kept["worth"], kept["code"]) == ([900, 12.5], [2, 0.5], ["12", "007"])
