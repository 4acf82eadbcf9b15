"""Turning a fractional plan into whole arms within every budget."""

from wcmdp.rounding._public import round_plan

__all__ = ["round_plan"]
