"""A problem and a policy, published through entry points. The parameters are illustrative."""

import numpy as np

import wcmdp


def gardens(water: float = 0.2) -> wcmdp.Model:
    """Beds dry out unless they are watered."""
    return wcmdp.Model(
        [[[0.6, 0.4, 0], [0, 0.6, 0.4], [0, 0, 1]], [[1, 0, 0], [1, 0, 0], [0.2, 0.5, 0.3]]],
        [[1, 0.7, 0]] * 2,
        [wcmdp.Resource("water", [0, 1], budget=water)],
        states=["lush", "dry", "parched"],
        actions=["leave", "water"],
    )


class DriestFirst(wcmdp.PriorityPolicy):
    """Serve the states that come last."""

    def worth(self, model: wcmdp.Model) -> np.ndarray:
        return np.outer(range(len(model.actions)), range(len(model.states)))
