import subprocess
import sys

import pytest

import wcmdp


@pytest.fixture
def third_party(tmp_path, monkeypatch):
    (tmp_path / "faulty.py").write_text("raise RuntimeError('no licence')")
    info = tmp_path / "third_party-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: third-party\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[wcmdp.problems]\nfaulty = faulty:model\nmine = tests.cases:machines\n"
        "charging = tests.cases:machines\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_a_broken_plugin_does_not_take_down_the_rest(third_party, cli):
    assert wcmdp.relax(wcmdp.problem("mine", budget=0.05)).gain == pytest.approx(0.25)
    with pytest.raises(wcmdp.ModelError, match="failed to load: RuntimeError: no licence"):
        wcmdp.problem("faulty")
    status, out, _ = cli("list")
    assert status == 0
    for text in ("BROKEN", "rmab/yan", "lp-update", "Solvers: highs"):
        assert text in out


def test_a_name_claimed_twice_is_refused(third_party):
    with pytest.raises(wcmdp.ModelError, match="claimed by both"):
        wcmdp.problem("charging")


def test_an_unknown_name_suggests_near_ones():
    with pytest.raises(wcmdp.ModelError, match="did you mean 'rmab/yan'"):
        wcmdp.problem("yan")


def test_help_and_import_load_nothing_heavy():
    heavy = "matplotlib", "hypothesis", "distributed", "pyomo", "scipy", "wcmdp_plugins"
    code = f"import sys, wcmdp.cli; print([name for name in {heavy} if name in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_loads():
    assert all(getattr(wcmdp, name).__doc__ for name in wcmdp.__all__)
