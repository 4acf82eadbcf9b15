"""What is written reads back the same, or is refused. Text is never a formula or a new row."""

import csv
import json
import os
import re
import sys

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import wcmdp
from tests.tables.forms import scratch
from wcmdp.io import write_table
from wcmdp.tables import read_columns

PIECES = [
    *"=+-@'\"\r\n\t,; a\x01\x1a\ufffe\ud800é",
    "_x000D_",
    "_x0041",
    "007",
    "#REF!",
    "\U0001f6a7",
]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=4).map("".join) | st.text(max_size=5)
CELLS = st.lists(TEXTS, min_size=1, max_size=3)


def written(path, cells):
    """Whether they were. A refusal names the character, and leaves no file."""
    try:
        write_table(path, [{"id": f"arm {at}", "x": cell} for at, cell in enumerate(cells)], "x")
    except wcmdp.ModelError as error:
        refusal = str(error)
    else:
        return True
    assert re.search(r"character '\\.*(line|remove)", refusal)
    assert not list(path.parent.iterdir())
    return False


def read_back(path):
    return read_columns(path, ["id"], lambda _: ["id", "x"]).columns["x"].cells()


def as_read(cell):
    return re.sub(r"\r\r\n|\r\n|\r", "\n", cell)


@settings(max_examples=300)
@given(CELLS, st.sampled_from([(".csv", ","), (".tsv", "\t")]))
def test_text_files_read_back_the_same(cells, form):
    with scratch() as folder:
        path = folder / f"a{form[0]}"
        if not written(path, cells):
            assert "\ud800" in "".join(cells)
            return
        with open(path, newline="", encoding="utf-8-sig") as file:
            _, *rows = csv.reader(file, delimiter=form[1])
        pairs = zip(read_back(path), map(as_read, cells), strict=True)
        assert all(found in (cell, cell.lstrip(" ")) for found, cell in pairs)
    for (_, found), cell in zip(rows, cells, strict=True):
        assert found in (cell, f"'{cell}")
        assert re.fullmatch(r"[+-][\d.eE+-]+", found) or not re.match(r"\s*[=+@-]|[\t\r]", found)


@settings(max_examples=100)
@given(CELLS.filter(lambda cells: not any(map(str.isspace, cells))))
def test_a_workbook_reads_back_the_same(cells):
    with scratch() as folder:
        path = folder / "a.xlsx"
        if not written(path, cells):
            assert not "".join(cells).isprintable()
            return
        _, *rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
        assert [row[1] for row in rows] == cells
        assert read_back(path) == list(map(as_read, cells))
        assert "f" not in {cell.data_type for cell in openpyxl.load_workbook(path).active["B"]}


@given(st.lists(st.integers() | st.floats(allow_nan=False), min_size=1, max_size=5))
def test_numbers_keep_every_digit(cells):
    with scratch() as folder:
        for path in (folder / "a.csv", folder / "a.xlsx"):
            assert written(path, cells)
            found = zip(cells, read_back(path), strict=True)
            assert [type(cell)(text) for cell, text in found] == cells


@pytest.mark.parametrize("cell", ["x" * 32_768, "\U0001f6a7" * 16_384], ids=["letters", "pairs"])
def test_a_cell_too_long_for_a_workbook_is_refused_by_its_place(cell, tmp_path):
    with pytest.raises(wcmdp.ModelError, match=r"row 2: .* in column 'x' is longer .* write CSV"):
        write_table(tmp_path / "a.xlsx", [{"id": 1, "x": cell}], "x")
    assert written(tmp_path / "a.xlsx", [cell[1:]])
    assert read_back(tmp_path / "a.xlsx") == [cell[1:]]


def test_json_is_strict(tmp_path):
    assert written(tmp_path / "a.json", [float("nan"), "\ud800", 10**18 + 1])
    found = json.loads((tmp_path / "a.json").read_text())
    assert [row["x"] for row in found] == [None, "\ud800", 10**18 + 1]


@pytest.mark.skipif(sys.platform == "win32", reason="Open files have no names there.")
def test_a_file_that_is_open_is_added_to_and_not_replaced(tmp_path):
    with open(tmp_path / "all.log", "a") as log:
        print("yesterday", file=log, flush=True)
        os.symlink(f"/dev/fd/{log.fileno()}", tmp_path / "link")
        write_table(tmp_path / "link", [{"id": "A"}], "x")
    assert (tmp_path / "all.log").read_text() == "yesterday\nid\nA\n"
