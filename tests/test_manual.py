"""The examples and the manual's code run, and print what the manual says."""

import importlib
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import wcmdp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
# These read their arguments or start workers, so each needs a process of its own.
PROGRAMS = [
    *(ROOT / "examples" / name for name in ("reproduce_paper.py", "dask_cluster.py")),
    *(
        path
        for path in sorted((ROOT / "examples/benchmarks").glob("*.py"))
        if "__main__" in path.read_text("utf-8")
    ),
]
SCRIPTS = sorted(set((ROOT / "examples").glob("*.py")) - set(PROGRAMS))
REFERENCE = runpy.run_path(str(ROOT / ".ci/reference.py"))
NUMBER = r"-?\d+(?:\.\d*)?(?:e[-+]?\d+)?"


def blocks(page):
    """Those of an example are left out, as it runs by itself; doctests run with their source."""
    text = REFERENCE["EXAMPLE"].sub("", page.read_text("utf-8"))
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def assert_alike(printed, shown):
    """Words must match. Figures may differ by what another stream of random numbers does."""
    words = [re.sub(rf"{NUMBER}|-", " ", text).split() for text in (printed, shown)]
    assert words[0] == words[1]
    ours, theirs = ([float(n) for n in re.findall(NUMBER, text)] for text in (printed, shown))
    assert ours == pytest.approx(theirs, rel=0.02, abs=0.02)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"python", "sh", "json"} & set(dict(blocks(page)))],
    ids=lambda page: page.name,
)
def test_the_code_of_a_page(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {"__name__": "page"}
    for language, text in blocks(page):
        if text.startswith("python3 -m venv"):
            continue  # .ci/run runs these.
        if language == "python":
            exec(text, names)
        elif language == "text":
            assert_alike(capsys.readouterr().out, text)
        elif language == "json":
            Path("model.json").write_text(text)
            assert wcmdp.relax(wcmdp.load("model.json")).gain == pytest.approx(0.5)
        else:
            subprocess.run(["bash", "-ec", text], check=True)
    for name, test in names.items():
        if name.startswith("test_"):
            test()


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.name)
def test_an_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(NUMBER, capsys.readouterr().out)


@pytest.mark.parametrize("script", PROGRAMS, ids=lambda script: script.name)
def test_a_program_runs_in_quick_mode(script, tmp_path):
    done = subprocess.run(
        [sys.executable, script, "--quick"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert re.search(NUMBER, done.stdout)
    if script.name == "reproduce_paper.py":
        assert len(list(tmp_path.glob("figures/figure_?.png"))) == 4


def test_the_example_plugin_conforms(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples/plugin")
    plugin = importlib.import_module("wcmdp_gardens")
    wcmdp.testing.check_model(plugin.gardens())
    wcmdp.testing.check_policy(plugin.DriestFirst(), plugin.gardens(), examples=3)


def test_the_tests_that_the_manual_names_exist():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    named = re.findall(r"`(test_\w+)`", (ROOT / "docs/theory.md").read_text("utf-8"))
    assert named
    assert [name for name in named if f"def {name}(" not in source] == []


def test_every_public_name_is_in_the_reference():
    listed = re.findall(
        r"^### wcmdp\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE
    )
    assert set(listed) == set(wcmdp.__all__)


def test_the_generated_pages_are_current():
    pages = REFERENCE["pages"]()
    stale = [page.name for page, text in pages.items() if page.read_text("utf-8") != text]
    assert stale == [], "run: python .ci/reference.py"
