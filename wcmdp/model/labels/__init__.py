"""The user's labels, and arrays that carry them."""

from wcmdp.model.labels._alignment import aligned, found_axis, kept, ordered, oriented, places_of
from wcmdp.model.labels._axis import Axis, Labels, axis_of, is_hashable
from wcmdp.model.labels._per_arm import (
    arm_ids,
    by_index_or_label,
    by_label,
    look_up,
    per_arm_entries,
)
from wcmdp.model.labels._tables import Keys, Table, table_of, unstacked

__all__ = [
    "Axis",
    "Keys",
    "Labels",
    "Table",
    "aligned",
    "arm_ids",
    "axis_of",
    "by_index_or_label",
    "by_label",
    "found_axis",
    "is_hashable",
    "kept",
    "look_up",
    "ordered",
    "oriented",
    "per_arm_entries",
    "places_of",
    "table_of",
    "unstacked",
]
