"""Turning observed states into actions."""

from wcmdp.control import Controller, Engine, Policy
from wcmdp.policies._ftva import FTVA
from wcmdp.policies._id import IDPolicy
from wcmdp.policies._lp_priority import LPPriority
from wcmdp.policies._myopic import Myopic
from wcmdp.policies._priority import PriorityPolicy
from wcmdp.policies._random import RandomPolicy
from wcmdp.policies._single_arm_policy import check_tracked
from wcmdp.policies.lp_update import LPUpdate

__all__ = [
    "FTVA",
    "Controller",
    "Engine",
    "IDPolicy",
    "LPPriority",
    "LPUpdate",
    "Myopic",
    "Policy",
    "PriorityPolicy",
    "RandomPolicy",
    "check_tracked",
]
