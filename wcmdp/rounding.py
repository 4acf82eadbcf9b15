"""Turning a fractional plan into whole arms within every budget."""

from wcmdp.control import round_plan

__all__ = ["round_plan"]
