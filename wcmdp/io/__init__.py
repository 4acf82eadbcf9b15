"""Model files."""

from wcmdp.io._arms_table import Arms, read_arms, read_done, read_fleet, write_table
from wcmdp.io._model_file import load, save

__all__ = ["Arms", "load", "read_arms", "read_done", "read_fleet", "save", "write_table"]
