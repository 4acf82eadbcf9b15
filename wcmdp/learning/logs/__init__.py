"""From a log as people keep it to visits in order."""

from wcmdp.learning.logs._labels import cleaned, passive_by_name, without_codes
from wcmdp.learning.logs._log import Log, read_log
from wcmdp.learning.logs._sources import Name, Role, log_columns

__all__ = [
    "Log",
    "Name",
    "Role",
    "cleaned",
    "log_columns",
    "passive_by_name",
    "read_log",
    "without_codes",
]
