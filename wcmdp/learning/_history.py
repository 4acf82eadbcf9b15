"""What a fit keeps of its log, to be made again without the last steps."""

from typing import Any

import attrs
import numpy as np

from wcmdp._util.arrays import Array, Counts
from wcmdp.learning._estimation import Estimation
from wcmdp.learning.logs import Log

_BY_VISIT = ("arms", "types", "states", "actions", "gaps")


def _narrowed(counts: Counts) -> Array:
    return counts.astype(np.min_scalar_type(counts.max()))


@attrs.frozen(eq=False)
class History:
    """The visits in few bytes and without their table, as a fit is kept and sent to workers."""

    estimation: Estimation
    _packed: Log

    @staticmethod
    def of(log: Log, estimation: Estimation) -> "History":
        """Rows, rewards and the table's cells are left behind."""
        no_rows = np.zeros(0, dtype=np.int64)
        table = attrs.evolve(log.table, numbers=no_rows, columns={})
        bare = attrs.evolve(log, table=table, rows=no_rows, arms_of_rows=no_rows, rewards=None)
        narrow: dict[str, Any] = {name: _narrowed(getattr(log, name)) for name in _BY_VISIT}
        return History(estimation, attrs.evolve(bare, **narrow))

    def log(self) -> Log:
        """The visits again."""
        wide = {name: getattr(self._packed, name).astype(np.int64) for name in _BY_VISIT}
        return attrs.evolve(self._packed, **wide)
