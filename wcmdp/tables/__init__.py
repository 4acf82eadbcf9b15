"""Tables as people keep them: delimited text, workbooks, Parquet files and data frames."""

from wcmdp.tables._cells import (
    BLANK,
    NOT_AVAILABLE,
    PADDINGS,
    TRUTH_VALUES,
    Decoded,
    is_missing,
    loose,
    simplest,
    without_padding,
)
from wcmdp.tables._columns import Column, Columns, column_of, is_frame, is_series
from wcmdp.tables._dates import as_dates, dates_and_order, holds_dates, is_date
from wcmdp.tables._labels import as_ids, as_labels, slips, warn_of_slips
from wcmdp.tables._numbers import as_numbers, is_number, numbers_and_mark
from wcmdp.tables._periods import as_periods
from wcmdp.tables._reading import read_columns
from wcmdp.tables._text import decode, read_bytes
from wcmdp.tables._writing import write_workbook

__all__ = [
    "BLANK",
    "NOT_AVAILABLE",
    "PADDINGS",
    "TRUTH_VALUES",
    "Column",
    "Columns",
    "Decoded",
    "as_dates",
    "as_ids",
    "as_labels",
    "as_numbers",
    "as_periods",
    "column_of",
    "dates_and_order",
    "decode",
    "holds_dates",
    "is_date",
    "is_frame",
    "is_missing",
    "is_number",
    "is_series",
    "loose",
    "numbers_and_mark",
    "read_bytes",
    "read_columns",
    "simplest",
    "slips",
    "warn_of_slips",
    "without_padding",
    "write_workbook",
]
