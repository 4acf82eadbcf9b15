"""A column as labels: the same ones from any kind of table, and those that differ by a slip."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

from wcmdp.tables._cells import (
    BLANK,
    is_missing,
    loose,
    simplest,
    without_padding,
)
from wcmdp.tables._columns import Column

# A number without its leading zeros; a minus that grades, as in "B-"; or any other character but
# spaces, punctuation and the accents of European letters.
_MEANT = re.compile(
    rf"0*(\d+(?:\.\d+)?)|(^-|-$|[^\s{BLANK}.,;:!?'\"`_/()\u0300-\u036f\u2010-\u201f\xad-])"
)


def as_labels(column: Column) -> Column:
    """Without spaces around them, or the ``.0`` or midnight that a format adds to all of them.

    Entries that print alike, such as 7 and "7", are one label.
    """
    column = column.changed(lambda entry: entry.strip(BLANK) if type(entry) is str else entry)

    def is_padded(entry: object) -> bool:
        if isinstance(entry, str):
            return entry.endswith((".0", "00:00:00", ".000000")) and without_padding(entry) != entry
        return simplest(entry) is not entry

    def bare(entry: Hashable) -> Hashable:
        return without_padding(entry) if isinstance(entry, str) else simplest(entry)

    if all(is_padded(entry) or is_missing(entry) for entry in column.distinct):
        column = column.changed(bare)
    if len(set(map(type, column.distinct)) - {type(None)}) < 2:
        return column
    firsts: dict[str, Hashable] = {}
    return column.changed(
        lambda entry: None if entry is None else firsts.setdefault(str(simplest(entry)), entry)
    )


def slips(labels: Iterable[str]) -> list[tuple[str, str]]:
    """Pairs that differ only in case, accents, spaces, punctuation or leading zeros."""
    firsts: dict[tuple[tuple[str, str], ...], str] = {}
    pairs = []
    for label in labels:
        letters = unicodedata.normalize("NFD", loose(label))
        meant = tuple(_MEANT.findall(letters))
        if meant and firsts.setdefault(meant, label) != label:
            pairs.append((firsts[meant], label))
    return pairs
