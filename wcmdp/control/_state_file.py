"""A controller's state as a file: plain JSON, with a checksum and the model's fingerprint."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np

from wcmdp._util.arrays import Array, Floats, evenly_spread, whole_number
from wcmdp._util.errors import ModelError, listed
from wcmdp._util.files import PathLike, replacing
from wcmdp.model import BySignal, Model, amounts, as_rows, in_full, labels_of, variants
from wcmdp.tables import read_bytes

FORMAT = 1
_KIND = "wcmdp controller state"
# A larger file is refused unread, to protect memory. It must exceed any real controller's state.
_MAX_BYTES = 2_000_000_000
_SAME = 1e-9  # A relative difference of fingerprints that is only rounding.


def _to_json(value: object) -> object:
    """Encode a NumPy value. Arrays keep their dtype and shape; non-finite entries become null."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        entries = value.reshape(-1).astype(object)
        entries[~np.isfinite(value.reshape(-1))] = None
        return {"dtype": value.dtype.name, "shape": value.shape, "entries": entries.tolist()}
    if isinstance(value, np.generic):
        return value.item()
    raise ModelError(f"a state file cannot hold a {type(value).__name__}")


def _from_json(value: object) -> Any:
    """Decode the arrays of `_to_json`, also inside nested dicts."""
    if isinstance(value, dict) and value.keys() == {"dtype", "shape", "entries"}:
        return np.array(value["entries"], dtype=value["dtype"]).reshape(value["shape"])
    return (
        {key: _from_json(entry) for key, entry in value.items()}
        if isinstance(value, dict)
        else value
    )


def _checksum(state: object) -> str:
    return hashlib.sha256(json.dumps(state, sort_keys=True, default=_to_json).encode()).hexdigest()


def write_state(path: PathLike, state: Mapping[str, object]) -> None:
    """Write the state with its checksum. The file is replaced atomically."""
    plain = json.loads(json.dumps(state, default=_to_json))
    document = {"kind": _KIND, "format": FORMAT, "sha256": _checksum(plain), "state": plain}
    with replacing(path) as file:
        file.write(json.dumps(document).encode() + b"\n")


def read_state(path: PathLike) -> dict[str, Any]:
    """Read a state file. Raises `ModelError` if it is damaged, too new, or something else."""
    data = read_bytes(path, _MAX_BYTES)
    try:
        document = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ModelError(f"{path} is damaged, or no state file: it is not JSON ({error})") from None
    if not isinstance(document, dict) or document.get("kind") != _KIND:
        raise ModelError(f"{path} is not a controller's state file; Controller.save writes those")
    version = whole_number(document.get("format"), f"{path} is damaged: its 'format'")
    if version > FORMAT:
        raise ModelError(
            f"{path} has format {version}, which is newer than the format {FORMAT} that this "
            "wcmdp reads; upgrade wcmdp"
        )
    if document.get("sha256") != _checksum(document.get("state")):
        raise ModelError(f"{path} is damaged, or was edited: its checksum does not match")
    return _from_json(document["state"])


def _weighted_sums(values: Array, types: int) -> Floats:
    """``[type]``: a sum of the type's entries with unequal weights, which serves as a hash.

    Unlike a true hash, it can be compared up to floating-point error.
    """
    by_type = np.reshape(values, (types, -1))
    return by_type @ (1 + evenly_spread(by_type.shape[1]))


def type_names(model: Model) -> list[str]:
    """The names of the types. Identical arms count as one type with an empty name."""
    return list(model.types.names) if model.types else [""]


class Fingerprint(TypedDict):
    """A summary of a model, to check that a state file belongs to it."""

    form: dict[str, object]  # The labels, the objective and the budgets, which must be equal.
    types: list[str]
    numbers: dict[str, Floats]  # For each table of the model, one weighted sum for each type.


def fingerprint(model: Model) -> Fingerprint:
    """Summarise a model. Its name, its initial states and its shares of types are left out."""
    labels, types = labels_of(model), len(model.types or "1")
    weights = 1 + evenly_spread(len(model.states))

    def by_pair(given: object) -> Floats:
        parts = [
            np.where(model.allowed.reshape(labels.shape), in_full(variant, labels), 0)
            for variant in variants(given)
        ]
        return _weighted_sums(np.stack(parts, axis=1), types)

    transitions = [
        (as_rows(variant) @ weights).reshape(labels.shape)
        for variant in variants(model.transitions)
    ]
    budgets = [
        [
            entry.name,
            entry.sense,
            entry.hold,
            entry.penalty,
            entry.total is None,
            amounts(entry).tolist(),
        ]
        for entry in model.resources
    ]
    return {
        "form": {
            "states": list(model.states.names),
            "actions": list(model.actions.names),
            "resources": [entry.name for entry in model.resources],
            "objective": str(model.objective),
            "signal": model.signal and list(model.signal.values.names),
            "budgets": _checksum(budgets),
        },
        "types": type_names(model),
        "numbers": {
            "transitions": by_pair(BySignal(transitions)),
            "rewards": by_pair(model.rewards),
            **{f"use of {entry.name!r}": by_pair(entry.consumption) for entry in model.resources},
        },
    }


def check_same_model(saved: Fingerprint, model: Model, path: object) -> None:
    """Raise unless the model matches the saved fingerprint.

    A fleet may have gained or lost arms, so only the types that both have are compared.
    """
    current, start = fingerprint(model), f"{path} belongs to another model"
    for what, value in current["form"].items():
        if value != (theirs := saved["form"][what]):
            how = "differ" if what == "budgets" else f"are {theirs}, and not {value}"
            raise ModelError(f"{start}: its {what} {how}")
    _, ours, theirs = np.intersect1d(current["types"], saved["types"], return_indices=True)
    if not len(ours) or (model.arms is None and current["types"] != saved["types"]):
        raise ModelError(f"{start}: its types are {listed(saved['types'], 4)}")
    for what, values in current["numbers"].items():
        if not np.allclose(values[ours], saved["numbers"][what][theirs], rtol=_SAME, atol=0):
            raise ModelError(f"{start}: there is a difference in the {what}")
