"""Turning observed states into actions."""

from wcmdp.policies._adapter import engine_of, name_of
from wcmdp.policies._contract import Policy
from wcmdp.policies._controller import Controller, check, checked_allocation
from wcmdp.policies._engine import Engine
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
    "Engine",
    "IDPolicy",
    "LPPriority",
    "LPUpdate",
    "Myopic",
    "Policy",
    "PriorityPolicy",
    "RandomPolicy",
    "check",
    "checked_allocation",
    "engine_of",
    "name_of",
]
