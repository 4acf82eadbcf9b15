"""The flat route: the whole linear program is scaled, given to a solver, and then certified."""

from wcmdp.planning.flat._infeasible import infeasibility_error
from wcmdp.planning.flat._optimum import solve_flat
from wcmdp.planning.flat._program import FlatProgram
from wcmdp.planning.flat._strict_duals import USED, ZERO

__all__ = ["USED", "ZERO", "FlatProgram", "infeasibility_error", "solve_flat"]
