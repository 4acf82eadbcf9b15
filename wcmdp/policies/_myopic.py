"""The myopic policy."""

import attrs

from wcmdp._util.arrays import Floats
from wcmdp.model import BySignal, Model
from wcmdp.policies._priority import PriorityPolicy


@attrs.frozen
class Myopic(PriorityPolicy):
    """Earn the most now, with no thought for the next step."""

    name = "myopic"

    def worth(self, model: Model) -> Floats | BySignal:
        """The rewards."""
        return model.rewards
