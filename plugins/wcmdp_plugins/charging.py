"""An electric fleet that serves two zones. The parameters are illustrative."""

import numpy as np

import wcmdp
from wcmdp_plugins._parameters import check_dense, count

__all__ = ["charging"]


def charging(
    levels: int = 6, chargers: float = 0.2, service: float = 0.2, discount: float | None = 0.95
) -> wcmdp.Model:
    """Park, charge or dispatch vehicles, within charger capacity and a minimum service level.

    The centre pays more and drains less than the suburbs, which must still be served. A vehicle
    sent out with an empty battery is covered by a hired one, at a loss, so the service level
    can always be met. Vans, two fifths of the fleet, earn more and drain faster than cars.

    Parameters
    ----------
    levels
        Battery levels, the empty one included. All vehicles start full.
    chargers
        Chargers per vehicle.
    service
        The least share of the fleet in the suburbs.
    discount
        The discount factor, or None for the long-run average.
    """
    check_dense(8 * count(levels, "levels", 2) ** 2)
    stay, level = np.eye(levels), np.arange(levels)

    def moved(by: int) -> np.ndarray:
        return stay[np.clip(level + by, 0, levels - 1)]

    def vehicle(fare: float, drain: float) -> wcmdp.Model:
        centre = drain * moved(-1) + (1 - drain) * stay
        suburbs = drain * moved(-2) + (1 - drain) * moved(-1)
        nothing = np.zeros(levels)
        return wcmdp.Model(
            [stay, 0.7 * moved(3) + 0.3 * moved(2), centre, suburbs],
            [nothing, nothing - 0.1, nothing + fare, np.where(level > 0, 0.7 * fare, -2)],
            [
                wcmdp.Resource("chargers", [0, 1, 0, 0], chargers),
                wcmdp.Resource("suburban service", [0, 0, 0, 1], service, sense=">="),
            ],
            ["empty", *(f"level {entry}" for entry in level[1:-1]), "full"],
            ["park", "charge", "serve centre", "serve suburbs"],
            allowed=[level >= 0, level < levels - 1, level > 0, level >= 0],
            objective=None if discount is None else wcmdp.Discounted(discount),
            initial="full",
        )

    fleet = wcmdp.combine({"car": vehicle(1.0, 0.5), "van": vehicle(1.4, 0.8)}, shares=[0.6, 0.4])
    return fleet.replace(name="charging")
