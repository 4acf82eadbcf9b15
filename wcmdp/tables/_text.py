"""Reading a file's bytes, and text in whatever encoding it was saved."""

import codecs
import os
import re
from collections.abc import Iterable
from contextlib import suppress

from wcmdp._errors import ModelError, TooLargeError, warn
from wcmdp._files import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258)),
    *("cp874", "cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman"),
)
_PART = 2**24
_WORD = re.compile(r"\w{0,20}[^\0-\x7f]\w{0,20}")  # Too slow to run over a whole file.


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Read a file or a pipe of at most ``limit`` bytes."""
    try:
        with open(path, "rb") as file:
            size, parts = os.fstat(file.fileno()).st_size, list[bytes]()
            # A pipe has no size, and asking for the limit at once would reserve all of it.
            while size <= limit and (part := file.read(_PART if parts else max(size, _PART))):
                parts.append(part)
                size = max(size, sum(map(len, parts)))
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from None
    if size > limit:
        raise TooLargeError(f"{path} passes the limit of {limit // 10**6} MB")
    data = b"".join(parts)
    if not data or data.isspace():
        raise ModelError(f"{path} is empty")
    return data


def decode(data: bytes, path: PathLike, expected: Iterable[str] = ()) -> str:
    """Decode text; among Windows code pages, by the one that spells most ``expected`` names."""
    wide = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:2000]
    if wide is None and head.count(0) > len(head) // 8:
        wide = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide or data.startswith(codecs.BOM_UTF8):
            raise ModelError(f"{path} is damaged, cut short or not text; save it again") from None
        names = [name.casefold() for name in expected if not name.isascii()]
        text = _from_code_page(data, path, names)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise ModelError(f"{path} is not a text file")
    return text


def _from_code_page(data: bytes, path: PathLike, names: list[str]) -> str:
    lines = b"\n".join([line for line in data.splitlines() if not line.isascii()][:5000])

    def spelt(page: str) -> int:
        sample = lines.decode(page, "replace").casefold()
        return sum(name in sample for name in names[:200])

    for page in sorted(_CODE_PAGES, key=spelt, reverse=True):
        with suppress(UnicodeDecodeError):  # The last pages decode any bytes.
            text = data.decode(page)
            break
    if not spelt(page) and (letter := re.search(r"[^\0-\x7f]", text)):
        at = letter.start()
        word = _WORD.findall(text, max(at - 20, 0), at + 41)[0]
        line = text.count("\n", 0, at) + 1
        warn(
            f"{path} is not UTF-8, so it was read as {page}, with {word!r} in line {line}; "
            "if that is wrong, save it as UTF-8"
        )
    return text
