"""Hypothesis strategies, and checks to call from your own tests.

A check returns nothing if all is well, and raises `AssertionError` with the cause otherwise.
"""

from wcmdp.testing._check_model import check_model
from wcmdp.testing._check_policy import check_policy, check_rounding
from wcmdp.testing._check_solver import check_solver
from wcmdp.testing._strategies import facts, models, plans, populations

__all__ = [
    "check_model",
    "check_policy",
    "check_rounding",
    "check_solver",
    "facts",
    "models",
    "plans",
    "populations",
]
