"""Turning observed states into actions."""

from wcmdp.policies._adapter import PolicyLike, engine_of, name_of, solver_of_policy
from wcmdp.policies._caches import ByMoment, Remembered
from wcmdp.policies._checked import check_allocations, checked_allocation
from wcmdp.policies._contract import Policy
from wcmdp.policies._controller import Controller
from wcmdp.policies._engine import Engine, allocations_of
from wcmdp.policies._following import check_tracked
from wcmdp.policies._ftva import FTVA
from wcmdp.policies._id import IDPolicy
from wcmdp.policies._lp_priority import LPPriority
from wcmdp.policies._lp_update import LPUpdate
from wcmdp.policies._myopic import Myopic
from wcmdp.policies._priority import PriorityPolicy
from wcmdp.policies._random import RandomPolicy

__all__ = [
    "FTVA",
    "ByMoment",
    "Controller",
    "Engine",
    "IDPolicy",
    "LPPriority",
    "LPUpdate",
    "Myopic",
    "Policy",
    "PolicyLike",
    "PriorityPolicy",
    "RandomPolicy",
    "Remembered",
    "allocations_of",
    "check_allocations",
    "check_tracked",
    "checked_allocation",
    "engine_of",
    "name_of",
    "solver_of_policy",
]
