"""Reading tables as people save them: delimited text in any encoding, or a workbook."""

from wcmdp.tables._columns import BLANK, Column, Columns, look_up, loose, read_columns
from wcmdp.tables._text import decode, read_bytes
from wcmdp.tables._values import as_dates, as_numbers, holds_dates, is_missing
from wcmdp.tables._workbook import write_workbook

__all__ = [
    "BLANK",
    "Column",
    "Columns",
    "as_dates",
    "as_numbers",
    "decode",
    "holds_dates",
    "is_missing",
    "look_up",
    "loose",
    "read_bytes",
    "read_columns",
    "write_workbook",
]
