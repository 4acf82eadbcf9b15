"""Reading tables as people save them: delimited text in any encoding, or a workbook."""

from wcmdp.tables._columns import BLANK, Column, Columns, column_of, is_frame, is_series, loose
from wcmdp.tables._periods import as_periods
from wcmdp.tables._reading import read_columns
from wcmdp.tables._text import decode, read_bytes
from wcmdp.tables._values import as_dates, as_numbers, holds_dates, is_missing
from wcmdp.tables._workbook import write_workbook

__all__ = [
    "BLANK",
    "Column",
    "Columns",
    "as_dates",
    "as_numbers",
    "as_periods",
    "column_of",
    "decode",
    "holds_dates",
    "is_frame",
    "is_missing",
    "is_series",
    "loose",
    "read_bytes",
    "read_columns",
    "write_workbook",
]
