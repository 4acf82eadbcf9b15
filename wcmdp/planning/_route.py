"""The one place that picks between the flat program and the decomposition."""

from typing import Literal, TypeAlias

from wcmdp._errors import ModelError
from wcmdp.decomposition import Decomposition
from wcmdp.layout import MAX_NONZEROS, Layout, nonzeros

Method: TypeAlias = Literal["auto", "flat", "decomposition"] | Decomposition


def checked_method(method: Method) -> Method:
    """Read a ``method=`` argument."""
    if not isinstance(method, Decomposition) and method not in ("auto", "flat", "decomposition"):
        raise ModelError(
            "method must be 'auto', 'flat', 'decomposition' or a wcmdp.Decomposition, "
            f"not {method!r}"
        )
    return method


def route(
    method: Method, layout: Layout, steps: int, tolerance: float = 1e-6
) -> Decomposition | None:
    """The decomposition to use, or None for the flat program."""
    if isinstance(method, Decomposition):
        return method
    if checked_method(method) == "auto":
        many = layout.types >= 200 if steps == 1 else layout.types >= 32 or layout.cells >= 400
        dense = layout.types > 1 and nonzeros(layout, steps) > MAX_NONZEROS / 4
        method = "decomposition" if many or dense else "flat"
    return Decomposition(tolerance) if method == "decomposition" else None


def one_step_method(layout: Layout) -> Method:
    """The route for a single step that is solved again and again."""
    return "decomposition" if layout.cells >= 400 else "flat"
