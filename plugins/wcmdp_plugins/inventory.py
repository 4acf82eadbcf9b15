"""Stores that all face the same spells of low and high demand. The parameters are illustrative."""

from collections.abc import Iterator

from scipy.stats import poisson

import wcmdp
from wcmdp_plugins._parameters import count, positive

__all__ = ["inventory"]

_PRICE, _COST, _HOLDING = 5.0, 1.0, 0.1  # Per unit sold, ordered, and left on the shelf.


def inventory(
    supply: float = 2.2,
    low: float = 1.0,
    high: float = 4.0,
    shelf: int = 12,
    largest_order: int = 5,
) -> wcmdp.Model:
    """Share a warehouse's supply among stores whose demand rises and falls together.

    Low demand lasts ten steps on average, and high demand five. An order arrives at once, and
    demand that is not met is lost.

    Parameters
    ----------
    supply
        The units that can be ordered, per store and step.
    low, high
        The means of a store's Poisson demand.
    shelf, largest_order
        The most that a store can hold, and can order at once.
    """
    means = {"low": positive(low, "low"), "high": positive(high, "high")}
    shelf = count(shelf, "shelf")

    def step(stock: int, order: int, demand: str) -> Iterator[tuple[float, int, float]]:
        held, mean = min(stock + order, shelf), means[demand]
        probabilities = [*poisson.pmf(range(held), mean), poisson.sf(held - 1, mean)]
        for sold, probability in enumerate(probabilities):
            yield probability, held - sold, _PRICE * sold - _COST * order - _HOLDING * (held - sold)

    orders = range(count(largest_order, "largest_order") + 1)
    return wcmdp.Model.from_rule(
        step,
        start=range(shelf + 1),
        actions=orders,
        resources=[wcmdp.Resource("supply", orders, supply)],
        signal=wcmdp.Signal([[0.9, 0.1], [0.2, 0.8]], values=["low", "high"]),
        name="inventory",
    )
