"""Turning a fractional plan into whole arms within every budget."""

from wcmdp.rounding._moves import neighbours
from wcmdp.rounding._queue import Queue
from wcmdp.rounding._round_plan import round_plan
from wcmdp.rounding._rounder import Rounder
from wcmdp.rounding._switch import Switch, unit_costs
from wcmdp.rounding._whole import best_allocation

__all__ = [
    "Queue",
    "Rounder",
    "Switch",
    "best_allocation",
    "neighbours",
    "round_plan",
    "unit_costs",
]
