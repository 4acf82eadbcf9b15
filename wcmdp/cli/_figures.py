"""Writing a command's figure."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import wcmdp
from wcmdp._util.files import check_writable, replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_INCHES_PER_TICK = 0.2  # A figure grows by this for each label on its y axis, so that none overlap.

FigurePath = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw .png, .svg or .pdf.")
]


def check_figure(path: Path | None) -> None:
    """Refuse a path before any long work."""
    if path is None:
        return
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise wcmdp.ModelError(f"cannot write {path}: a figure's name ends in .png, .svg or .pdf")
    check_writable(path)


def save_figure(draw: Callable[["Axes"], object], title: str, path: Path) -> None:
    """Draw, and write the file whole or not at all."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4), layout="constrained")
    ax = figure.subplots()
    draw(ax)
    ax.set_title(title, parse_math=False)
    figure.set_figheight(max(4, _INCHES_PER_TICK * len(ax.get_yticks())))
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=150)
