"""Turning observed states into actions."""

from wcmdp.policies._contract import Policy
from wcmdp.policies._controller import Controller
from wcmdp.policies._ftva import FTVA
from wcmdp.policies._id import IDPolicy
from wcmdp.policies._lp_priority import LPPriority
from wcmdp.policies._lp_update import LPUpdate
from wcmdp.policies._myopic import Myopic
from wcmdp.policies._priority import PriorityPolicy
from wcmdp.policies._random import RandomPolicy

__all__ = [
    "FTVA",
    "Controller",
    "IDPolicy",
    "LPPriority",
    "LPUpdate",
    "Myopic",
    "Policy",
    "PriorityPolicy",
    "RandomPolicy",
]
