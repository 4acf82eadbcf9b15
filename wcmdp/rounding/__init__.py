"""Turning a fractional plan into whole arms within every budget."""

from wcmdp.rounding._kinds import Kinds
from wcmdp.rounding._moves import neighbours
from wcmdp.rounding._queue import Queue
from wcmdp.rounding._round_plan import round_plan
from wcmdp.rounding._rounder import Rounder, is_lumpy
from wcmdp.rounding._safety import Safety, TooHard, can_be_stuck
from wcmdp.rounding._switch import Switch, unit_costs
from wcmdp.rounding._today import Today, WholeAction, best_allocation

__all__ = [
    "Kinds",
    "Queue",
    "Rounder",
    "Safety",
    "Switch",
    "Today",
    "TooHard",
    "WholeAction",
    "best_allocation",
    "can_be_stuck",
    "is_lumpy",
    "neighbours",
    "round_plan",
    "unit_costs",
]
