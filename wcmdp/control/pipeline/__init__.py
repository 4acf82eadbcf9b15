"""The one way from states to actions: plan, allocate, improve, observe."""

from wcmdp.control.pipeline._future_use import FutureUse
from wcmdp.control.pipeline._martingale import (
    BalanceCorrection,
    Martingale,
    holds_in_expectation,
    needs_unbiased_rounding,
)
from wcmdp.control.pipeline._pipeline import Pipeline
from wcmdp.control.pipeline._planner import KEPT_PRICE_LEVELS, PlannedStage
from wcmdp.control.pipeline._prices import TodaysPrices

__all__ = [
    "KEPT_PRICE_LEVELS",
    "BalanceCorrection",
    "FutureUse",
    "Martingale",
    "Pipeline",
    "PlannedStage",
    "TodaysPrices",
    "holds_in_expectation",
    "needs_unbiased_rounding",
]
