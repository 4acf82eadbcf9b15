"""Numbers as people type them. A column has one format, and what stays ambiguous is refused."""

import re
from collections.abc import Hashable, Iterable
from numbers import Number
from typing import NamedTuple

import numpy as np

from wcmdp._util.arrays import Floats
from wcmdp.tables._cells import BLANK, TRUTH_VALUES, is_missing
from wcmdp.tables._columns import Columns, heading

_SPACERS = f"{BLANK}'\u2019"  # These mark thousands in either format.
_CURRENCY = r"[A-Z]{0,2}\$|[¢£¤¥\u20a0-\u20c0]"
_POINT_CURRENCIES = set("$£¥\u20b9")  # Before a number, these make "1,250" more than a thousand.
_PARTS = re.compile(
    rf"(?P<sign>[-+(]?)\s*(?P<before>{_CURRENCY})?\s*(?P<inner>[-+(]?)\s*"
    rf"(?P<digits>[.,]?\d[\d.,{_SPACERS}]*?(?:[eE][-+]?\d+)?)"
    rf"\s*(?P<after>{_CURRENCY}|%)?\s*(?P<close>\)?)"
)
# Not 0, and with a point that can only be a decimal one. In a long column, most are like this.
_PLAINLY_DECIMAL = re.compile(r"(?=.*[1-9])-?(?:0\.\d+|\d+\.(?:\d\d?|\d{4,}))")
_BARE = re.compile(r"-?\d+(?:\.\d+)?")
# The minus sign, and the full-width forms of East Asian keyboards.
_TO_ASCII = str.maketrans({"\u2212": "-"} | {chr(0xFEE0 + ord(c)): c for c in "0123456789.,-+%$"})
_WITHOUT_MARKS = {
    ".": str.maketrans("", "", f",{_SPACERS}"),
    ",": str.maketrans(",", ".", f".{_SPACERS}"),
}


def _format(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}{_SPACERS}]\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}" if decimal == "." else grouped
    return re.compile(rf"-?(?:\d*|{grouped}|{in_lakhs})(?:[{decimal}]\d*)?(?:[eE][-+]?\d+)?")


_FORMATS = {".": _format(".", ","), ",": _format(",", ".")}  # By the decimal mark.


class _Written(NamedTuple):
    """A number in text."""

    digits: str  # With any minus sign, marks and exponent.
    unit: str = ""  # A currency sign or "%".
    unit_leads: bool = False

    def fits(self, decimal: str) -> bool:
        return _FORMATS[decimal].fullmatch(self.digits) is not None

    def value(self, decimal: str) -> float:
        digits = self.digits.translate(_WITHOUT_MARKS[decimal])
        if self.unit != "%":
            return float(digits)
        return float(digits) / 100 if "e" in digits.lower() else float(f"{digits}e-2")


def _written(text: str) -> _Written | None:
    if _BARE.fullmatch(text):
        return _Written(text)
    text = text.strip(BLANK).translate(_TO_ASCII)
    if text.casefold() in TRUTH_VALUES:
        return _Written(str(int(TRUTH_VALUES[text.casefold()])))
    found = _PARTS.fullmatch(text)
    if found is None or (found["before"] and found["after"]):
        return None
    signs = found["sign"] + found["inner"] + found["close"]
    if signs not in ("", "+", "-", "()"):
        return None
    digits = "-" * (signs in ("-", "()")) + found["digits"]
    number = _Written(digits, found["before"] or found["after"] or "", bool(found["before"]))
    return number if any(map(number.fits, _FORMATS)) else None


def is_number(entry: object) -> bool:
    """Whether a cell is a number in some format."""
    return isinstance(entry, Number | np.bool_) or _written(str(entry)) is not None


