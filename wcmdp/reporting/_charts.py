"""The coordinates of a chart's lines and ticks. The template draws them as SVG."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from wcmdp._util.arrays import Floats

FRAME = {"width": 300, "height": 190, "left": 46, "right": 284, "top": 8, "bottom": 156}
_TICK_INTERVALS = 5  # At most, on an axis, so that the labels fit in `FRAME`.
_SUFFIXES = ("", "k", "M", "G", "T")


class Chart(NamedTuple):
    """Each line is a list of SVG points, and each axis a list of tick positions with labels."""

    title: str
    x_label: str
    mean: str
    band: str
    limit: str | None  # A budget, or a bound.
    x_axis: list[tuple[float, str]]
    y_axis: list[tuple[float, str]]
    here: float | None  # The present value of x.


def _tick_labels(ticks: Floats, is_share: bool) -> list[str]:
    if is_share:
        return [f"{100 * tick:.4g}%" for tick in ticks]
    power = int(np.clip(np.log10(np.abs(ticks).max() or 1) // 3, 0, len(_SUFFIXES) - 1))
    return [f"{tick / 1000**power:.5g}{_SUFFIXES[power]}" if tick else "0" for tick in ticks]


def chart(
    title: str,
    x_label: str,
    x: Floats,
    lines: Sequence[Floats],
    *,
    is_share: bool = False,
    here: float | None = None,
) -> Chart:
    """Lay out a chart. ``lines`` are the mean, the band's two edges, and any limit.

    ``here`` marks the present budget on a budget curve. Without it, x counts steps and the y axis
    includes 0.
    """
    from matplotlib.ticker import MaxNLocator

    low, high = float(np.min(lines)), float(np.max(lines))
    low, high = (min(low, 0), max(high, 0)) if here is None else (low, high)
    locator = partial(MaxNLocator, _TICK_INTERVALS, steps=[1, 2, 5, 10])
    y_ticks = np.array(locator().tick_values(low, high if high > low else low + 1))
    first, last = (x.min(), x.max()) if np.ptp(x) else (x[0] - 1, x[0] + 1)
    x_ticks = np.array(locator(integer=here is None).tick_values(first, last))
    x_ticks = x_ticks[(x_ticks >= first) & (x_ticks <= last)]

    def x_pixels(values: Floats) -> list[float]:
        return np.interp(values, (first, last), (FRAME["left"], FRAME["right"])).round(1).tolist()

    def y_pixels(values: Floats) -> list[float]:
        return (
            np.interp(values, y_ticks[[0, -1]], (FRAME["bottom"], FRAME["top"])).round(1).tolist()
        )

    mean, under, over, *limit = (
        [f"{a},{b}" for a, b in zip(x_pixels(x), y_pixels(line), strict=True)] for line in lines
    )
    return Chart(
        title,
        x_label,
        " ".join(mean * (1 if len(mean) > 1 else 2)),
        " ".join(under + over[::-1]),
        " ".join(limit[0]) if limit else None,
        list(zip(x_pixels(x_ticks), _tick_labels(x_ticks, False), strict=True)),
        list(zip(y_pixels(y_ticks), _tick_labels(y_ticks, is_share), strict=True)),
        x_pixels(np.array([here]))[0] if here is not None and first <= here <= last else None,
    )
