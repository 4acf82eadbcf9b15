"""A cache of compiled loops that cannot be read or written costs only time."""

import os
import pickle
import subprocess
import sys

import pytest

LOOP = """
from wcmdp._util.compiled import compiled_loop

@compiled_loop
def square(x):
    return x * x

print(square(7), sum(square.stats.cache_hits.values()))
"""
MOVED = b"cwcmdp.no_longer_here\nColumns\n."  # A pickle of a class whose module has moved.


@pytest.fixture
def run(tmp_path):
    def answer_and_hits(before=""):
        (tmp_path / "main.py").write_text(f"{before}\nimport loop")
        env = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, "-B", tmp_path / "main.py"], env=env, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    (tmp_path / "loop.py").write_text(LOOP)
    return answer_and_hits


def test_a_damaged_or_outdated_cache_is_compiled_again_and_repaired(run, tmp_path):
    import numba

    assert run() == ["49", "0"]
    outdated = pickle.dumps(numba.__version__) + MOVED
    for pattern, damage in (("*.nbi", b""), ("*.nbi", outdated), ("*.nbc", b"\x80")):
        (path,) = tmp_path.rglob(pattern)
        path.write_bytes(damage)
        assert run() == ["49", "0"]
    assert run() == ["49", "1"]


@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_a_full_disk_stops_nothing(run):
    full = (
        "import resource, signal; signal.signal(signal.SIGXFSZ, signal.SIG_IGN); "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))"
    )
    assert run(full) == ["49", "0"]