def _check_one_unit(table: Columns, name: Hashable, texts: dict[int, _Written]) -> None:
    """A currency sign may be left out of some cells, and a percent sign only out of a 0."""
    units = {number.unit for number in texts.values()}
    if len(units) < 2 or (len(units - {""}) < 2 and "%" not in units):
        return
    examples = {
        number.unit: code
        for code, number in reversed(texts.items())
        if number.unit or ("%" in units and number.digits.strip("0.,"))
    }
    if len(examples) > 1:
        first, second = sorted(examples.values())[:2]
        entries = table.columns[name].distinct
        why = (
            f"column {heading(name)!r} mixes units, as in {entries[first]!r} and "
            f"{entries[second]!r}; write all in one"
        )
        raise table.entry_error(name, second, why)


def _usual_mark_holds(numbers: Iterable[_Written], unclear: _Written, table: Columns) -> bool:
    """Whether a decimal point can be assumed, where every mark has just three digits after it."""
    numbers = list(numbers)
    if "," in unclear.digits:
        return any(number.unit_leads and number.unit[-1] in _POINT_CURRENCIES for number in numbers)
    # No program that writes decimal points gives both 900 and 2.210, with its idle last zero.
    is_padded = any("." in number.digits and number.digits.endswith("0") for number in numbers)
    has_whole = any("." not in number.digits and number.digits != "0" for number in numbers)
    is_money = any(number.unit not in ("", "%") for number in numbers)
    return not (table.expects_decimal_commas or is_money or (is_padded and has_whole))


def _decimal_mark(table: Columns, name: Hashable, texts: dict[int, _Written]) -> str:
    """The one mark with which every cell is a number."""
    entries = table.columns[name].distinct
    misfits = {
        mark: next((code for code, number in texts.items() if not number.fits(mark)), None)
        for mark in _FORMATS
    }
    possible = [mark for mark, code in misfits.items() if code is None]
    if not possible:
        first, second = sorted(code for code in misfits.values() if code is not None)
        why = (
            f"column {heading(name)!r} mixes decimal points and decimal commas, as in "
            f"{entries[first]!r} and {entries[second]!r}; write all in one way"
        )
        raise table.entry_error(name, second, why)
    marked = (code for code, number in texts.items() if {".", ","} & set(number.digits))
    code = next(marked, None) if len(possible) > 1 else None
    if code is not None and not _usual_mark_holds(texts.values(), texts[code], table):
        small, large = sorted(map(texts[code].value, _FORMATS), key=abs)
        why = (
            f"{entries[code]!r} in column {heading(name)!r} is ambiguous: its mark may stand for "
            f"decimals or thousands; write {small:.4f} with four decimals, or {large:.0f}, and "
            "the other cells likewise"
        )
        raise table.entry_error(name, code, why)
    return possible[0]


def as_numbers(table: Columns, name: Hashable) -> Floats:
    """``[distinct entry]``, with NaN for a missing one."""
    entries = table.columns[name].distinct
    values, texts = np.full(len(entries), np.nan), dict[int, _Written]()

    def refusal(code: int) -> Exception:
        why = (
            f"{entries[code]!r} in column {heading(name)!r} is no number; write one such as 1250.5"
        )
        return table.entry_error(name, code, why)

    has_example = False  # One plain decimal says as much about the format as all do.
    for code, entry in enumerate(entries):
        is_plain = type(entry) is str and _PLAINLY_DECIMAL.fullmatch(entry) is not None
        if is_plain and has_example:
            values[code] = float(entry)
        elif not isinstance(entry, str | complex) and isinstance(entry, Number | np.bool_):
            values[code] = entry
        elif (number := _written(str(entry))) is not None:
            texts[code], has_example = number, has_example or is_plain
        elif not is_missing(entry):
            raise refusal(code)
    _check_one_unit(table, name, texts)
    mark = _decimal_mark(table, name, texts)
    values[list(texts)] = [number.value(mark) for number in texts.values()]
    for code in np.flatnonzero(np.isinf(values))[:1].tolist():
        raise refusal(code)
    return values
