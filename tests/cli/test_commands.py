import contextlib
import json
import os
import subprocess
import sys

import pytest

import wcmdp
from tests.cases import machines


def test_compare_prints_a_row_for_each_policy_and_size(cli):
    status, out, err = cli("compare", "rmab/yan", "--arms", "10,100", "--steps", 50)
    rows = [line.split() for line in out.splitlines()[4:]]
    names = ["LP-update", "LP-priority", "FTVA", "ID"]
    assert (status, err) == (0, "")
    assert [row[:2] for row in rows] == [[name, arms] for arms in ("10", "100") for name in names]
    for *_, gain, _, _, share in rows:
        assert float(share[:-1]) == pytest.approx(100 * float(gain) / 0.12380017, abs=0.01)


def test_compare_for_scripts_with_the_optimum_and_a_figure(cli, tmp_path):
    status, out, _ = cli(
        *("compare", "rmab/yan", "--arms", "5,1000", "--policies", "whittle", "--exact"),
        *("--replications", 1, "--json", "--plot", tmp_path / "a.png", "--csv", tmp_path / "a.csv"),
    )
    found = json.loads(out, parse_constant=pytest.fail)
    assert status == 0
    assert found["exact"] == [{"arms": 5, "gain": pytest.approx(0.1105348, abs=1e-6)}]
    assert "out of reach" in found["notes"][0]
    assert [run["half_width"] for run in found["runs"]] == [None, None]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "a.csv").read_text().splitlines()) == 3


def test_a_failed_size_is_reported_beside_the_others(cli):
    status, out, _ = cli(
        "compare", "rmab/hong", "--arms", "10,15", "--policies", "id", "--steps", 9
    )
    assert status == 1
    assert "ID at 15 arms on rmab/hong failed" in out
    assert out.splitlines()[4].split()[:2] == ["ID", "10"]


def test_bound_reads_a_plugin_a_file_and_a_script(cli, tmp_path):
    model = machines(states=["[bold]up", "$down$"])
    wcmdp.save(model, tmp_path / "model.npz")
    (tmp_path / "mine.py").write_text("from tests.cases import machines\nsmall = machines(0.02)")
    for arguments, bound in [
        (["rmab/random", "--set", "sense=<="], 1.4051224),
        ([tmp_path / "model.npz"], 0.5),
        ([f"{tmp_path}/mine.py:small"], 0.1),
        ([f"{tmp_path}/mine.py:machines", "--set", "budget=0.05"], 0.25),
    ]:
        assert json.loads(cli("bound", *arguments, "--json")[1])["bound"] == pytest.approx(bound)
    lines = [
        " ".join(line.split()) for line in cli("bound", tmp_path / "model.npz")[1].splitlines()
    ]
    assert "crew 0.1 <= 0.1 5" in lines
    assert lines[-2:] == ["[bold]up run 0.5000 5", "$down$ run 80.0%, repair 20.0% 0.5000 0"]


def test_diagnose(cli):
    assert "O(1/sqrt N)" in cli("diagnose", "rmab/yan")[1]
    assert json.loads(cli("diagnose", "rmab/hong", "--json")[1])["mixes"] is False


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("bound maintenence", "did you mean 'maintenance'"),
        ("bound missing.json", "cannot read missing.json"),
        ("bound missing.py:model", "no such file"),
        ("bound rmab/yan --solver glkp", "did you mean 'glpk'"),
        ("bound rmab/yan --set budget", "takes NAME=VALUE"),
        ("bound rmab/yan --set budget=2", "resource 'pulls'"),
        ("compare rmab/yan --arms ten", "--arms takes whole numbers"),
        ("compare rmab/yan --policies ftv", "did you mean 'ftva'"),
        ("compare rmab/yan --plot missing/a.png", "its folder does not exist"),
        ("compare rmab/hong --arms 15", "exactly 7.5 for 15 arms"),
        ("export rmab/yan model.pickle", "ends in .json or .npz"),
    ],
)
def test_bad_input_gets_one_line_and_a_status(cli, command, message):
    status, out, err = cli(*command.split())
    assert (status, out) == (1, "")
    assert err.startswith("error: ")
    assert message in err


def test_a_fault_in_a_script_names_its_line(cli, tmp_path):
    (tmp_path / "slip.py").write_text("import wcmdp\nmodel = 1 / 0")
    assert "line 2: ZeroDivisionError" in cli("bound", f"{tmp_path}/slip.py:model")[2]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar():
    ours, theirs = os.openpty()
    command = sys.executable, "-m", "wcmdp", "compare", "rmab/yan", "--arms", "10", "--json"
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=theirs, env=os.environ | {"TERM": "xterm"}
    ) as child:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(ours, 4096):
                shown += chunk
        assert len(json.load(child.stdout)["runs"]) == 4
    os.close(ours)
    assert b"at 10 arms" in shown
