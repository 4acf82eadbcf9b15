"""What one cell says, whichever kind of table it came from."""

import datetime
import decimal
import re
import unicodedata

BLANK = " \t\r\n\xa0\u2009\u202f\u3000\ufeff\u200b\u200e\u200f"
NOT_AVAILABLE = "#N/A"
UNCOMPUTED = "#UNCOMPUTED!"  # Stands for a workbook's formula that has no stored value.
SPREADSHEET_ERRORS = frozenset(
    {"#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!", "#CALC!", UNCOMPUTED}
)
TRUTH_VALUES = {"false": False, "true": True}
# How programs end a whole number in a column of floats, or a date in a column of times.
PADDINGS = (".0", "00:00:00", ".000000")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "<na>", "?", "-", "."}
ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# The zeros after a whole number, unless they may be thousands; and midnight after a date.
_PADDED = re.compile(rf"(-?\d+)(?:\.|,(?!000$))0+|({ISO_DATE.pattern})[ t]00:00:00(?:\.0+)?")


class Decoded(str):
    """The text for a binary cell. A program may still call an arm by its ``raw`` bytes."""

    raw: bytes


def is_missing(entry: object) -> bool:
    """Whether a cell says that nothing is known."""
    if isinstance(entry, str):
        return entry.strip(BLANK).casefold() in _MISSING
    return entry is None or (not isinstance(entry, tuple) and str(entry).casefold() in _MISSING)


def is_blank(entry: object) -> bool:
    """Whether a cell holds nothing at all."""
    return entry is None or (isinstance(entry, str) and not entry.strip(BLANK))


def without_padding(text: str) -> str:
    """``3`` for ``3.0``, and a date without its midnight."""
    found = _PADDED.fullmatch(text.lower())
    return found[1] or found[2] if found else text


def loose(text: str) -> str:
    """A key to compare text by, which ignores case, spacing, Unicode forms and a final ``.0``."""
    plain = unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'")
    return without_padding(" ".join(plain.strip(BLANK).split()))


def simplest(entry: object) -> object:
    """A whole number as an int, and midnight as its date."""
    if isinstance(entry, float | decimal.Decimal):
        return int(entry) if float(entry).is_integer() and entry == int(entry) else entry
    if isinstance(entry, datetime.datetime) and str(entry).endswith(" 00:00:00"):
        return entry.date()
    return entry


def with_line_feeds(text: str) -> str:
    """With a line feed for every line end."""
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
