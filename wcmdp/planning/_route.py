"""The one place that picks between the flat program and the decomposition."""

from typing import Literal, TypeAlias

from wcmdp._errors import ModelError
from wcmdp.decomposition import Decomposition
from wcmdp.layout import FluidProblem
from wcmdp.lp import MAX_NONZEROS, flat_size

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
    method: Method, problem: FluidProblem, solves: int = 1, tolerance: float = 1e-6
) -> Decomposition | None:
    """The decomposition to use, or None for the flat program, for about this many ``solves``."""
    if isinstance(method, Decomposition):
        return method
    if checked_method(method) == "auto":
        method = "flat" if _flat_is_quicker(problem, solves) else "decomposition"
    return Decomposition(tolerance) if method == "decomposition" else None


def _flat_is_quicker(problem: FluidProblem, solves: int) -> bool:
    if flat_size(problem) > MAX_NONZEROS:
        return False
    layout = problem.layout
    if problem.stages.is_steady:
        return layout.cells < 400 or problem.budgets.size > 50
    return layout.cells < 60 or problem.budgets.size > 60


def exact_method(problem: FluidProblem) -> Method:
    """For plans whose later steps must keep their budgets to the last digit."""
    return "flat" if flat_size(problem) <= MAX_NONZEROS / 10 else "auto"
