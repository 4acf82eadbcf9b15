"""Writing files whole or not at all, and tables that a spreadsheet opens safely."""

import csv
import io
import os
import re
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import IO, Any, TypeAlias

from wcmdp._errors import ModelError

PathLike: TypeAlias = str | os.PathLike[str]
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def check_writable(path: PathLike) -> None:
    """Refuse, before any long work, a path that cannot become a file."""
    if Path(path).is_dir():
        raise ModelError(f"cannot write {path}: it is a folder")
    if not Path(path).parent.is_dir():
        raise ModelError(f"cannot write {path}: its folder does not exist")


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """Yield a file that takes the place of ``path`` only once it is complete."""
    check_writable(path)
    if Path(path).exists() and not Path(path).is_file():  # A pipe or a device.
        with open(path, "wb") as stream:
            yield stream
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
        raise ModelError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        draft.unlink(missing_ok=True)


def inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = text.lstrip()[:1] in ("=", "+", "-", "@") or text[:1] in ("\t", "\r")
    return f"'{text}" if risky and not _NUMBER.fullmatch(text) else text


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]], delimiter: str = ",") -> str:
    """A table whose text is made `inert`."""
    text = io.StringIO()
    lines = (
        [inert(own) if isinstance(own, str) else own for own in row]
        for row in chain([header], rows)
    )
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(lines)
    return text.getvalue()


def write_csv(path: PathLike, text: str) -> None:
    """Excel takes a file for UTF-8 only if it starts with a mark, which plain ASCII can spare."""
    with replacing(path) as file:
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def check_not_an_input(output: PathLike, inputs: Iterable[Path]) -> None:
    """Refuse to write over a file that is being read."""
    check_writable(output)
    for source in inputs:
        if Path(output).is_file() and source.exists() and source.samefile(output):
            raise ModelError(f"the output {output} would overwrite an input; name another")
