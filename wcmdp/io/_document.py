"""A model as plain values and arrays, in the oldest format that can hold it."""

import math
import sys
from collections.abc import Callable, Collection, Hashable, Iterable
from functools import partial
from typing import Any, TypeAlias, cast

import numpy as np
from scipy.sparse import csr_array

from wcmdp._util.arrays import whole_number
from wcmdp._util.errors import ModelError, suggestion, warn
from wcmdp.io._sparse_entries import from_entries, to_entries
from wcmdp.model import (
    Average,
    Axis,
    BySignal,
    Deadline,
    Discounted,
    Matrices,
    Model,
    Objective,
    Resource,
    Signal,
    axis_of,
    each_variant,
    table_of,
    variants,
)

FORMAT = 4
Document: TypeAlias = dict[str, Any]
_AXES = ("states", "actions", "types")
_PLAIN = ("name", *_AXES, "shares", "initial", "rewards", "allowed")
# For each objective: its class, its required keys and its optional keys.
_OBJECTIVES: dict[str, tuple[type, tuple[str, ...], tuple[str, ...]]] = {
    "average": (Average, (), ()),
    "discounted": (Discounted, ("factor",), ()),
    "deadline": (Deadline, ("steps",), ("terminal",)),
}
# The optional keys of a model and of a resource, each with the format that has it first.
_MODEL = dict.fromkeys([*_PLAIN, "objective", "resources"], 1) | {"signal": 2, "arms": 3}
_MODEL |= {"warnings": 4}
_RESOURCE = {"sense": 1, "budget": 1, "total": 1, "hold": 2, "penalty": 2}
_RESOURCE |= {"per": 3, "times": 3, "opening": 3}


def _by_signal(given: object, write: Callable[[Any], object] = lambda value: value) -> object:
    if isinstance(given, dict):
        return {group: _by_signal(amount) for group, amount in given.items()}
    return (
        {"by_signal": list(map(write, variants(given)))}
        if isinstance(given, BySignal)
        else write(given)
    )


def _fields(value: object, keys: Collection[str]) -> Document:
    return {key: _by_signal(getattr(value, key)) for key in keys if getattr(value, key) is not None}


def _is_plain(label: object) -> bool:
    """Whether JSON gives it back as it is, with a list standing for a tuple."""
    if type(label) is tuple:
        return all(map(_is_plain, label))
    return (
        label is None
        or type(label) in (str, int, bool)
        or (type(label) is float and math.isfinite(label))
    )


def _written_axis(axis: Axis, what: str, as_text: bool = True) -> object:
    """A plain list where that reads back as the same axis, and otherwise an object.

    ``as_text`` says whether the reader turns a plain list into text, as `Model` does.
    """
    is_text = axis == axis.names
    if not all(map(_is_plain, axis.labels)):
        if not is_text:
            warn(f"a file cannot hold objects such as {axis[0]!r}, so the {what} are saved as text")
        return list(axis.names)
    if (
        axis.labels == axis.names
        or not as_text
        or (is_text and tuple not in map(type, axis.labels))
    ):
        return list(axis.labels)
    return {"labels": list(axis.labels), "as_text": is_text}


def to_document(model: Model) -> Document:
    """The model's fields, without those that are at their defaults."""
    kind = type(model.objective).__name__.lower()
    _, required, optional = _OBJECTIVES[kind]
    plain = _fields(model, [key for key in _PLAIN if key != "allowed" or not model.allowed.all()])
    plain |= {key: _written_axis(plain[key], key) for key in _AXES if key in plain}
    resources = [_fields(entry, ["name", "consumption", *_RESOURCE]) for entry in model.resources]
    for entry in resources:
        if entry["hold"] == "step":
            del entry["hold"]

    def written(matrices: Matrices) -> object:
        return (
            to_entries(matrices, model.allowed.shape) if isinstance(matrices, tuple) else matrices
        )

    document = {
        "format": 1,
        **({"warnings": list(model.warnings)} if model.warnings else {}),
        **plain,
        **_fields(model, ["arms"]),
        "objective": {"kind": kind, **_fields(model.objective, required + optional)},
        "resources": resources,
        "transitions": _by_signal(model.transitions, written),
    }
    if model.signal is not None:
        chain, size = model.signal.transitions, len(model.signal.values)
        document["signal"] = {
            "values": _written_axis(model.signal.values, "signal's values", as_text=False),
            "initial": model.signal.initial,
            "transitions": chain
            if isinstance(chain, np.ndarray)
            else to_entries((chain,), (1, size)),
        }
    needed = [_MODEL.get(key, 1) for key in document]
    needed += [_RESOURCE.get(key, 1) for entry in resources for key in entry]
    needed += [2 for key in _AXES if isinstance(plain.get(key), dict)]
    document["format"] = max(needed)
    return document


