"""Every source of one table gives the same columns."""

import bz2
import gzip

import pandas as pd
import polars
import pyarrow as pa
import pytest

import wcmdp
from wcmdp._util.files import inert
from wcmdp.tables import read_columns

TABLE = {"id": ["007", "B 2", "c"], "state": ["up", "défaut, grave", "up"]}
TEXT = pd.DataFrame(TABLE).to_csv(index=False)


def read(source):
    table = read_columns(source, ["id"], lambda _: ["id", "state"], ["up", "worn"])
    return {
        name: [column.distinct[at] for at in column.codes] for name, column in table.columns.items()
    }


def test_files_and_frames(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(TEXT.encode()))
    (tmp_path / "b").write_bytes(bz2.compress(TEXT.encode("utf-16"), compresslevel=5))
    frame = pd.DataFrame(TABLE)
    frame.astype({"state": "category"}).to_parquet(tmp_path / "c")
    frames = [TABLE, frame, frame.set_index("id"), polars.DataFrame(TABLE), pa.table(TABLE)]
    for source in [*tmp_path.iterdir(), *frames]:
        assert read(source) == TABLE


@pytest.mark.parametrize("data", [gzip.compress(TEXT.encode())[:-12], b"PAR1 and no more"])
def test_a_damaged_file_is_refused(tmp_path, data):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(wcmdp.ModelError, match=r"damaged|not a readable"):
        read(tmp_path / "a")


@pytest.mark.parametrize("extra", ["", "\n", ",\n", '3,"two\nlines"\n', "short\n"])
def test_rows_keep_the_numbers_that_a_person_sees(tmp_path, extra):
    text = f"Title\n\nid,state\n1,up\n{extra}2,up"
    (tmp_path / "a").write_text(text)
    table = read_columns(tmp_path / "a", ["id"], lambda _: ["id", "state"])
    assert table.numbers[[0, -1]].tolist() == [4, len(text.splitlines())]


def test_a_remark_over_two_lines_is_no_swallowed_row(tmp_path):
    (tmp_path / "a").write_text('id,state,note\nA,up,"Seen.\nBelt, hose, worn, up"\nB,up,\n')
    assert read(tmp_path / "a")["id"] == ["A", "B"]


@pytest.mark.parametrize("text", ["=A1", "+A1", "-A1", "@A1", " =1", "\tx", "-1+2", "+1-2"])
def test_what_a_spreadsheet_would_run_gets_an_apostrophe(text):
    assert inert(text) == f"'{text}"
    assert [inert(plain) for plain in ("-5", "+1.5e3", "a-b")] == ["-5", "+1.5e3", "a-b"]
