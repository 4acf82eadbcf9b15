"""Strictly complementary duals of the relaxation.

A dual solution at a vertex can give a suboptimal action a reduced cost of 0. With that storage as
its terminal value, a plan may take the action for ever at no apparent loss. Every solvable linear
program has a strictly complementary solution (Goldman and Tucker, 1956), in which only actions that
some optimum uses have a reduced cost of 0. This finds one that maximises the *margin*: the least of
the positive reduced costs.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csr_array

from wcmdp._util.arrays import Flags, Floats
from wcmdp.solvers import Program, Solver, open_session, price_range

USED = 1e-9  # A smaller occupancy is solver noise.
ZERO = 1e-6  # A smaller reduced cost or slack, in units of order 1, counts as none.


# A margin past this many reward units changes no plan, and strains the solver.
_LARGEST_MARGIN = 100
# The reduced cost that each column is asked for, as a share of the rewards' span, to find which can
# have one. It must exceed `ZERO`, and be small enough for most columns to have it at once.
_PROBE = 1e-3
# The share of the best margin that is then required, so that solver error leaves it feasible.
_NEARLY = 0.999


def strictly_complementary(
    program: Program, solution: Floats, duals: Floats, flows: int, masses: int, solver: Solver
) -> Floats:
    """Return strictly complementary duals, given an optimal ``solution`` and its ``duals``.

    The first ``flows`` duals are the storage, which is and stays non-negative. The next ``masses``
    rows each make one flow row redundant.
    """
    inequality = np.flatnonzero(program.signs)
    slack = program.signs * (program.rhs - program.matrix @ solution)
    # Each inequality's slack is one more column, whose reduced cost is the row's price.
    slacks = (
        sparse.eye_array(len(duals), format="csr")[inequality] * program.signs[inequality, None]
    )
    effect = sparse.vstack([program.matrix.T, slacks], format="csr")
    costs = (effect @ duals - np.append(program.cost, np.zeros(len(inequality)))).clip(0)
    used = np.append(solution > USED, slack[inequality] > ZERO) & (costs < ZERO)
    # Nothing is left to choose if the optimum is non-degenerate and strictly complementary already.
    if used.sum() >= len(duals) - masses and (costs[~used] > ZERO).all():
        return duals
    span = float(np.clip(np.ptp(program.cost), 1, _LARGEST_MARGIN))
    floor = price_range(program.signs)[0] - duals
    floor[:flows], floor[inequality] = -duals[:flows], -np.inf

    def best_change(
        margins: csr_array | Flags, cost: Floats, least: float, most: float
    ) -> tuple[Floats, Floats]:
        # In terms of the change of the duals, so that "no change" is feasible to the last digit.
        extra = margins.shape[1]
        search = Program(
            cost,
            sparse.hstack([effect, -sparse.csr_array(margins, dtype=float)]),
            np.where(used, 0, -costs),
            np.where(used, 0, -1),
            np.append(floor, np.full(extra, least)),
            np.append(np.full(len(duals), np.inf), np.full(extra, most)),
        )
        found = open_session(solver, search).optimum("the storage")
        return found[: len(duals)], found[len(duals) :]

    no_cost = np.zeros(len(duals))
    positive = costs > ZERO
    # Find the columns that can have a positive reduced cost, and then maximise the least of those.
    while len(undecided := np.flatnonzero(~used & ~positive)):
        each = sparse.eye_array(len(costs), format="csc")[:, undecided]
        _, margins = best_change(
            each, np.append(no_cost, np.ones(len(undecided))), 0, _PROBE * span
        )
        if not (margins > ZERO).any():
            break
        positive[undecided[margins > ZERO]] = True
    _, (margin,) = best_change(positive[:, None], np.append(no_cost, 1), 0, span)
    # The duals with that margin may be unbounded, so take those of least total storage.
    lowest = np.append(np.where(np.arange(len(duals)) < flows, -1.0, 0), 0)
    change, _ = best_change(positive[:, None], lowest, _NEARLY * margin, _NEARLY * margin)
    return duals + change
