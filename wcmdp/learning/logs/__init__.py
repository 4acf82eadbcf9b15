"""From a log as people keep it to visits in order."""

from wcmdp.learning.logs._log import Log, read_log
from wcmdp.learning.logs._sources import Name, log_columns

__all__ = ["Log", "Name", "log_columns", "read_log"]
