"""Turning a plan's first stage into whole arms within every budget."""

from wcmdp.control.allocation._algorithm_2 import Algorithm2
from wcmdp.control.allocation._allocator import Allocator
from wcmdp.control.allocation._first_stage import Duals, FirstStage, Preferences
from wcmdp.control.allocation._integer_program import IntegerProgram, rounds_badly
from wcmdp.control.allocation._queue import Queue
from wcmdp.control.allocation._round_plan import round_plan
from wcmdp.control.allocation._table import ALLOCATORS, AllocatorType, choose_allocator
from wcmdp.control.allocation._two_actions import unit_costs

__all__ = [
    "ALLOCATORS",
    "Algorithm2",
    "Allocator",
    "AllocatorType",
    "Duals",
    "FirstStage",
    "IntegerProgram",
    "Preferences",
    "Queue",
    "choose_allocator",
    "round_plan",
    "rounds_badly",
    "unit_costs",
]
