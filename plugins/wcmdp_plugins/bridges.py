"""A road authority's bridges, from a generated register. The figures are illustrative."""

from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

import wcmdp
from wcmdp_plugins._parameters import count, positive

__all__ = ["bridge_model", "bridge_register", "bridges"]

_STATES = ["very good", "good", "fair", "poor"]
_TRANSITIONS = {
    "wait": [[0.9, 0.1, 0, 0], [0, 0.92, 0.08, 0], [0, 0, 0.9, 0.1], [0, 0, 0, 1]],
    "repair": [[1, 0, 0, 0], [0.6, 0.4, 0, 0], [0.15, 0.75, 0.1, 0], [0, 0.15, 0.45, 0.4]],
    "replace": [[1, 0, 0, 0]] * 4,
}
_SERVICE = [1, 0.9, 0.6, 0]
_TERMINAL_YEARS = 5  # The terminal reward is this many years of service in the final state.
_COST = {"repair": 10_000, "replace": 35_000}  # For a metre of deck.
_FIRST_STATES = [0.25, 0.4, 0.25, 0.1]
_BRIDGES_PER_CREW = 15

_District = TypeVar("_District", bound=Hashable)


def bridge_register(bridges: int = 100, districts: int = 4, seed: int = 0) -> dict[str, Any]:
    """Columns ``id``, ``district``, ``length`` in metres, ``state`` and ``importance``.

    Importance is length times traffic, and has mean 1.
    """
    size, rng = count(bridges, "bridges"), np.random.default_rng(count(seed, "seed", 0))
    groups = count(districts, "districts")
    length = np.ceil(rng.lognormal(3.4, 0.7, size))
    importance = length * rng.lognormal(0, 0.6, size)
    return {
        "id": [f"B{at + 1:03}" for at in range(size)],
        "district": [f"D{at % groups + 1}" for at in range(size)],
        "length": length,
        "state": rng.choice(_STATES, size, p=_FIRST_STATES).tolist(),
        "importance": (importance / importance.mean()).round(4),
    }


def bridge_model(
    money: float,
    crews: ArrayLike | Mapping[_District, object] | wcmdp.BySignal,
    years: int | None = 10,
) -> wcmdp.Model:
    """The model before `for_arms`: ``money`` for a year, and ``crews`` jobs in each district."""
    return wcmdp.Model(
        _TRANSITIONS,
        [_SERVICE] * len(_TRANSITIONS),
        [
            wcmdp.Resource("money", _COST, total=money, times="length"),
            wcmdp.Resource("crews", dict.fromkeys(_COST, 1), total=crews, per="district"),
        ],
        states=_STATES,
        objective=None
        if years is None
        else wcmdp.Deadline(years, _TERMINAL_YEARS * np.array(_SERVICE)),
        name="bridges",
    )


def bridges(
    bridges: int = 100,
    districts: int = 4,
    money: float = 700.0,
    years: int | None = 10,
    seed: int = 0,
) -> wcmdp.Model:
    """Keep bridges of unequal size in service, with one fund and crews in each district.

    Parameters
    ----------
    bridges, districts, seed
        For `bridge_register`.
    money
        A year's money for each metre of deck.
    years
        The deadline, or None for the long run.
    """
    register = bridge_register(bridges, districts, seed)
    sizes = Counter(register["district"])
    crews = {name: -(-size // _BRIDGES_PER_CREW) for name, size in sizes.items()}
    model = bridge_model(positive(money, "money") * register["length"].sum(), crews, years)
    return model.for_arms(register, state="state", weight="importance")
