"""Where a chart's lines and marks go; the template draws them."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wcmdp._util.arrays import Floats

FRAME = {"width": 300, "height": 190, "left": 46, "right": 284, "top": 8, "bottom": 156}
_SUFFIXES = ("", "k", "M", "G", "T")


class Chart(NamedTuple):
    """Lines are SVG lists of points, and marks are a place with its text."""

    title: str
    across: str
    mean: str
    band: str
    limit: str | None  # A budget, or a bound.
    x_marks: list[tuple[float, str]]
    y_marks: list[tuple[float, str]]
    here: float | None  # The present value of x.


def _marks(ticks: Floats, is_share: bool) -> list[str]:
    if is_share:
        return [f"{100 * own:.4g}%" for own in ticks]
    power = int(np.clip(np.log10(np.abs(ticks).max() or 1) // 3, 0, len(_SUFFIXES) - 1))
    return [f"{own / 1000**power:.5g}{_SUFFIXES[power]}" if own else "0" for own in ticks]


def chart(
    title: str,
    across: str,
    x: Floats,
    lines: Sequence[Floats],
    *,
    is_share: bool = False,
    here: float | None = None,
) -> Chart:
    """``lines`` are the mean, the band's two edges, and any limit. Only a curve leaves out 0."""
    from matplotlib.ticker import MaxNLocator

    low, high = float(np.min(lines)), float(np.max(lines))
    low, high = (min(low, 0), max(high, 0)) if here is None else (low, high)
    locator = partial(MaxNLocator, 5, steps=[1, 2, 5, 10])
    y_ticks = np.array(locator().tick_values(low, high if high > low else low + 1))
    first, last = (x.min(), x.max()) if np.ptp(x) else (x[0] - 1, x[0] + 1)
    x_ticks = np.array(locator(integer=here is None).tick_values(first, last))
    x_ticks = x_ticks[(x_ticks >= first) & (x_ticks <= last)]

    def across_at(values: Floats | float) -> Any:
        return np.interp(values, (first, last), (FRAME["left"], FRAME["right"])).round(1).tolist()

    def up_at(values: Floats) -> list[float]:
        return (
            np.interp(values, y_ticks[[0, -1]], (FRAME["bottom"], FRAME["top"])).round(1).tolist()
        )

    mean, under, over, *limit = (
        [f"{a},{b}" for a, b in zip(across_at(x), up_at(own), strict=True)] for own in lines
    )
    return Chart(
        title,
        across,
        " ".join(mean * (1 if len(mean) > 1 else 2)),
        " ".join(under + over[::-1]),
        " ".join(limit[0]) if limit else None,
        list(zip(across_at(x_ticks), _marks(x_ticks, False), strict=True)),
        list(zip(up_at(y_ticks), _marks(y_ticks, is_share), strict=True)),
        across_at(here) if here is not None and first <= here <= last else None,
    )
