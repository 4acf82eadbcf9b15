"""Writing files whole or not at all, and tables that a spreadsheet opens safely."""

import csv
import io
import json
import math
import numbers
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from types import SimpleNamespace
from typing import IO, TypeAlias

from wcmdp._util.errors import ModelError

PathLike: TypeAlias = str | os.PathLike[str]
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
EXACT_IN_A_SPREADSHEET = 10**15  # It keeps 15 digits of a number.
_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[-=+@\uff0d\uff1d\uff0b\uff20])")
_MOST_LINKS = 40  # As many as Linux follows.


def check_writable(path: PathLike) -> None:
    """Refuse, before any long work, a path that cannot become a file."""
    if Path(path).is_dir():
        raise ModelError(f"cannot write {path}: it is a folder")
    if not Path(path).parent.is_dir():
        raise ModelError(f"cannot write {path}: its folder does not exist")


def _descriptor(path: PathLike) -> int | None:
    """The open file that a name such as /dev/stdout stands for."""
    link, folders = Path(path), (Path("/dev/fd"), Path(f"/proc/{os.getpid()}/fd"))
    for _ in range(_MOST_LINKS):
        if link.name.isdigit() and link.parent.resolve() in folders:
            return int(link.name)
        if not link.is_symlink():
            break
        link = link.parent / link.readlink()
    return None


def _unwritten(path: PathLike, error: OSError) -> ModelError:
    return ModelError(f"cannot write {path}: {error.strerror or error}")


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of ``path`` only once it is complete."""
    check_writable(path)
    descriptor = _descriptor(path)
    if descriptor is not None or (Path(path).exists() and not Path(path).is_file()):
        # A pipe, a device or an open file cannot be replaced, so it gets all at once.
        whole = io.BytesIO()
        yield whole
        try:
            with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
                stream.write(whole.getbuffer())
        except BrokenPipeError:
            raise
        except OSError as error:
            raise _unwritten(path, error) from error
        return
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise _unwritten(path, error) from error
    finally:
        draft.unlink(missing_ok=True)


def _needs_guard(text: str) -> bool:
    """Whether a spreadsheet would run this text as a formula, once leading apostrophes are gone.

    So ``'=A1`` gets a second apostrophe, and `without_guard` gives back exactly what was written.
    """
    return _FORMULA.match(text) is not None and not _NUMBER.fullmatch(text.lstrip("'"))


def inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _needs_guard(text) else text


def without_guard(text: str) -> str:
    """The inverse of `inert`."""
    return text[1:] if text.startswith("'") and _needs_guard(text) else text


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]], delimiter: str = ",") -> str:
    """A table whose text is made `inert`."""

    def cell(value: object) -> object:
        if type(value) is str:
            return inert(value)
        return value if value is None or isinstance(value, numbers.Real) else inert(str(value))

    # `csv` quotes only the line ends that it writes itself, so give it both, and drop the CR below.
    lines: list[str] = []
    writer = csv.writer(
        SimpleNamespace(write=lines.append), delimiter=delimiter, lineterminator="\r\n"
    )
    writer.writerows(map(cell, row) for row in chain([header], rows))
    return "".join(f"{line[:-2]}\n" for line in lines)


def check_encodable(text: str, encoding: str, target: object) -> None:
    """Refuse a table that would be cut short, or changed, at a character."""
    try:
        text.encode(encoding)
    except UnicodeEncodeError as error:
        line = text.count("\n", 0, error.start) + 1
        raise ModelError(
            f"cannot write {target}: {encoding} has no character {text[error.start]!a}, which is "
            f"in line {line}; remove it, or write a .json file"
        ) from None


def write_csv(path: PathLike, text: str) -> None:
    """Write UTF-8. Excel needs a byte order mark to see that, unless the text is plain ASCII."""
    check_encodable(text, "utf-8", path)
    with replacing(path) as file:
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def json_text(document: object, indent: int) -> str:
    """Strict JSON, in which a figure that is not finite is null."""

    def plain(value: object) -> object:
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, dict):
            return {key: plain(entry) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(plain(document), indent=indent, default=str)


def check_not_an_input(output: PathLike, inputs: Iterable[Path]) -> None:
    """Refuse to write over a file that is being read."""
    check_writable(output)
    for source in inputs:
        if Path(output).is_file() and source.exists() and source.samefile(output):
            raise ModelError(f"the output {output} would overwrite an input; name another")
