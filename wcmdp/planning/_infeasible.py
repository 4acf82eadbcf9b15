"""Saying which budgets make a program infeasible."""

import attrs
import numpy as np

from wcmdp._errors import InfeasibleError
from wcmdp.layout import Layout, unmet
from wcmdp.solvers import HighsSession, Program


def explain(program: Program, layout: Layout, steps: int, when: str) -> InfeasibleError:
    """Find a least set of resources that is infeasible; their rows end the program."""
    count = len(layout.resources)
    owner = np.full(len(program.rhs), -1)
    owner[len(owner) - steps * count :] = np.tile(np.arange(count), steps)
    needed = np.arange(count)
    for k in range(count):
        others = needed[needed != k]
        if HighsSession(program.rows(np.isin(owner, [-1, *others]))).solve() is None:
            needed = others
    if len(needed) != 1 or steps > 1:
        return unmet(layout, needed if len(needed) else np.arange(count), when)
    free, use = program.rows(owner < 0), program.matrix[owner == needed[0]].toarray()[0]
    least, most = (
        use @ HighsSession(attrs.evolve(free, cost=sign * use)).optimum("a resource's range")
        for sign in (-1, 1)
    )
    unit = layout.use_units[needed[0]]
    reach = f"{least * unit + 0.0:.6g} and {most * unit + 0.0:.6g}"
    return unmet(layout, needed, when, f": its use per arm lies between {reach}")
