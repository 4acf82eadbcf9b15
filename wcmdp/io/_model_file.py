"""Saving and loading models, as JSON or as a NumPy archive."""

import io
import json
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import IO, Any

import numpy as np

from wcmdp._errors import ModelError, TooLargeError
from wcmdp._files import PathLike, replacing
from wcmdp.io._document import check_format, from_document, to_document
from wcmdp.io._text import decode, read_bytes
from wcmdp.layout import layout_of
from wcmdp.model import Model

MAX_BYTES = 2_000_000_000
_MAX_JSON_NUMBERS = 20_000_000


def save(model: Model, path: PathLike) -> None:
    """Write a model to a ``.json`` file, or to ``.npz`` if it is large.

    It loads back exactly. An existing file is replaced only once the new one is complete.
    """
    layout, suffix = layout_of(model), Path(path).suffix.lower()
    if suffix not in (".json", ".npz"):
        raise ModelError(f"cannot write {path}: a model file's name ends in .json or .npz")
    document = to_document(model)
    numbers = getattr(model.transitions, "size", 5 * layout.kernel.nnz) + layout.use.size
    if numbers > (_MAX_JSON_NUMBERS if suffix == ".json" else MAX_BYTES / 16):
        raise TooLargeError(
            f"cannot write {path}: {numbers:,} numbers are too many; "
            + ("use .npz" if suffix == ".json" else "give the transitions as sparse matrices")
        )
    with replacing(path) as file:
        if suffix == ".json":
            file.write(f"{_readable(document, '')}\n".encode(errors="backslashreplace"))
        else:
            _write_archive(document, file)


def _readable(value: Any, indent: str, key: str = "") -> str:
    """JSON with each innermost list on one line."""
    if key == "entries":
        value = [[*map(int, entry[:-1]), entry[-1]] for entry in value.tolist()]
    value, inner = value.tolist() if isinstance(value, np.ndarray) else value, indent + "  "
    if isinstance(value, dict):
        lines, (left, right) = [f'"{k}": {_readable(v, inner, k)}' for k, v in value.items()], "{}"
    elif isinstance(value, list) and value and isinstance(value[0], list | dict):
        lines, (left, right) = [_readable(entry, inner) for entry in value], "[]"
    else:
        return json.dumps(value, ensure_ascii=False)
    return f"{left}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{right}"


def _write_archive(document: dict[str, Any], file: IO[bytes]) -> None:
    arrays: dict[str, Any] = {}

    def store(array: np.ndarray) -> dict[str, str]:
        name = f"array_{len(arrays)}"
        arrays[name] = array
        return {"array": name}

    header = json.dumps(document, default=store).encode()
    np.savez_compressed(file, model=np.frombuffer(header, dtype=np.uint8), **arrays)


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, times in Counter(key for key, _ in pairs).items():
        if times > 1:
            raise ModelError(f"the key {key!r} is given twice")
    return dict(pairs)


def _read_archive(data: bytes) -> Any:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            if sum(entry.file_size for entry in archive.zip.infolist()) > MAX_BYTES:
                raise TooLargeError(f"it unpacks to more than {MAX_BYTES // 10**6} MB")
            header = archive["model"].tobytes()
            check_format(json.loads(header))
            return json.loads(
                header,
                object_hook=lambda found: archive[found["array"]] if "array" in found else found,
            )
    except ModelError:
        raise
    except (
        ValueError,
        KeyError,
        OSError,
        EOFError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise ModelError(f"it is damaged, or no archive written by wcmdp.save ({error})") from None


def _read_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_no_repeats)
    except json.JSONDecodeError as error:
        raise ModelError(
            f"it is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except RecursionError:
        raise ModelError("its brackets are nested too deeply") from None


def load(path: PathLike) -> Model:
    """Read a model file of format 1. Nothing in it is ever run or unpickled."""
    data = read_bytes(path, MAX_BYTES)
    text = None if data.startswith(b"PK") else decode(data, path)
    try:
        return from_document(_read_archive(data) if text is None else _read_json(text))
    except (ModelError, TooLargeError) as error:
        raise type(error)(f"{path}: {error}") from None
