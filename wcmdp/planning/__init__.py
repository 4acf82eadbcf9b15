"""The relaxation and the plans, each solved by the route that suits it."""

from wcmdp.planning._fluid_optimum import Relaxed, relaxed, start_counts
from wcmdp.planning._plan import Plan, lookahead, plan, shares_of
from wcmdp.planning._pyomo_models import finite_horizon, steady_state
from wcmdp.planning._relax import Relaxation, relax
from wcmdp.planning._replanning import Lookahead
from wcmdp.planning._route import Method, checked_method, one_step_method
from wcmdp.planning._solve_horizon import solve_horizon
from wcmdp.planning._solve_steady import solve_steady
from wcmdp.planning._storage import USED, ZERO

__all__ = [
    "USED",
    "ZERO",
    "Lookahead",
    "Method",
    "Plan",
    "Relaxation",
    "Relaxed",
    "checked_method",
    "finite_horizon",
    "lookahead",
    "one_step_method",
    "plan",
    "relax",
    "relaxed",
    "shares_of",
    "solve_horizon",
    "solve_steady",
    "start_counts",
    "steady_state",
]
