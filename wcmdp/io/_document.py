"""Format 1: a model as plain values and arrays."""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy import sparse

from wcmdp._arrays import floats, whole_number
from wcmdp._errors import ModelError, TooLargeError, suggestion
from wcmdp.model import Average, Deadline, Discounted, Model, Resource

FORMAT = 1
_PLAIN = ("name", "states", "actions", "types", "shares", "initial", "rewards", "allowed")
_OBJECTIVES: dict[str, tuple[type, tuple[str, ...], tuple[str, ...]]] = {
    "average": (Average, (), ()),
    "discounted": (Discounted, ("factor",), ()),
    "deadline": (Deadline, ("steps",), ("terminal",)),
}
_RESOURCE = ("name", "consumption"), ("sense", "budget", "total")
_MAX_ROWS = 50_000_000


def _fields(value: Any, keys: Collection[str]) -> dict[str, Any]:
    return {key: getattr(value, key) for key in keys if getattr(value, key) is not None}


def to_document(model: Model) -> dict[str, Any]:
    """Leaves out what is at its default."""
    kind = type(model.objective).__name__.lower()
    _, required, optional = _OBJECTIVES[kind]
    plain = _fields(model, [key for key in _PLAIN if key != "allowed" or not model.allowed.all()])
    return {
        "format": FORMAT,
        **plain,
        "objective": {"kind": kind, **_fields(model.objective, required + optional)},
        "resources": [_fields(entry, sum(_RESOURCE, ())) for entry in model.resources],
        "transitions": _entries(model)
        if isinstance(model.transitions, tuple)
        else model.transitions,
    }


def _entries(model: Model) -> dict[str, Any]:
    groups = model.transitions if model.types else [model.transitions]
    rows = sparse.vstack([matrix for group in groups for matrix in group], format="coo")
    places = np.unravel_index(rows.row, model.rewards.shape)
    return {
        "shape": [*model.rewards.shape, len(model.states)],
        "entries": np.column_stack([*places, rows.col, rows.data]),
    }


def _checked(given: Any, what: str, required: Collection[str], optional: Collection[str]) -> Any:
    if not isinstance(given, dict):
        raise ModelError(f"{what} must be an object with keys, not {str(given)[:40]!r}")
    known = [*required, *optional]
    for key in given:
        if key not in known:
            raise ModelError(f"unknown key {key!r} in {what}; {suggestion(key, known)}")
    for key in required:
        if given.get(key) is None:
            raise ModelError(f"{what} lacks the key {key!r}")
    return {key: value for key, value in given.items() if value is not None}


def check_format(document: Any) -> None:
    """Refuse a newer format before any of its keys can be called misspelt."""
    version = document.get("format", FORMAT) if isinstance(document, dict) else FORMAT
    if whole_number(version, "'format'") > FORMAT:
        raise ModelError(
            f"it has format {version}, which is newer than the format {FORMAT} that this "
            "wcmdp reads; upgrade wcmdp"
        )


def from_document(document: Any) -> Model:
    """Check the keys; the model's constructor checks the rest."""
    check_format(document)
    required = "format", "transitions", "rewards"
    fields = _checked(document, "the model", required, (*_PLAIN, "objective", "resources"))
    del fields["format"]
    if not isinstance(fields.setdefault("resources", []), list):
        raise ModelError("'resources' must be a list, in square brackets")
    fields["resources"] = [
        Resource(**_checked(entry, f"resource {at + 1}", *_RESOURCE))
        for at, entry in enumerate(fields["resources"])
    ]
    if "objective" in fields:
        fields["objective"] = _objective(fields["objective"])
    if isinstance(fields["transitions"], dict):
        given = _checked(fields["transitions"], "'transitions'", ("shape", "entries"), ())
        fields["transitions"] = _matrices(**given)
    return Model(**fields)


def _objective(given: Any) -> Any:
    given = _checked(given, "'objective'", ["kind"], ["factor", "steps", "terminal"])
    kind = str(given.pop("kind"))
    if kind not in _OBJECTIVES:
        raise ModelError(f"unknown kind of objective {kind!r}; {suggestion(kind, _OBJECTIVES)}")
    build, required, optional = _OBJECTIVES[kind]
    return build(**_checked(given, f"the {kind} objective", required, optional))


def _matrices(shape: Any, entries: Any) -> Any:
    if not isinstance(shape, list) or len(shape) not in (3, 4) or shape[-1] != shape[-2]:
        raise ModelError(
            f"the shape of 'transitions' must be [actions, states, states], not {shape}"
        )
    *lead, size = (whole_number(length, "each length in 'shape'") for length in shape)
    table = floats(entries, "the entries of 'transitions'")
    if table.ndim != 2 or table.shape[1] != len(shape) + 1:
        raise ModelError(
            f"each entry of 'transitions' must be {len(shape)} indices and a probability"
        )
    if np.prod(lead, dtype=float) > min(_MAX_ROWS, 1000 * len(table)):
        raise TooLargeError(f"the shape {shape} is far too large for {len(table):,} entries")
    places = table[:, :-1]
    valid = ((places >= 0) & (places < shape) & (places == np.floor(places))).all(axis=1)
    if not valid.all():
        raise ModelError(
            f"the entry {table[valid.argmin()].tolist()} of 'transitions' lies outside the shape "
            f"{shape}; indices count from 0"
        )
    *where, columns = places.astype(np.int64).T
    count = int(np.prod(lead))
    rows = sparse.csr_array(
        (table[:, -1], (np.ravel_multi_index(where, lead), columns)), (count, size)
    )
    matrices = [rows[first : first + size] for first in range(0, count, size)]
    if len(shape) == 3:
        return matrices
    return [matrices[first : first + lead[1]] for first in range(0, len(matrices), lead[1])]