def _checked(
    given: object, what: str, required: Collection[str], optional: Collection[str]
) -> Document:
    """``given`` without its nulls. An unknown key or a missing one is refused."""
    if not isinstance(given, dict):
        raise ModelError(f"{what} must be an object with keys, not {str(given)[:40]!r}")
    known = [*required, *optional]
    for key in given:
        if key not in known:
            first = (_MODEL | _RESOURCE).get(key, 1)
            hint = f'it needs "format": {first}' if first > 1 else suggestion(key, known)
            raise ModelError(f"unknown key {key!r} in {what}; {hint}")
    for key in required:
        if given.get(key) is None:
            raise ModelError(f"{what} lacks the key {key!r}")
    return {key: value for key, value in given.items() if value is not None}


def check_format(document: object) -> int:
    """Refuse a newer format before any of its keys can be called misspelt."""
    version = whole_number(
        document.get("format", 1) if isinstance(document, dict) else 1, "'format'"
    )
    if version > FORMAT:
        raise ModelError(
            f"it has format {version}, which is newer than the format {FORMAT} that this "
            "wcmdp reads; upgrade wcmdp"
        )
    return version


def _read_by_signal(
    given: object, read: Callable[[object], object] = lambda value: value
) -> object:
    if isinstance(given, dict) and list(given) == ["by_signal"]:
        return each_variant(BySignal(given["by_signal"]), read)
    return read(given)


def _read_transitions(given: object, pairs: int = sys.maxsize) -> object:
    if isinstance(given, dict) and given.keys() & {"shape", "entries"}:
        return from_entries(
            **_checked(given, "'transitions'", ("shape", "entries"), ()), pairs=pairs
        )
    return given


def _as_tuples(label: object) -> object:
    return tuple(map(_as_tuples, label)) if isinstance(label, list) else label


def _read_signal(given: object) -> Signal:
    fields = _checked(given, "'signal'", ["transitions"], ["values", "initial"])
    shape = fields["transitions"].get("shape") if isinstance(fields["transitions"], dict) else None
    if isinstance(shape, list) and shape[:-2] != [1]:
        raise ModelError(
            f"the shape of the signal's transitions must be [1, values, values], not {shape}"
        )
    transitions = _read_transitions(fields["transitions"])
    if transitions is not fields["transitions"]:
        fields["transitions"] = cast(list[csr_array], transitions)[0]
    if isinstance(fields.get("values"), list):
        fields["values"] = list(map(_as_tuples, fields["values"]))
    return Signal(**fields)


def from_document(document: object) -> Model:
    """Check the keys; the model's constructor checks the rest."""
    version = check_format(document)
    optional = [key for key, first in _MODEL.items() if first <= version]
    fields = _checked(document, "the model", ("format", "transitions", "rewards"), optional)
    del fields["format"]
    if not isinstance(fields.setdefault("resources", []), list):
        raise ModelError("'resources' must be a list, in square brackets")
    keys = ["name", "consumption"], [key for key, first in _RESOURCE.items() if first <= version]
    entries = [
        _checked(entry, f"resource {at + 1}", *keys) for at, entry in enumerate(fields["resources"])
    ]
    for entry in entries:
        entry.update({key: _read_by_signal(value) for key, value in entry.items()})
        for key in ("budget", "total"):
            if "per" in entry and isinstance(entry.get(key), dict):
                entry[key] = {
                    group: _read_by_signal(amount) for group, amount in entry[key].items()
                }
    fields["resources"] = [Resource(**entry) for entry in entries]
    for key in _AXES if version > 1 else ():
        if isinstance(fields.get(key), dict):
            given = _checked(fields[key], repr(key), ["labels"], ["as_text"])
            labels = cast(Iterable[Hashable], _as_tuples(given["labels"]))
            fields[key] = axis_of(labels, None, key[:-1], as_text=given.get("as_text", False))
    if "objective" in fields:
        fields["objective"] = _objective(fields["objective"])
    if "signal" in fields:
        fields["signal"] = _read_signal(fields["signal"])
    fields["rewards"] = _read_by_signal(fields["rewards"])
    # The labels and the rewards bound the number of pairs that sparse transitions may claim.
    named = math.prod(np.size(np.array(fields.get(key), dtype=object)) for key in _AXES[:2])
    pairs = max(
        [
            named,
            *(table_of(variant, "rewards").values.size for variant in variants(fields["rewards"])),
        ]
    )
    fields["transitions"] = _read_by_signal(
        fields["transitions"], partial(_read_transitions, pairs=pairs)
    )
    return Model(**fields)


def _objective(given: object) -> Objective:
    fields = _checked(given, "'objective'", ["kind"], ["factor", "steps", "terminal"])
    kind = str(fields.pop("kind"))
    if kind not in _OBJECTIVES:
        raise ModelError(f"unknown kind of objective {kind!r}; {suggestion(kind, _OBJECTIVES)}")
    build, required, optional = _OBJECTIVES[kind]
    return build(**_checked(fields, f"the {kind} objective", required, optional))
