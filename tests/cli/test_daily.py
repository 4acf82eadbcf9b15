"""`wcmdp decide` from one day to the next."""

import csv
import io
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import wcmdp
from tests.cases import machines
from wcmdp import Resource

MODEL = machines(
    resources=[
        Resource("crew", [0, 1], total=2),
        Resource("money", [0, 3], total=7, hold="cumulative"),
    ]
)
TODAY = "id,state\nA,down\nB,down\nC,down\nD,up\n"
COMMAND = ["decide", "model.json", "today.csv", "--state", "state.json"]
# Books one day after another, and says so each time.
ENDLESS = f"""
import contextlib, itertools, os, sys
from wcmdp.cli import main
for day in itertools.islice(itertools.count(), int(sys.argv[1])):
    with contextlib.suppress(SystemExit):
        main({COMMAND} + ["-o", f"{{os.getpid()}}.csv", "--day", f"{{os.getpid()}} {{day}}"])
    print(day, flush=True)
"""


@pytest.fixture(autouse=True)
def depot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wcmdp.save(MODEL, "model.json")
    (tmp_path / "today.csv").write_text(TODAY)


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def books():
    controller = wcmdp.LPUpdate().controller(MODEL)
    controller.restore("state.json")
    return controller.step, controller.balance[1]


def test_the_same_day_does_not_spend_twice(cli):
    first, again = cli(*COMMAND), cli(*COMMAND)
    assert first[:2] == again[:2]
    assert books() == (1, 7 - 6)
    assert cli(*COMMAND, "--day", "Tuesday", "--total", "crew=1")[0] == 0
    assert books() == (2, 14 - 9)


def test_a_proposal_books_nothing(cli, tmp_path):
    assert cli(*COMMAND, "--propose")[0] == 0
    assert not (tmp_path / "state.json").exists()


def test_what_was_done_replaces_the_days_booking(cli, tmp_path):
    cli(*COMMAND)
    (tmp_path / "done.csv").write_text("id,done\nA,run\nB,run\nC,repair\n")
    assert cli(*COMMAND, "--done", "done.csv")[0] == 0
    assert books() == (1, 7 - 3)


def test_a_day_before_the_last_cannot_be_booked_again(cli):
    cli(*COMMAND, "--day", "1"), cli(*COMMAND, "--day", "2")
    status, _, err = cli(*COMMAND, "--day", "1")
    assert (status, books()[0]) == (1, 2)
    assert "day '1' is booked" in err


def test_user_column_names_must_cannot_reasons_and_other_columns(cli, tmp_path):
    table = "Asset,Now,must,cannot,Site\nA,down,,repair,x\nB,down,,,y\nC,up,repair,,Żory\n"
    (tmp_path / "today.csv").write_text(table, "utf-8")
    names = ["--column", "id=Asset", "--column", "state=Now", "--total", "crew=1"]
    assert cli(*COMMAND, *names, "--explain", "--keep", "-o", "out.csv")[0] == 0
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    found = rows((tmp_path / "out.csv").read_text("utf-8-sig"))
    assert [(row["action"], row["blocked_by"], row["Site"]) for row in found] == [
        ("run", "", "x"),
        ("run", "crew", "y"),
        ("repair", "", "Żory"),
    ]


def test_learning_is_kept_from_day_to_day(cli, tmp_path):
    for day in range(3):
        assert cli(*COMMAND, "--learn", "--day", day)[0] == 0
    controller = wcmdp.Learner().controller(MODEL)
    controller.restore("state.json")
    assert controller._engine._memories[0].steps.sum() == 2 * 4


def endless(days):
    command = [sys.executable, "-c", ENDLESS, str(days)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def test_two_runs_at_once_lose_no_day():
    for run in [endless(15), endless(15)]:
        run.communicate()
    assert books() == (30, 30)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_killed_run_leaves_the_old_state_or_the_new(cli, tmp_path):
    rng, outcomes = np.random.default_rng(0), []
    calls = calls_until_killed(COMMAND, cli, None)
    for day in range(12):
        before = books()[0]
        # Most moments lie near the end, where the files are written.
        moment = calls - int(calls * rng.random() ** 4) if day else 2 * calls
        if not (child := os.fork()):
            try:
                calls_until_killed([*COMMAND, "--day", day], cli, moment)
            finally:
                os._exit(0)
        os.waitpid(child, 0)
        step, money = books()
        assert money == step
        outcomes.append(step - before)
        assert json.loads((tmp_path / "state.json").read_text())["format"] == 1
    assert set(outcomes) == {0, 1}


def calls_until_killed(command, cli, last):
    """Run the command, and kill the process at its ``last`` function call. Returns their number."""
    if last is None:
        cli(*command)  # The first run imports and compiles.
    calls = 0

    def count(*_):
        nonlocal calls
        calls += 1
        if calls == last:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.setprofile(count)
    try:
        cli(*command)
    finally:
        sys.setprofile(None)
    return calls


def test_the_output_has_the_format_of_its_name_or_nothing_is_written(cli, tmp_path):
    assert cli(*COMMAND, "-o", "out.ods")[0] == 1
    assert not (tmp_path / "out.ods").exists()
    assert not (tmp_path / "state.json").exists()
    cli(*COMMAND, "-o", "out.tsv"), cli(*COMMAND, "-o", "out.json")
    assert (tmp_path / "out.tsv").read_text().startswith("id\tstate\taction\n")
    assert json.loads((tmp_path / "out.json").read_text())[3]["action"] == "run"
