"""Reading a file's bytes, packed or not, and text in whatever encoding it was saved."""

import codecs
import io
import os
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from itertools import filterfalse, islice

import attrs

from wcmdp._util.errors import ModelError, TooLargeError, warn
from wcmdp._util.files import PathLike
from wcmdp.tables._cells import loose, with_line_feeds

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258)),
    *("cp874", "cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman"),
)
_CHUNK_BYTES = 2**24  # Read from a pipe at a time. The size is not critical.
_WORD = re.compile(r"\w{0,20}[^\0-\x7f]\w{0,20}")  # Too slow to run over a whole file.
_HEAD_BYTES = 2000  # Bytes that show whether a file is text, and how wide its letters are.
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1f]")
_MOST_CONTROLS = 100  # Among those bytes. Random bytes have about 200, and text next to none.
# How much is tried in each code page. By judgement: more costs time, and seldom changes the choice.
_SAMPLE_LINES = 5000
_SAMPLE_NAMES = 200
_BYTES_PER_NULL = 8  # More nulls than this suggest UTF-16, where ASCII has one in 2 bytes.
_PACKED = {rb"\x1f\x8b": "gzip", rb"BZh[1-9]1AY&SY": "bz2", rb"\x28\xb5\x2f\xfd": "zstd"}


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Read a file or a pipe of at most ``limit`` bytes."""
    try:
        with open(path, "rb") as file:
            size, parts = os.fstat(file.fileno()).st_size, list[bytes]()
            # A pipe has no size, and asking for the limit at once would reserve all of it.
            while size <= limit and (
                part := file.read(_CHUNK_BYTES if parts else max(size, _CHUNK_BYTES))
            ):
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


def unpacked(data: bytes, path: PathLike, limit: int) -> bytes:
    """What a compressed file holds, up to ``limit`` bytes; any other file as it is."""
    codec = next((name for mark, name in _PACKED.items() if re.match(mark, data)), None)
    if codec is None:
        return data
    import pyarrow as pa

    try:
        with pa.CompressedInputStream(pa.BufferReader(data), codec) as stream:
            data = stream.read(limit + 1)
    except (OSError, pa.ArrowException) as error:
        raise ModelError(f"{path} is packed with {codec}, but damaged ({error})") from None
    if len(data) > limit:
        raise TooLargeError(f"{path} unpacks past the limit of {limit // 10**6} MB")
    return data


@attrs.frozen
class Text:
    """A file's text. Unless it is valid Unicode, ``guess`` is the encoding that it was read in.

    A guess is good enough to split a table, and the cells in use then choose the `recoder`.
    """

    content: str
    path: PathLike
    guess: str | None
    names: Sequence[str]  # Words that it is expected to hold.

    def recoder(self, cells: Sequence[str], used: Sequence[str]) -> Callable[[str], str]:
        """A function that decodes any of the ``cells`` anew, in the encoding of those ``used``."""
        guess = self.guess or "utf-8"
        if guess == "utf-8":  # Bytes that did not fit have become U+FFFD.
            if damaged := next((cell for cell in used if "\ufffd" in cell), None):
                raise ModelError(
                    f"{self.path} is not all UTF-8, {self._at(damaged)}; save it again"
                )
            if damaged := next((cell for cell in cells if "\ufffd" in cell), None):
                warn(f"{self.path} is not all UTF-8, {self._at(damaged)}; save it again")
            return lambda cell: cell
        non_ascii = list(filterfalse(str.isascii, used)) or list(filterfalse(str.isascii, cells))
        raw, encoding, is_sure = [cell.encode(guess) for cell in non_ascii], "utf-8", True
        if not _decodes(raw, encoding):
            _, encoding, is_sure = _in_code_page(b"\n".join(raw), raw, self.names)

        def recoded(cell: str) -> str:
            try:
                return cell if cell.isascii() else cell.encode(guess).decode(encoding)
            except UnicodeDecodeError:  # Not in use, and saved in another encoding than the rest.
                return cell

        if not is_sure:
            example = self._at(non_ascii[0], recoded(non_ascii[0]))
            warn(
                f"{self.path} is not UTF-8, so it was read as {encoding}, {example}; if that is "
                "wrong, save it as UTF-8"
            )
        return recoded

    def _at(self, part: str, shown: str | None = None) -> str:
        line = self.content.count("\n", 0, self.content.find(_WORD.findall(part)[0])) + 1
        return f"with {_WORD.findall(shown or part)[0]!r} in line {line}"


def decode(data: bytes, path: PathLike) -> str:
    """Decode a file that is all used, with a warning if its code page is a guess."""
    text = text_of(data, path, ())
    if text.guess is None:
        return text.content
    lines = text.content.split("\n")
    return "\n".join(map(text.recoder(lines, lines), lines))


def text_of(data: bytes, path: PathLike, names: Sequence[str]) -> Text:
    """With line feeds alone, and none after the last line.

    ``names`` are words that the text is expected to hold, and the first is a heading.
    """
    head, guess = data[:_HEAD_BYTES], None
    wide = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if wide is None and head.count(0) > len(head) // _BYTES_PER_NULL:
        wide = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide:
            raise ModelError(f"{path} is damaged, cut short or not text; save it again") from None
        lines = list(islice(filterfalse(bytes.isascii, io.BytesIO(data)), _SAMPLE_LINES))
        valid = sum(_decodes([line], "utf-8") for line in lines)
        is_marked = data.startswith(codecs.BOM_UTF8) or _is_utf8_header(lines[0], names)
        if is_marked or 2 * valid > len(lines):
            text, guess = data.decode("utf-8", "replace"), "utf-8"
        else:
            text, guess, _ = _in_code_page(data, lines, names)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    start = text[:_HEAD_BYTES]
    if "\0" in start.partition("\n")[0] or len(_CONTROL.findall(start)) > _MOST_CONTROLS:
        raise ModelError(f"{path} is not a text file")
    return Text(with_line_feeds(text).rstrip("\n"), path, guess, names)


def _is_utf8_header(line: bytes, names: Sequence[str]) -> bool:
    """Whether a line is valid UTF-8, and has the first of the ``names`` as a cell."""
    if not names or not _decodes([line], "utf-8"):
        return False
    return loose(names[0]) in map(loose, re.split(r'[,;\t|"]', line.decode()))


def _decodes(parts: Sequence[bytes], encoding: str) -> bool:
    try:
        b"\n".join(parts).decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _in_code_page(
    data: bytes, parts: Sequence[bytes], names: Iterable[str]
) -> tuple[str, str, bool]:
    """The text, the code page in which its ``parts`` spell most ``names``, and whether any do."""
    non_ascii_names = [name.casefold() for name in names if not name.isascii()][:_SAMPLE_NAMES]
    sample = b"\n".join(parts[:_SAMPLE_LINES])

    def spelt(page: str) -> int:
        text = sample.decode(page, "replace").casefold()
        return sum(name in text for name in non_ascii_names)

    for page in sorted(_CODE_PAGES, key=spelt, reverse=True):
        with suppress(UnicodeDecodeError):  # The last pages decode any bytes.
            text = data.decode(page)
            break
    return text, page, spelt(page) > 0
