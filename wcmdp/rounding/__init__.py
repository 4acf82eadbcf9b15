"""Turning a fractional plan into whole arms within every budget."""

from wcmdp.rounding._general import GeneralRounding
from wcmdp.rounding._queue import Queue, tally
from wcmdp.rounding._round_plan import round_plan
from wcmdp.rounding._rounder import Rounder
from wcmdp.rounding._switch import Switch, unit_costs
from wcmdp.rounding._whole import best_allocation

__all__ = [
    "GeneralRounding",
    "Queue",
    "Rounder",
    "Switch",
    "best_allocation",
    "round_plan",
    "tally",
    "unit_costs",
]
