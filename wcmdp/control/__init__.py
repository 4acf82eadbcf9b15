"""What a policy is, and running one."""

from wcmdp.control._adapter import PolicyLike, engine_of, name_of, solver_of_policy
from wcmdp.control._checked import check_allocations, read_allocation
from wcmdp.control._contract import Policy
from wcmdp.control._controller import Controller
from wcmdp.control._engine import Engine, allocations_of, by_program

__all__ = [
    "Controller",
    "Engine",
    "Policy",
    "PolicyLike",
    "allocations_of",
    "by_program",
    "check_allocations",
    "engine_of",
    "name_of",
    "read_allocation",
    "solver_of_policy",
]
