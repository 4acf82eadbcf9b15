"""Saving and loading models, as JSON or as a NumPy archive."""

import io
import json
import math
import zipfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import IO

import numpy as np

from wcmdp._util.errors import ModelError, TooLargeError, WcmdpError
from wcmdp._util.files import PathLike, replacing
from wcmdp.io._document import Document, check_format, from_document, to_document
from wcmdp.model import Matrices, Model, as_rows, checked_model, variants
from wcmdp.tables import decode, read_bytes

# Both limits are set by judgement, so that loading a model fits an ordinary computer's memory.
MAX_BYTES = 2_000_000_000
_MAX_JSON_NUMBERS = 20_000_000  # Lower, since JSON is parsed into one Python object per number.
_BYTES_PER_NUMBER = 8  # In a loaded model, however few a file takes.


def save(model: Model, path: PathLike) -> None:
    """Write a model to a ``.json`` file, or to ``.npz`` if it is large.

    It loads back exactly. An existing file is replaced only once the new one is complete.
    """
    model, suffix = checked_model(model), Path(path).suffix.lower()
    if suffix not in (".json", ".npz"):
        raise ModelError(f"cannot write {path}: a model file's name ends in .json or .npz")
    if model.constraints is not None:
        raise ModelError(
            f"cannot write {path}: the model's constraints are a Python function, and a model file "
            "holds no code; pass the commands file.py:name, or save replace(constraints=None)"
        )
    numbers = (
        sum(map(_size, variants(model.transitions))) + len(model.resources) * model.allowed.size
    )
    most_in_archive = MAX_BYTES / (2 * _BYTES_PER_NUMBER)  # Leaves half for the other arrays.
    if numbers > (_MAX_JSON_NUMBERS if suffix == ".json" else most_in_archive):
        raise TooLargeError(
            f"cannot write {path}: {numbers:,} numbers are too many; "
            + ("use .npz" if suffix == ".json" else "give the transitions as sparse matrices")
        )
    document = to_document(model)
    with replacing(path) as file:
        if suffix == ".json":
            file.write(f"{_readable(document, '')}\n".encode(errors="backslashreplace"))
        else:
            _write_archive(document, file)


def _size(matrices: Matrices) -> int:
    """The numbers that are written; a sparse entry has its indices too."""
    return matrices.size if isinstance(matrices, np.ndarray) else 5 * as_rows(matrices).size


def _readable(value: object, indent: str, key: str = "") -> str:
    """JSON with each innermost list on one line."""
    if key == "entries" and isinstance(value, np.ndarray):
        value = [[*map(int, entry[:-1]), entry[-1]] for entry in value.tolist()]
    value, inner = value.tolist() if isinstance(value, np.ndarray) else value, indent + "  "
    if isinstance(value, dict):
        lines = [f"{_readable(k, inner)}: {_readable(v, inner, k)}" for k, v in value.items()]
        left, right = "{", "}"
    elif isinstance(value, list) and value and isinstance(value[0], list | dict | np.ndarray):
        lines, (left, right) = [_readable(entry, inner) for entry in value], "[]"
    else:
        return json.dumps(value, ensure_ascii=False)
    return f"{left}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{right}"


def _write_archive(document: Document, file: IO[bytes]) -> None:
    arrays: Document = {}

    def store(array: np.ndarray) -> dict[str, str]:
        name = f"array_{len(arrays)}"
        arrays[name] = array
        return {"array": name}

    header = json.dumps(document, default=store).encode()
    np.savez_compressed(file, model=np.frombuffer(header, dtype=np.uint8), **arrays)


def _no_repeats(pairs: list[tuple[str, object]]) -> Document:
    for key, times in Counter(key for key, _ in pairs).items():
        if times > 1:
            raise ModelError(f"the key {key!r} is given twice")
    return dict(pairs)


def _check_size(size: float) -> None:
    if size > MAX_BYTES:
        raise TooLargeError(
            f"it unpacks to {size / 10**6:,.0f} MB, past the limit of {MAX_BYTES // 10**6:,} MB; "
            "give the transitions as sparse matrices, or use fewer types"
        )


def _size_in_a_model(archive: zipfile.ZipFile, name: str) -> int:
    """The bytes that an array will take, from its header alone."""
    with archive.open(name if name in archive.namelist() else f"{name}.npy") as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        shape, _, dtype = (
            np.lib.format.read_array_header_1_0(file)
            if is_first_version
            else np.lib.format.read_array_header_2_0(file)
        )
    return abs(math.prod(shape)) * max(dtype.itemsize, _BYTES_PER_NUMBER)


def _read_archive(data: bytes) -> object:
    def with_arrays(header: bytes, array: Callable[[str], object]) -> object:
        return json.loads(
            header,
            object_hook=lambda found: (
                array(found["array"]) if isinstance(found.get("array"), str) else found
            ),
        )

    try:
        if not data.startswith(b"PK"):
            raise ValueError("it is no zip file")
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            _check_size(sum(entry.file_size for entry in archive.zip.infolist()))
            _check_size(_size_in_a_model(archive.zip, "model"))
            header, names = archive["model"].tobytes(), list[str]()
            check_format(with_arrays(header, names.append))
            # An array counts as often as the model refers to it.
            sizes = {name: _size_in_a_model(archive.zip, name) for name in set(names)}
            _check_size(sum(sizes[name] for name in names))
            return with_arrays(header, archive.__getitem__)
    except WcmdpError:
        raise
    except Exception as error:  # NumPy and zipfile raise whatever their parsers do.
        raise ModelError(f"it is damaged, or no archive written by wcmdp.save ({error})") from None


def _read_json(text: str) -> object:
    _check_size(text.count(",") * _BYTES_PER_NUMBER)
    try:
        return json.loads(text, object_pairs_hook=_no_repeats)
    except json.JSONDecodeError as error:
        raise ModelError(
            f"it is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except RecursionError:
        raise ModelError("its brackets are nested too deeply") from None


def load(path: PathLike) -> Model:
    """Read a model file of any released format. Nothing in it is ever run or unpickled."""
    data = read_bytes(path, MAX_BYTES)
    is_json = data.lstrip()[:1] == b"{" or Path(path).suffix.lower() != ".npz"
    text = decode(data, path) if is_json and not data.startswith(b"PK") else None
    try:
        return from_document(_read_archive(data) if text is None else _read_json(text))
    except (ModelError, TooLargeError) as error:
        raise type(error)(f"{path}: {error}") from None
