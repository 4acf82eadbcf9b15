"""Integer programs, by the user's solver where that takes them, and else by the embedded one."""

import attrs
import numpy as np

from wcmdp._util.arrays import Flags, Floats
from wcmdp._util.errors import SolverError, warn
from wcmdp.solvers._highs import MAX_NODES, HighsSession, integer_by_highs
from wcmdp.solvers._program import Program
from wcmdp.solvers._pyomo_session import PyomoSession
from wcmdp.solvers._solver import HIGHS, Solver, backend, is_embedded

# The solvers that take integers, with their options for a relative gap and a number of nodes.
_LIMITS = {
    "highs": ("mip_rel_gap", "mip_max_nodes"),
    "glpk": ("mipgap", None),
    "cbc": ("ratioGap", "maxNodes"),
    "scip": ("limits/gap", "limits/nodes"),
    "gurobi": ("MIPGap", "NodeLimit"),
    "cplex": ("mip_tolerances_mipgap", "mip_limits_nodes"),
    "xpress": ("miprelstop", "maxnode"),
    "mosek": ("dparam.mio_tol_rel_gap", "iparam.mio_max_num_branches"),
}
# The relative gap that solvers are given. It only carries the absolute one: see `_by_pyomo`.
_RELATIVE_GAP = 1e-4


def _by_pyomo(
    program: Program, is_integer: Flags, gap: float, solver: Solver, family: str
) -> Floats | None:
    relaxed = HighsSession(program).solve()
    if relaxed is None:
        return None
    # Not all solvers have an absolute gap. So a column fixed at 1 shifts the objective to about gap
    # / _RELATIVE_GAP, where the relative gap means the same.
    constant = np.array([gap / _RELATIVE_GAP - program.cost @ relaxed])
    padded = attrs.evolve(
        program.extended(constant, (1, 1), np.ones((1, 1)), np.ones(1), np.zeros(1, dtype=int)),
        lower=np.append(program.lower, 0),
        upper=np.append(program.upper, 1),
    )
    limits = dict(zip(_LIMITS[family], (_RELATIVE_GAP, MAX_NODES), strict=True))
    options = {key: value for key, value in limits.items() if key} | dict(solver.options)
    pyomo_solver = backend(attrs.evolve(solver, options=options))
    found = PyomoSession(
        padded, solver.name, pyomo_solver, np.flatnonzero(is_integer).tolist()
    ).solve()
    return None if found is None else found[:-1]


def solve_integer(
    program: Program, is_integer: Flags, gap: float, nodes: int = MAX_NODES, solver: Solver = HIGHS
) -> Floats | None:
    """Solve with the columns marked ``is_integer`` as integers; None if infeasible.

    The search stops within ``gap`` of the optimum, or after ``nodes`` with the best point so far.
    """
    if is_embedded(solver):
        return integer_by_highs(program, is_integer, gap, nodes, dict(solver.options))
    for family in (name for name in _LIMITS if name in solver.name):
        try:
            return _by_pyomo(program, is_integer, gap, solver, family)
        except SolverError as error:
            found = integer_by_highs(program, is_integer, gap, nodes, {})
            if found is not None:
                warn(f"HiGHS chose the whole arms, because {error}")
            return found
    return integer_by_highs(program, is_integer, gap, nodes, {})
