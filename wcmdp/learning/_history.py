"""What a fit keeps of its log, so that a backtest can fit again without the last steps."""

from collections.abc import Callable

import attrs
import numpy as np

from wcmdp._util.arrays import Array, Counts
from wcmdp.learning._estimation import Estimation
from wcmdp.learning.logs import Log


def _narrowed(counts: Counts) -> Array:
    return counts.astype(np.min_scalar_type(counts.max()))


def _converted(log: Log, convert: Callable[[Counts], Array]) -> Log:
    return attrs.evolve(
        log,
        arms=convert(log.arms),
        types=convert(log.types),
        states=convert(log.states),
        actions=convert(log.actions),
        gaps=convert(log.gaps),
    )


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
        return History(estimation, _converted(bare, _narrowed))

    def log(self) -> Log:
        """The visits again."""
        return _converted(self._packed, lambda counts: counts.astype(np.int64))
