"""The flat route: the Pyomo program as it is, scaled, solved and checked."""

from wcmdp.planning.flat._infeasible import infeasibility_error
from wcmdp.planning.flat._optimum import solve_flat
from wcmdp.planning.flat._program import FlatProgram
from wcmdp.planning.flat._strict_duals import USED, ZERO

__all__ = ["USED", "ZERO", "FlatProgram", "infeasibility_error", "solve_flat"]
