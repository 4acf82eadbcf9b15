"""A column as labels: the same ones from any kind of table, and those that differ by a slip."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

from wcmdp._util.errors import warn
from wcmdp.tables._cells import (
    BLANK,
    PADDINGS,
    is_missing,
    loose,
    simplest,
    without_padding,
)
from wcmdp.tables._columns import Column

_MOST_SLIPS = 3  # Warnings for one column: enough to show the pattern, and not bury others.
# A number without its leading zeros; a minus that grades, as in "B-"; or any other character but
# spaces, punctuation and the accents of European letters.
_MEANT = re.compile(
    rf"0*(\d+(?:\.\d+)?)|(^-|-$|[^\s{BLANK}.,;:!?'\"`_/()\u0300-\u036f\u2010-\u201f\xad-])"
)


def _stripped(column: Column) -> Column:
    return column.changed(lambda entry: entry.strip(BLANK) if type(entry) is str else entry)


def as_ids(column: Column) -> Column:
    """Text as it was typed, without spaces around it; other entries in their `simplest` form.

    So an id does not depend on the other rows. Entries that print alike, as 7 and "7" do, are one.
    """
    column = _stripped(column)
    types = set(map(type, column.distinct)) - {type(None)}
    if types <= {str} or types <= {int}:
        return column
    texts = {entry for entry in column.distinct if isinstance(entry, str)}
    firsts: dict[str, Hashable] = {}

    def joined(entry: Hashable) -> Hashable:
        if isinstance(entry, float) and str(entry) in texts:
            entry = str(entry)
        entry = simplest(entry)
        return None if entry is None else firsts.setdefault(str(entry), entry)

    return column.changed(joined)


def as_labels(column: Column) -> Column:
    """As `as_ids`, and without the ``.0`` or midnight that a format has added to all of them."""
    column = _stripped(column)
    texts = (entry for entry in column.distinct if isinstance(entry, str) and not is_missing(entry))
    if all(text.endswith(PADDINGS) and without_padding(text) != text for text in texts):
        column = column.changed(
            lambda entry: without_padding(entry) if isinstance(entry, str) else entry
        )
    return as_ids(column)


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


def warn_of_slips(labels: Iterable[str], what: str) -> None:
    """Warn of the first few pairs that `slips` finds."""
    for first, second in slips(labels)[:_MOST_SLIPS]:
        warn(f"{first!r} and {second!r} are taken for two different {what}s; is one a typo?")
