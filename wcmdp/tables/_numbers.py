"""Numbers as people type them. A column has one format, and what stays ambiguous is refused."""

import re
from collections.abc import Collection, Hashable, Iterable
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
# For the fast path: not 0, and with a point that cannot mark thousands, as in 0.125 or 12.5.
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

    @property
    def is_ambiguous(self) -> bool:
        """Whether it has two values, as 1,250 and 2.215 have."""
        return not set(self.digits).isdisjoint(_FORMATS) and all(map(self.fits, _FORMATS))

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


def _check_one_unit(
    table: Columns, name: Hashable, texts: dict[int, _Written], values: Floats
) -> None:
    """A currency sign may be left out of some cells, and a percent sign only out of a 0.

    ``values`` holds the cells that are not among the ``texts``, none of which has a unit.
    """
    examples = {number.unit: code for code, number in reversed(texts.items()) if number.unit}
    if "%" in examples:
        bare = [code for code, text in texts.items() if not text.unit and text.digits.strip("0.,")]
        if bare := bare + np.flatnonzero(np.abs(values) > 0).tolist():
            examples[""] = min(bare)
    if len(examples) > 1:
        first, second = sorted(examples.values())[:2]
        entries = table.columns[name].distinct
        why = (
            f"column {heading(name)!r} mixes units, as in {entries[first]!r} and "
            f"{entries[second]!r}; write all in one"
        )
        raise table.entry_error(name, second, why)


def _has_point_currency(numbers: Iterable[_Written]) -> bool:
    """Yes for $1,250 and US$1,250. No for R$ 1,250 or 1,250 $, where commas mark decimals."""
    return any(
        number.unit_leads and number.unit[-1] in _POINT_CURRENCIES and number.unit != "R$"
        for number in numbers
    )


def _is_money(numbers: Iterable[_Written]) -> bool:
    return any(number.unit not in ("", "%") for number in numbers)


def _has_zeros_beside_whole_numbers(numbers: Collection[_Written]) -> bool:
    """Yes for 2.210 beside 900, which a program would write as 2.21, or else as 900.000."""
    has_zero = any("." in number.digits and number.digits.endswith("0") for number in numbers)
    return has_zero and any("." not in number.digits and number.digits != "0" for number in numbers)


def _point_is_assumed(numbers: Collection[_Written], usual_mark: str | None) -> bool:
    """Whether numbers that fit both decimal marks are read with a decimal point.

    With a comma, as in 1,250, that takes a currency such as the dollar. With points alone, as in
    2.215, it holds unless the source or the currency often has decimal commas.
    """
    if any("," in number.digits for number in numbers):
        return _has_point_currency(numbers)
    return usual_mark != "," and (_has_point_currency(numbers) or not _is_money(numbers))


def _ambiguity(table: Columns, name: Hashable, code: int, number: _Written, how: str = "") -> str:
    small, large = sorted(map(number.value, _FORMATS), key=abs)
    return (
        f"{table.columns[name].distinct[code]!r} in column {heading(name)!r} is ambiguous{how}: "
        f"its mark may stand for decimals or thousands; write {small:.4f} with four decimals, or "
        f"{large:.0f}, and the other cells likewise"
    )


def _shown_mark(table: Columns, name: Hashable, texts: dict[int, _Written]) -> str | None:
    """The one decimal mark with which every cell is a number; None if both fit."""
    entries = table.columns[name].distinct
    with_point = next((code for code, number in texts.items() if not number.fits(",")), None)
    with_comma = [code for code, number in texts.items() if not number.fits(".")]
    if not with_comma:
        return None if with_point is None else "."
    if with_point is not None:
        first, second = sorted([with_point, with_comma[0]])
        why = (
            f"column {heading(name)!r} mixes decimal points and decimal commas, as in "
            f"{entries[first]!r} and {entries[second]!r}; write all in one way"
        )
        raise table.entry_error(name, second, why)
    # A slip such as $4,50 must not change $22,100 by a factor of 1000, nor a lone 4,5 change 2.125.
    may_be_slip = len(with_comma) == 1 and "." not in texts[with_comma[0]].digits
    if may_be_slip or _has_point_currency(texts.values()):
        others = {code: number for code, number in texts.items() if number.fits(".")}
        at_risk = (code for code, number in others.items() if may_be_slip or "," in number.digits)
        code = next((code for code in at_risk if texts[code].is_ambiguous), None)
        if code is not None and _point_is_assumed(others.values(), table.usual_mark):
            how = f" beside {entries[with_comma[0]]!r}"
            raise table.entry_error(name, code, _ambiguity(table, name, code, texts[code], how))
    return ","


def _assumed_mark(
    table: Columns, name: Hashable, texts: dict[int, _Written], known: str | None
) -> str:
    """The decimal mark of a column whose cells fit both. A weak assumption gets a warning."""
    code = next((code for code, number in texts.items() if number.is_ambiguous), None)
    if code is None:
        return "."
    numbers = texts.values()
    if known is not None and known in _FORMATS:
        mark, is_weak = known, table.usual_mark not in (None, known)
    elif _point_is_assumed(numbers, table.usual_mark):
        is_unusual = (
            table.usual_mark is None
            or _is_money(numbers)  # It seldom has three decimals.
            or _has_zeros_beside_whole_numbers(numbers)
        )
        mark, is_weak = ".", is_unusual and not any("," in number.digits for number in numbers)
    elif any(isinstance(entry, float) and entry % 1 > 0 for entry in table.columns[name].distinct):
        mark, is_weak = ".", True  # A fraction that is stored as a number would have one in CSV.
    else:
        raise table.entry_error(name, code, _ambiguity(table, name, code, texts[code]))
    if is_weak:
        how = f", and is read as {texts[code].value(mark):g}"
        table.warn_of_entry(name, code, _ambiguity(table, name, code, texts[code], how))
    return mark


def numbers_and_mark(
    table: Columns, name: Hashable, missing: Iterable[str] = (), known: str | None = None
) -> tuple[Floats, str | None]:
    """As `as_numbers`, and the decimal mark if the cells show it.

    ``known`` is the mark that this column has in another table. It holds if both marks fit.
    """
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
    _check_one_unit(table, name, texts, values)
    shown = _shown_mark(table, name, texts)
    mark = shown or _assumed_mark(table, name, texts, known)
    values[list(texts)] = [number.value(mark) for number in texts.values()]
    if np.isinf(values).any():
        raise refusal(int(np.isinf(values).argmax()))
    for number in filter(None, map(_written, missing)):
        values[values == number.value("." if number.fits(".") else ",")] = np.nan
    return values, shown


def as_numbers(table: Columns, name: Hashable, missing: Iterable[str] = ()) -> Floats:
    """``[distinct entry]``, with NaN for an empty cell or the value of a code in ``missing``."""
    return numbers_and_mark(table, name, missing)[0]
