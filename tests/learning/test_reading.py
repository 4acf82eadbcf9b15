"""Every form of one log gives the same fit, or an error that names the cause."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import wcmdp
from tests.learning.logs import TRUTH, log_of

NAMES = np.array(["à jour", "late", "lost"])


@pytest.fixture(scope="module")
def table():
    log = pd.DataFrame(log_of(TRUTH, 12, 15, np.random.default_rng(0)))
    return log.assign(
        state=NAMES[log["state"]],
        action=np.array(["wait", "call"])[log["action"]],
        time=pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * log["time"], "D"),
    )


@pytest.fixture(scope="module")
def counts(table):
    moves = table.assign(next=table.groupby("id")["state"].shift(-1))
    return moves.groupby(["action", "state", "next"]).size().to_dict()


def counted(found):
    return {
        (row["action"], row["state"], row["next_state"]): row["count"]
        for row in found.records()
        if row["count"]
    }


@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"encoding": name} for name in ("utf-8-sig", "utf-16")),
        *({"sep": mark} for mark in ";\t|"),
        *(
            {"date_format": form}
            for form in (
                "%d/%m/%Y",
                "%m/%d/%Y",
                "%d.%m.%y",
                "%d %b %Y",
                "%Y%m%d",
                "%B %d, %Y",
                "%Y-%m-%dT%H:%M:%SZ",
            )
        ),
        {"quoting": csv.QUOTE_ALL, "lineterminator": "\r\n"},
        {"header": ["ID", " Time", "State", "ACTION"]},
    ],
    ids=str,
)
def test_a_csv_file_as_people_save_it(table, counts, options, tmp_path):
    table.to_csv(tmp_path / "log.csv", index=False, **options)
    assert counted(wcmdp.fit(tmp_path / "log.csv")) == counts


def test_a_code_page_is_guessed_aloud_or_told_by_the_labels(table, counts, tmp_path):
    table.to_csv(tmp_path / "log.csv", index=False, encoding="cp1252")
    with pytest.warns(wcmdp.WcmdpWarning, match="read as cp1252"):
        assert counted(wcmdp.fit(tmp_path / "log.csv")) == counts
    table.to_csv(tmp_path / "log.csv", index=False, encoding="cp850")
    assert counted(wcmdp.fit(tmp_path / "log.csv", states=NAMES.tolist())) == counts


def test_workbooks_titles_frames_wide_tables_and_repeats(table, counts, tmp_path):
    table.to_excel(tmp_path / "log.xlsx", index=False, startrow=2)
    (tmp_path / "log.csv").write_text("Calls, spring\n\n" + table.to_csv(index=False), "utf-8")
    wide = table.assign(time=table["time"].rank(method="dense").astype(int)).pivot(
        index="id", columns="time"
    )
    wide.columns = [f"{role}_{time}" for role, time in wide.columns]
    monthly = table.assign(
        time=pd.PeriodIndex.from_ordinals(table.index // 12, freq="M").to_timestamp()
    )
    forms = [table, table.set_index(["id", "time"]), table.to_dict("list"), wide, monthly]
    for log in [tmp_path / "log.xlsx", tmp_path / "log.csv", pd.concat([table, table[:5]]), *forms]:
        assert counted(wcmdp.fit(log)) == counts
    assert counted(wcmdp.fit(table, step="7D")) == counts
    assert counted(wcmdp.fit(monthly, step="month")) == counts


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["1,01/02/2024,a,x", "1,01/03/2024,b,x"], "day.*month|month.*day"),
        (["1,0,a,x", "1,1,a,x", "1,1,b,x"], "rows 3 and 4"),
        (["1,0,a,x", "1,,a,x"], "row 3.*time"),
        (["1,0,a,x", "1,soon,a,x"], "row 3.*soon"),
        (["1,0,a,x", "2,0,a,x"], "seen twice"),
        (["1,0,,x", "1,1,,x"], "states is empty"),
        (["1,0,a,x", "1,1,a,x", "1,2.7,a,x"], "step="),
    ],
)
def test_a_faulty_log_is_refused_by_name(lines, cause, tmp_path):
    (tmp_path / "log.csv").write_text("\n".join(["id,time,state,action", *lines]))
    with pytest.raises(wcmdp.ModelError, match=cause):
        wcmdp.fit(tmp_path / "log.csv")


def test_spellings_of_one_label_are_joined_or_pointed_out():
    log = {"id": [1] * 3, "time": range(3), "state": ["a\u0300 jour", "À JOUR ", "a\u0300 jour"]}
    assert tuple(wcmdp.fit(log, action=None).states) == ("à jour",)
    with pytest.warns(wcmdp.WcmdpWarning, match="typo"):
        wcmdp.fit(log | {"state": ["late", "late.", "late"]}, action=None)


def test_log_fit_and_decide_need_no_python(cli, table, tmp_path):
    log, model, today = (tmp_path / name for name in ("log.csv", "model.json", "today.csv"))
    table.to_csv(log, index=False)
    options = ["--by", "id", "--reward", "à jour=1", "--total", "call=1"]
    status, out, _ = cli("fit", log, "-o", model, *options)
    assert status == 0
    assert "168 transitions of 12 arms" in out
    today.write_text("id,state\n3,à jour\nnewcomer,late\n5,à jour\n", "utf-8")
    status, out, _ = cli("decide", model, today)
    assert status == 0
    assert pd.read_csv(io.StringIO(out))["action"].tolist() == ["wait", "call", "wait"]
    assert cli("fit", log, "-o", tmp_path / "other.json")[0] != 0
    assert not (tmp_path / "other.json").exists()
