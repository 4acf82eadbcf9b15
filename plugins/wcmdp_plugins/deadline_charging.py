"""Deadline scheduling, after Yu, Xu and Tong (2018). The parameters are illustrative."""

import math
from collections.abc import Iterator
from functools import partial

import wcmdp
from wcmdp_plugins._parameters import count, fraction

__all__ = ["deadline_charging"]

_EMPTY = (0, 0)
_MARGIN = 0.5  # Earned on a unit of charge at the mean tariff.
_SHORTFALL = 0.2  # Times the square of the charge that a vehicle leaves without.
_PEAK_HOUR = 18


def deadline_charging(
    chargers: float = 0.25,
    swing: float = 0.4,
    arrivals: float = 0.7,
    stay: int = 12,
    charge: int = 9,
) -> wcmdp.Model:
    """Charge parked vehicles before they leave, within the grid connection and a daily tariff.

    An arm is a parking spot. Its state is (hours left, units of charge wanted), or (0, 0) if empty.

    Parameters
    ----------
    chargers
        The share of spots that can charge in an hour.
    swing
        How far the tariff rises over its mean at 18:00, and falls under it at 6:00. With 0, the
        model has no clock.
    arrivals
        The chance that a free spot is taken within an hour.
    stay, charge
        The longest stay in hours, and the most charge wanted. Both are uniform from 1.
    """
    arrivals = fraction(arrivals, "arrivals")
    hours = count(stay, "stay")
    units = count(charge, "charge")
    newcomers = [(left, wanted) for left in range(1, hours + 1) for wanted in range(1, units + 1)]

    def step(
        spot: tuple[int, int], action: str, hour: int
    ) -> Iterator[tuple[float, tuple[int, int], float]]:
        left, wanted = spot
        given = min(wanted, 1) if action == "charge" else 0
        earned = given * (_MARGIN - swing * math.cos(2 * math.pi * (hour - _PEAK_HOUR) / 24))
        if left > 1:
            yield 1, (left - 1, wanted - given), earned
            return
        earned -= _SHORTFALL * (wanted - given) ** 2
        yield 1 - arrivals, _EMPTY, earned
        for newcomer in newcomers:
            yield arrivals / len(newcomers), newcomer, earned

    return wcmdp.Model.from_rule(
        step if swing else partial(step, hour=0),
        start=[_EMPTY],
        actions=["wait", "charge"],
        resources=[wcmdp.Resource("chargers", {"charge": 1}, chargers)],
        signal=wcmdp.Signal.cycle(24) if swing else None,
        name="deadline-charging",
    )
