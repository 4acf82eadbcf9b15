"""Road upkeep, after Golabi, Kulkarni and Way (1982). The figures are illustrative."""

import wcmdp
from wcmdp_plugins._parameters import fraction

__all__ = ["pavement"]

_TRANSITIONS = {
    "routine": {
        "good": {"good": 0.85, "fair": 0.15},
        "fair": {"fair": 0.8, "worn": 0.17, "poor": 0.03},
        "worn": {"worn": 0.7, "poor": 0.3},
        "poor": {"poor": 1.0},
    },
    "overlay": {
        "good": {"good": 0.97, "fair": 0.03},
        "fair": {"good": 0.6, "fair": 0.35, "worn": 0.05},
        "worn": {"fair": 0.4, "worn": 0.5, "poor": 0.1},
        "poor": {"worn": 0.1, "poor": 0.9},
    },
    "rebuild": {state: {"good": 0.98, "fair": 0.02} for state in ("good", "fair", "worn", "poor")},
}
_DOLLARS = {
    "routine": {"good": 0, "fair": 1_000, "worn": 3_000, "poor": 6_000},
    "overlay": {"good": 25_000, "fair": 40_000, "worn": 45_000, "poor": 50_000},
    "rebuild": dict.fromkeys(("good", "fair", "worn", "poor"), 150_000),
}


def pavement(poor: float = 0.05, works: float | None = 9_000.0) -> wcmdp.Model:
    """Keep a network's miles in shape at the least cost, with money that carries over.

    A step is a year, and rewards are minus the dollars spent on a mile.

    Parameters
    ----------
    poor
        The service standard: the share of miles that may be poor, in the long run.
    works
        Dollars per mile and year for overlays and rebuilding, or None for no limit. What is not
        spent carries over.
    """
    resources = [
        wcmdp.Resource(
            "poor", lambda state, _: state == "poor", fraction(poor, "poor"), hold="average"
        )
    ]
    if works is not None:
        spending = {action: _DOLLARS[action] for action in ("overlay", "rebuild")}
        resources.append(wcmdp.Resource("works", spending, works, hold="cumulative"))
    rewards = {
        action: {state: -cost for state, cost in costs.items()}
        for action, costs in _DOLLARS.items()
    }
    return wcmdp.Model(_TRANSITIONS, rewards, resources, name="pavement")
