"""Saying which budgets make a program infeasible."""

from bisect import bisect_left
from collections.abc import Sequence

import attrs
import numpy as np

from wcmdp._util.arrays import Counts
from wcmdp._util.errors import InfeasibleError
from wcmdp.layout import FluidProblem, Layout, UnmetBudgets
from wcmdp.model import amounts
from wcmdp.solvers import HighsSession, Program, irreducible_conflict


def unmet_budgets(
    program: Program, owners: Counts, steps: Counts, layout: Layout, user_rows: Sequence[str]
) -> UnmetBudgets:
    """Find an irreducible set of resources whose budgets make the program infeasible.

    ``owners[row]`` is the resource of a budget row, and -1 for other rows. ``steps[row]`` is its
    step. User constraints count as further resources; ``user_rows`` names their rows, which come
    last.
    """
    count, names = len(layout.resources), list(dict.fromkeys(filter(None, user_rows)))
    places = {name: count + at for at, name in enumerate(names)}
    owners, every = owners.copy(), np.arange(count + len(names))
    owners[len(owners) - len(user_rows) :] = [places.get(name, -1) for name in user_rows]
    search = attrs.evolve(program, cost=np.zeros(len(program.cost)))

    def is_feasible(resources: Counts, until: float = np.inf) -> bool:
        kept = (owners == -1) | (np.isin(owners, resources) & (steps <= until))
        # This only words an error, and confirming infeasibility can take a thousand times as long.
        return HighsSession(search.rows(kept)).solve(confirmations=1) is not None

    needed = irreducible_conflict(every, is_feasible)
    rows = np.flatnonzero(np.isin(owners, needed))
    if len(rows) != 1 or needed[0] >= count or layout.resources[needed[0]].hold != "step":
        first = bisect_left(
            range(steps.max()), True, key=lambda step: not is_feasible(needed, step)
        )
        when = f": the first step that fails is step {first}" if steps.max() else ""
        needed = needed if len(needed) else every
        user_names = [names[at - count] for at in needed[needed >= count]]
        return UnmetBudgets(needed[needed < count], when, user_names)
    # One budget row alone is infeasible, so report the range of use that is possible.
    free, use = program.rows(owners < 0), program.matrix[rows].toarray()[0]
    least, most = (
        use @ HighsSession(attrs.evolve(free, cost=sign * use)).optimum("a resource's range")
        for sign in (-1, 1)
    )
    unit = layout.use_units[needed[0]]
    reach = f"{least * unit + 0.0:.6g} and {most * unit + 0.0:.6g}"
    return UnmetBudgets(needed, f": its use per arm lies between {reach}")


def infeasibility_error(unmet: UnmetBudgets, problem: FluidProblem) -> InfeasibleError:
    """The error for budgets that cannot hold even if arms move exactly as expected."""
    layout, when, remedy = problem.layout, "from these states", "loosen a budget"
    remedy = "loosen a constraint" if unmet.constraints else remedy
    if problem.stages.is_steady:
        when = "in the long run"
    elif problem.steps > 1 and problem.stages.is_last.any():
        when += f" over {problem.steps} steps"
    for k in unmet.resources:
        entry = layout.resources[k].stated
        if entry.total is None and amounts(entry).min() > layout.use_range[1][k] > 0:
            remedy = f"if the budget of {entry.name!r} is for all arms together, give it as total="
    return InfeasibleError(
        f"no policy can meet the {unmet.named(layout)} {when}{unmet.reason}; {remedy}"
    )
