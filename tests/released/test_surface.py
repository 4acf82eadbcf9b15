"""A program written against a release keeps working."""

import json
from pathlib import Path

import pytest

import wcmdp
from tests.released import surface

RELEASES = sorted(Path(__file__).parent.glob("*.json"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def breaks(old, new):
    """Whether some call that suits the arguments ``old`` fails or differs under ``new``."""
    required = [entry for entry in old if entry[2] == "required"]
    # An argument that was required may gain a default.
    new = [next((own for own in required if own[:2] == entry[:2]), entry) for entry in new]
    in_order = [entry for entry in old if entry[1].startswith("POSITIONAL")]
    added = [entry for entry in new if entry not in old]
    return (
        new[: len(in_order)] != in_order
        or any(entry not in new for entry in old)
        or any(default == "required" and "VAR" not in kind for _, kind, default in added)
    )


def test_the_guard_sees_a_changed_signature():
    old = surface.arguments(lambda a, b=1: None)
    assert not breaks(old, surface.arguments(lambda a, b=1, *, c=2: None))
    assert not breaks(old, surface.arguments(lambda a=0, b=1: None))
    assert breaks(old, surface.arguments(lambda a, b: None))
    for changed in (lambda a: 0, lambda a, b=2: 0, lambda a, c=0, b=1: 0, lambda a, b=1, *, c: 0):
        assert breaks(old, surface.arguments(changed))


def test_released_names_keep_their_arguments(released):
    now = surface.names()
    assert [name for name in released["names"] if name not in now] == []
    assert [name for name, old in released["names"].items() if old and breaks(old, now[name])] == []


def test_released_commands_keep_their_flags(released):
    now = surface.commands()
    for name, old in released["commands"].items():
        assert now[name]["arguments"] == old["arguments"]
        assert old["flags"].items() <= now[name]["flags"].items()


def test_released_problems_remain(released):
    assert set(released["problems"]) <= set(wcmdp.problems())


def test_packages_that_have_moved_keep_their_import_paths():
    from wcmdp.constraints import Step
    from wcmdp.decomposition import Decomposition
    from wcmdp.tuning import tune

    assert (Decomposition, tune, Step.__name__) == (wcmdp.Decomposition, wcmdp.tune, "Step")
