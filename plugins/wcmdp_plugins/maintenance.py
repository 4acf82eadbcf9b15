"""A fleet of machines that wear. The parameters are illustrative."""

import numpy as np

import wcmdp
from wcmdp_plugins._parameters import fraction

__all__ = ["maintenance"]


def maintenance(crew: float = 0.4, parts: float = 0.2, wear: float = 0.4) -> wcmdp.Model:
    """Run, repair or replace machines, within crew hours and spare parts.

    A repair takes three hours and one part, and usually undoes two stages of wear. A replacement
    takes one hour and two parts, and is the only cure for a broken machine.

    Parameters
    ----------
    crew, parts
        Hours and parts per machine and step. Both bind at the defaults.
    wear
        The chance that a running machine wears one stage further.
    """
    states = ["new", "good", "worn", "poor", "failing", "broken"]
    output = np.array([1.0, 0.95, 0.8, 0.6, 0.35, 0.0])
    breakdown = np.array([0.0, 0.005, 0.02, 0.05, 0.15, 0.0])[:, None]
    stay, stage, wear = np.eye(6), np.arange(6), fraction(wear, "wear")
    worse, better = stay[np.minimum(stage + 1, 5)], stay[np.maximum(stage - 2, 0)]
    run = (1 - breakdown) * ((1 - wear) * stay + wear * worse) + breakdown * stay[5]
    return wcmdp.Model(
        [run, 0.9 * better + 0.1 * stay, stay[[0] * 6]],
        [output, 0.5 * output - 0.05, np.full(6, -0.2)],
        [
            wcmdp.Resource("crew", [0, 3, 1], budget=crew),
            wcmdp.Resource("parts", [0, 1, 2], budget=parts),
        ],
        states,
        ["run", "repair", "replace"],
        allowed=[stage >= 0, (stage > 0) & (stage < 5), stage > 0],
        name="maintenance",
    )
