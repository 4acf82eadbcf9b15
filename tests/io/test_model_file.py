import json
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wcmdp
from tests.cases import machines
from tests.io.stored import STORED, STORED_2, STORED_3, STORED_4
from wcmdp.testing import models

FILES = Path(__file__).with_name("format_1")


@pytest.mark.parametrize("suffix", ["json", "npz"])
@pytest.mark.parametrize("name", STORED)
def test_files_of_format_1_still_open(name, suffix):
    assert wcmdp.load(FILES / f"{name}.{suffix}") == STORED[name]


@pytest.mark.parametrize("suffix", ["json", "npz"])
@pytest.mark.parametrize("name", STORED_2)
def test_files_of_format_2_still_open(name, suffix):
    assert wcmdp.load(FILES.with_name("format_2") / f"{name}.{suffix}") == STORED_2[name]


@pytest.mark.parametrize("suffix", ["json", "npz"])
@pytest.mark.parametrize("name", STORED_3)
def test_files_of_format_3_still_open(name, suffix):
    assert wcmdp.load(FILES.with_name("format_3") / f"{name}.{suffix}") == STORED_3[name]


@pytest.mark.parametrize("suffix", ["json", "npz"])
@pytest.mark.parametrize("name", STORED_4)
def test_files_of_format_4_still_open(name, suffix):
    assert wcmdp.load(FILES.with_name("format_4") / f"{name}.{suffix}") == STORED_4[name]


@pytest.mark.parametrize(("version", "stored"), [(1, STORED), (2, STORED_2), (3, STORED_3)])
def test_only_warnings_need_format_4(version, stored, tmp_path):
    path = tmp_path / "model.json"
    for model in stored.values():
        warned = model.replace(warnings=["Decks heal."])
        for written, expected in ((warned, 4), (warned.replace(warnings=()), version)):
            wcmdp.save(written, path)
            assert json.loads(path.read_bytes())["format"] == expected
            assert wcmdp.load(path) == written


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 3}, 'it needs "format": 4'),
        ({"warnings": "One."}, "warnings must be a list of sentences"),
        ({"warnings": [""]}, "warnings must be a list of sentences"),
        ({"warnings": [1]}, "warnings must be a list of sentences"),
    ],
)
def test_bad_warnings_are_refused(changes, message, tmp_path):
    document = json.loads((FILES.with_name("format_4") / "warned.json").read_bytes())
    (tmp_path / "model.json").write_text(json.dumps(document | changes))
    with pytest.raises(wcmdp.ModelError, match=message):
        wcmdp.load(tmp_path / "model.json")


def test_what_format_1_can_hold_is_written_as_it_always_was(tmp_path):
    for name, model in STORED.items():
        wcmdp.save(model, tmp_path / "model.json")
        assert (tmp_path / "model.json").read_bytes() == (FILES / f"{name}.json").read_bytes()
    for model in STORED_2.values():
        wcmdp.save(model, tmp_path / "model.json")
        assert json.loads((tmp_path / "model.json").read_bytes())["format"] == 2


def test_any_damage_to_an_archive_gives_the_model_or_a_clear_error(tmp_path):
    data, path, refused = (FILES / "dense.npz").read_bytes(), tmp_path / "model.npz", 0
    for at in range(0, len(data), 7):
        path.write_bytes(data[:at] + bytes([data[at] ^ 0xFF]) + data[at + 1 :])
        try:
            assert wcmdp.load(path) == STORED["dense"]
        except (wcmdp.ModelError, wcmdp.TooLargeError):
            refused += 1
    assert refused


def test_the_stored_models_differ():
    assert STORED["dense"] != STORED["dense"].replace(allowed=None)
    assert STORED["types"] != STORED["types"].replace(objective=wcmdp.Deadline(2))
    assert STORED["sparse"] != STORED["sparse"].replace(transitions=STORED["dense"].transitions)


