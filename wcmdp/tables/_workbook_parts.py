"""What a workbook's XML holds and calamine does not report: errors, formulas and number formats."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple
from xml.etree import ElementTree

from wcmdp.tables._cells import UNCOMPUTED

# Where calamine looks for these parts, whatever the workbook says.
_USUAL_PLACES = {"styles": "xl/styles.xml", "sharedStrings": "xl/sharedStrings.xml"}
_PLAIN_FORMAT = re.compile(r"General|@|0|[#,0]*[#,][#,0]*|[#,0]+\.[0#]+")
_CODES = re.compile(r"\[[^\]]*\]")  # In a number format: a locale or a colour, as in [$-409].
_LONG_DIGITS = r"-?\d{16,}"  # A float may not hold so many.
_MAY_BE_SPECIAL = re.compile(rf"""t=["']e["']|[<:]f[ >/]|>{_LONG_DIGITS}<""".encode())
_LETTERS = 26


class SpecialCell(NamedTuple):
    """A cell with an error, a long number or a custom format. Rows and columns count from 0."""

    row: int
    column: int
    text: str | None  # In the place of the value: an error, or all the digits of a long number.
    number_format: str | None


def _tag(element: ElementTree.Element) -> str:
    """Without the namespace, in which the strict and the usual format differ."""
    return element.tag.rpartition("}")[2]


def _column(address: str) -> int:
    number = 0
    for letter in address.rstrip("0123456789"):
        number = _LETTERS * number + ord(letter) - ord("A") + 1
    return number - 1


class Parts:
    """The files inside an .xlsx workbook."""

    def __init__(self, data: bytes) -> None:
        self._data, self._archive = data, zipfile.ZipFile(io.BytesIO(data))
        self._names = {name.replace("\\", "/").lower(): name for name in self._archive.namelist()}
        self.unpacked_bytes = sum(entry.file_size for entry in self._archive.infolist())

    def _read(self, path: str) -> bytes:
        return self._archive.read(self._names[path.lower()])

    def _links(self, path: str) -> Iterator[tuple[str, str, str]]:
        """The id, the kind and the path of each part that this one refers to."""
        folder, name = posixpath.split(path)
        for link in ElementTree.fromstring(
            self._read(posixpath.join(folder, f"_rels/{name}.rels"))
        ):
            target = posixpath.normpath(posixpath.join("/", folder, link.attrib["Target"]))
            yield link.attrib["Id"], link.attrib["Type"].rpartition("/")[2], target.lstrip("/")

    @cached_property
    def _book_path(self) -> str:
        return {kind: path for _, kind, path in self._links("")}["officeDocument"]

    @cached_property
    def _book(self) -> ElementTree.Element:
        return ElementTree.fromstring(self._read(self._book_path))

    @cached_property
    def _shared_parts(self) -> dict[str, str]:
        return {
            kind: path
            for _, kind, path in self._links(self._book_path)
            if kind in _USUAL_PLACES and path.lower() in self._names
        }

    @cached_property
    def _sheet_paths(self) -> dict[str, str]:
        paths = {key: path for key, _, path in self._links(self._book_path)}
        return {
            sheet.attrib["name"]: paths[value]
            for sheet in self._book.iterfind("{*}sheets/{*}sheet")
            for key, value in sheet.items()
            if key.endswith("}id") and value in paths
        }

    @property
    def active(self) -> int:
        """The sheet that was showing when the workbook was saved."""
        view = self._book.find("{*}bookViews/{*}workbookView")
        return 0 if view is None else int(view.get("activeTab", 0))

    def in_usual_places(self) -> io.BytesIO:
        """The workbook, with a copy of each shared part where calamine looks for it."""
        file = io.BytesIO(self._data)
        for kind, path in self._shared_parts.items():
            if _USUAL_PLACES[kind].lower() not in self._names:
                with zipfile.ZipFile(file, "a") as archive:
                    archive.writestr(_USUAL_PLACES[kind], self._read(path))
        file.seek(0)
        return file

    @cached_property
    def _formats(self) -> dict[str, str]:
        """By style: the custom number formats that may show a whole number with other digits."""
        if "styles" not in self._shared_parts:
            return {}
        styles = ElementTree.fromstring(self._read(self._shared_parts["styles"]))
        codes = {
            entry.get("numFmtId"): entry.get("formatCode", "General")
            for entry in styles.iterfind("{*}numFmts/{*}numFmt")
        }
        used = [codes.get(style.get("numFmtId")) for style in styles.iterfind("{*}cellXfs/{*}xf")]
        return {
            str(at): code
            for at, code in enumerate(used)
            if code
            and re.search("[0#]", _CODES.sub("", code))
            and not _PLAIN_FORMAT.fullmatch(code)
        }

    def special_cells(self, sheet: str) -> Iterator[SpecialCell]:
        """The cells of a sheet that calamine would misreport. Most sheets have none."""
        xml, row = self._read(self._sheet_paths[sheet]), -1
        if not self._formats and not _MAY_BE_SPECIAL.search(xml):
            return
        for _, line in ElementTree.iterparse(io.BytesIO(xml)):
            if _tag(line) != "row":
                continue
            row, column = int(line.get("r", row + 2)) - 1, -1
            for cell in line:
                column = _column(cell.attrib["r"]) if "r" in cell.attrib else column + 1
                kind, children = cell.get("t", "n"), {_tag(child): child.text for child in cell}
                value, text = children.get("v"), None
                if kind == "e" or (kind == "n" and re.fullmatch(_LONG_DIGITS, value or "")):
                    text = value
                elif kind == "n" and "f" in children and not value:
                    text = UNCOMPUTED
                number_format = self._formats.get(cell.get("s", "0")) if kind == "n" else None
                if text or (value and number_format):
                    yield SpecialCell(row, column, text, number_format)
            line.clear()
