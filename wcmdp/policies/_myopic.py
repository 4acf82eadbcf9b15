"""The myopic policy."""

import attrs

from wcmdp._arrays import Array
from wcmdp.model import Model
from wcmdp.policies._priority import PriorityPolicy


@attrs.frozen
class Myopic(PriorityPolicy):
    """Earn the most now, with no thought for the next step."""

    name = "myopic"

    def worth(self, model: Model) -> Array:
        """The rewards."""
        return model.rewards