@given(
    models(max_types=3, max_signals=2, holds=["step", "cumulative", "penalty"]),
    st.sampled_from(["json", "npz"]),
    st.text(min_size=1),
)
def test_every_model_comes_back_exactly(model, suffix, name):
    model = model.replace(name=name, states=[f"{state}{name}" for state in model.states])
    with tempfile.TemporaryDirectory() as folder:
        wcmdp.save(model, Path(folder, f"model.{suffix}"))
        assert wcmdp.load(Path(folder, f"model.{suffix}")) == model


@pytest.mark.parametrize("name", wcmdp.problems())
def test_every_built_in_exports(name, tmp_path, cli):
    assert cli("export", name, tmp_path / "model.json")[0] == 0
    assert wcmdp.load(tmp_path / "model.json") == wcmdp.problem(name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_by_another_editor_opens(encoding, tmp_path):
    text = (FILES / "dense.json").read_text("utf-8")
    (tmp_path / "model.json").write_text(text, encoding, newline="\r\n")
    assert wcmdp.load(tmp_path / "model.json") == STORED["dense"]


def test_a_guessed_code_page_is_announced(tmp_path):
    (tmp_path / "model.json").write_text((FILES / "dense.json").read_text("utf-8"), "cp1252")
    with pytest.warns(wcmdp.WcmdpWarning, match="not UTF-8, so it was read as cp1252, with '"):
        assert wcmdp.load(tmp_path / "model.json") == STORED["dense"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"rewards"', '"reward"', "unknown key 'reward' in the model; did you mean 'rewards'"),
        ('"budget"', '"budgit"', "'budgit' in resource 1; did you mean 'budget'"),
        ('"format": 1', '"format": 5, "new": 0', "format 5, which is newer"),
        ('"format": 1,', "", "lacks the key 'format'"),
        ('"format": 1', '"format": 1, "name": "x"', "'name' is given twice"),
        ('"format": 1,', '"format": 1', "not valid JSON at line 3"),
        ('"average"', '"avarage"', "did you mean 'average'"),
        ("0.8", "0.7", "'run' from state 'up' sum to 0.9"),
    ],
)
def test_a_fault_in_a_file_is_named(old, new, message, tmp_path):
    text = (FILES / "dense.json").read_text("utf-8")
    (tmp_path / "model.json").write_text(text.replace(old, new), "utf-8")
    with pytest.raises(wcmdp.ModelError, match=f"model.json: .*{message}"):
        wcmdp.load(tmp_path / "model.json")


def test_a_cut_or_pickled_archive_is_refused(tmp_path):
    (tmp_path / "cut.npz").write_bytes((FILES / "dense.npz").read_bytes()[:300])
    header = json.dumps({"format": 1, "rewards": {"array": "a"}}).encode()
    np.savez(tmp_path / "pickled.npz", model=np.frombuffer(header, np.uint8), a=np.array([{}]))
    for name in ("cut.npz", "pickled.npz"):
        with pytest.raises(wcmdp.ModelError, match="damaged"):
            wcmdp.load(tmp_path / name)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    wcmdp.save(machines(), tmp_path / "model.json")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(wcmdp.ModelError, match="No space left"):
        wcmdp.save(machines(0.2), tmp_path / "model.json")
    assert os.listdir(tmp_path) == ["model.json"]
    assert wcmdp.load(tmp_path / "model.json") == machines()


@pytest.mark.parametrize("shape", [[2, 10**7, 10**7], [10**7, 2, 2], [10**7, 2, 2, 2]])
def test_a_sparse_shape_is_checked_against_the_rest_of_the_file(tmp_path, shape):
    moves = {"shape": shape, "entries": [[0] * len(shape) + [1e-4]] * 10_000}
    document = {"format": 1, "rewards": [[1, 0], [0, 0]], "transitions": moves}
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(wcmdp.ModelError, match="more types, actions or states"):
        wcmdp.load(tmp_path / "model.json")
