"""A small archive may claim a large model, which is refused before it is unpacked."""

import io
import json
import zipfile

import numpy as np
import pytest

import wcmdp


@pytest.mark.parametrize(("states", "references"), [(17_000, 1), (1000, 300)])
def test_an_archive_is_judged_by_the_model_that_it_would_become(states, references, tmp_path):
    """The array has its header and no numbers, so unpacking it would fail in another way."""
    document = {"format": 1, "transitions": [{"array": "moves"}] * references, "rewards": [[0]]}
    model, moves = io.BytesIO(), io.BytesIO()
    np.save(model, np.frombuffer(json.dumps(document).encode(), np.uint8))
    header = {"descr": "|u1", "fortran_order": False, "shape": (states, states)}
    np.lib.format.write_array_header_1_0(moves, header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("model.npy", model.getvalue())
        archive.writestr("moves.npy", moves.getvalue())
    megabytes = 8 * states**2 * references // 10**6
    with pytest.raises(wcmdp.TooLargeError, match=f"{megabytes:,} MB, past the limit of 2,000 MB"):
        wcmdp.load(tmp_path / "a.npz")
